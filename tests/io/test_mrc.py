import bz2
import gzip
import io
import struct
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from helpers import white
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from napari_foj3d import read_volume, write_volume
from napari_foj3d.errors import InputError

DATA = np.arange(60).reshape(3, 4, 5)
IMOD = 1146047817


def made(path, data=None, **fields):
    """A file from mrcfile, with some header fields then changed."""
    with mrcfile.new(path, DATA.astype("f4") if data is None else data) as file:
        file.voxel_size = (1.5, 2.5, 3.5)
        for name, value in fields.items():
            file.header[name] = value
    return path


def patched(path, offset, layout, *values):
    raw = bytearray(path.read_bytes())
    struct.pack_into(layout, raw, offset, *values)
    path.write_bytes(raw)
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["i1", "i2", "f4", "u2", "f2"])
def test_every_mode_in_either_byte_order_without_stamps(tmp_path, dtype, order):
    path = patched(made(tmp_path / "é x.REC", DATA.astype(order + dtype)), 208, "8x")
    volume = read_volume(path)
    assert np.array_equal(volume.data, DATA) and volume.voxel_size == (3.5, 2.5, 1.5)
    assert isinstance(volume.data, np.memmap) and not volume.data.flags.writeable


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("a.map.gz", gzip.compress),
        ("a.St.BZ2", bz2.compress),
        ("a.mrc", gzip.compress),
        ("a.dat", bytes),
    ],
)
def test_compression_extended_headers_and_trailing_bytes(tmp_path, name, pack):
    raw = patched(made(tmp_path / "plain.mrc"), 92, "<i", 37).read_bytes()
    (tmp_path / name).write_bytes(pack(raw[:1024] + bytes(37) + raw[1024:] + b"tail"))
    with pytest.warns(UserWarning, match="longer than the 1,301 bytes"):
        assert np.array_equal(read_volume(tmp_path / name).data, DATA)


def test_the_axis_order_is_applied(tmp_path):
    path = made(
        tmp_path / "a.mrc", mapc=3, mapr=1, maps=2, nxstart=7, mx=4, my=3, mz=5, cella=(4, 6, 15)
    )
    volume = read_volume(path)  # sections run along y, rows along x and columns along z
    assert np.array_equal(volume.data, DATA.transpose(2, 0, 1))
    assert volume.voxel_size == (3, 2, 1) and volume.origin == (21, 0, 0)


@pytest.mark.parametrize(
    ("fields", "flags", "override", "expected"),
    [
        ({}, None, None, -56),
        ({"dmax": 255}, None, None, 200),
        ({"dmax": 255}, 1, None, -56),
        ({}, 0, None, 200),
        ({}, None, False, 200),
        ({"dmin": 0, "dmax": 0}, None, None, 200),
    ],
)
def test_signed_and_unsigned_bytes(tmp_path, fields, flags, override, expected):
    data = np.resize(np.array([200, 120, 130, 125], "u1"), DATA.shape).view("i1")
    path = made(tmp_path / "a.mrc", data, **fields)
    if flags is not None:
        patched(path, 152, "<ii", 1146047817, flags)
    assert read_volume(path, signed_bytes=override).data[0, 0, 0] == expected


def origin_in_imod(path):
    """IMOD negates what is stored if its flag 4 is set, or the version is 20140 or more."""
    raw = path.read_bytes()
    (stamp, flags), (version,) = (
        struct.unpack_from("<2i", raw, 152),
        struct.unpack_from("<i", raw, 108),
    )
    sign = -1 if (stamp == IMOD and flags & 4) or version >= 20140 else 1
    return [sign * value for value in struct.unpack_from("<3f", raw, 196)]


@pytest.mark.parametrize("version", [0, 20140, 20141])
@pytest.mark.parametrize("flags", [0, 9, 13])
def test_a_result_lies_where_imod_puts_its_input(tmp_path, version, flags):
    path = made(tmp_path / "a.rec", nversion=version, origin=(-400, 200, -100))
    patched(patched(path, 152, "<2i", IMOD, flags), 172, "<6f", 0, 0, 0, 90, 0, 0)
    volume = read_volume(path)
    assert list(volume.origin[::-1]) == [-value for value in origin_in_imod(path)]
    write_volume(result := tmp_path / "b.rec", volume.data, like=volume)
    assert origin_in_imod(result) == origin_in_imod(path)
    assert result.read_bytes()[172:196] == path.read_bytes()[172:196]
    assert mrcfile.validate(result, io.StringIO())


def test_the_origin_of_a_header_from_before_2000(tmp_path):
    path = patched(made(tmp_path / "a.mrc", nversion=0), 208, "<3f", 30, 10, 20)
    assert read_volume(path).origin == (-30, -20, -10)


def test_a_stack_of_volumes(tmp_path):
    path = made(tmp_path / "a.mrc", data := white((2, 3, 4, 5)))
    volume = read_volume(path)
    assert np.array_equal(volume.data, data) and volume.voxel_size == (3.5, 2.5, 1.5)


def test_an_axis_order_outside_the_standard_is_named(tmp_path):
    with pytest.warns(UserWarning, match=r"axis order, \[1, -2, 3\]"):
        assert np.array_equal(read_volume(made(tmp_path / "a.mrc", mapr=-2)).data, DATA)


@pytest.mark.parametrize("spread", [3, 20, 40])
@pytest.mark.parametrize(("kind", "middle"), [("u1", 128), ("i1", 0)])
def test_bytes_that_wrap_round_are_noticed(tmp_path, spread, kind, middle):
    values = (white((8, 20, 20)) * spread).clip(-127, 127).round() + middle
    claim = {"dmin": -128, "dmax": 127} if kind == "u1" else {"dmin": 0, "dmax": 255}
    path = made(tmp_path / "a.mrc", values.astype(kind).view("i1"), **claim)
    with pytest.warns(UserWarning, match="wrap round"):
        assert np.array_equal(read_volume(path).data, values)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "make", [lambda x: x * 100 + 128, lambda x: (x > 0) * 255, lambda x: (x > 0) * (240 + 5 * x)]
)
def test_masks_and_clipped_bytes_are_left_alone(tmp_path, make):
    values = make(white((8, 20, 20))).clip(0, 255).astype("u1")
    path = made(tmp_path / "a.mrc", values.view("i1"), dmin=0, dmax=255)
    assert np.array_equal(read_volume(path).data, values)


@pytest.mark.parametrize("gain", [1e-6, 1, 1e12])
def test_outputs_are_valid_with_true_statistics(tmp_path, gain):
    data = gain * (3 + white((5, 6, 7)))
    write_volume(tmp_path / "a.mrc", data, voxel_size=(3, 2, 1))
    assert mrcfile.validate(tmp_path / "a.mrc", io.StringIO())
    with mrcfile.open(tmp_path / "a.mrc") as file:
        assert np.array_equal(file.data, data) and file.voxel_size.tolist() == (1, 2, 3)
        assert [file.header.dmean, file.header.rms] == pytest.approx(
            [data.mean(), data.std()], rel=1e-5
        )


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda raw: raw[:-1], "truncated"),
        (lambda raw: raw[:100], "truncated"),
        (lambda raw: gzip.compress(raw)[:-20], "truncated"),
        (lambda raw: struct.pack("<3i", *[2**31 - 1] * 3) + raw[12:], "claims"),
        (lambda raw: raw[:12] + struct.pack("<i", 4) + raw[16:], "complex"),
        (lambda raw: raw[:12] + struct.pack("<i", 1) + raw[16:], "data mode"),
        (lambda raw: gzip.compress(raw[:12] + bytes(4) + raw[16:]), "data mode"),
        (lambda raw: raw[:12] + bytes(140) + struct.pack("<2i", IMOD, 16) + raw[160:], "4-bit"),
        (lambda raw: b"just some text " * 100, "not an MRC file"),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, damage, message):
    path = made(tmp_path / "a.mrc")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=f"a.mrc: .*{message}"):
        read_volume(path)


WORDS = st.one_of(
    st.integers(-2, 13).map(struct.Struct("<i").pack),
    st.floats(width=32).map(struct.Struct("<f").pack),
    st.binary(min_size=4, max_size=4),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.dictionaries(st.integers(0, 60), WORDS, max_size=6))
def test_any_header_is_refused_plainly_or_survives_a_round_trip(tmp_path, words):
    for path in tmp_path.iterdir():
        path.unlink()
    path = made(tmp_path / "a.mrc")
    for index, word in words.items():
        patched(path, 4 * index, "4s", word)
    try:
        volume = read_volume(path)
    except InputError:
        return
    write_volume(tmp_path / "b.mrc", volume.data, like=volume)
    again = read_volume(tmp_path / "b.mrc")
    assert np.array_equal(again.data, volume.data.astype("f4"), equal_nan=True)
    assert again.voxel_size == (volume.voxel_size and pytest.approx(volume.voxel_size, rel=1e-5))
    assert again.origin == pytest.approx(volume.origin, rel=1e-5)


REAL = {
    "cryoet/14pf_MT.tif": ((44, 136, 84), 10.52, 255),
    "cryoet/2d_lamella_tilt_image.mrc": ((1, 720, 512), None, 252),
    "cryoet/HAADF.mrc": ((77, 256, 256), 33.6, 32325),
    "cryoet/boxmanager_sim_vesicles.mrc": ((100, 100, 100), None, 815.511),
    "cryoet/cryocat_ribosome_subtomo.mrc": ((48, 48, 48), None, 6.06489e11),
    "cryoet/ribo80s_emd_3883.mrc": ((64, 64, 64), 8.66, 0.0111466),
    "cryoet/visfd_membrane.rec": ((16, 16, 16), 19.7333, 2388),
    "mrc/EMD-3001.map": ((73, 25, 43), (0.45875, 0.3925, 0.44825), 0.72161),
    "mrc/emd_3001.map.gz": ((73, 25, 43), (0.45875, 0.3925, 0.44825), 0.72161),
    "mrc/EMD-3197.map": ((20, 20, 20), 11.4, 5.57674),
    "mrc/EMD-3197.map.bz2": ((20, 20, 20), 11.4, 5.57674),
    "mrc/czi_signed_ints.mrc": ((4, 4, 4), 14.08, 127),
    "mrc/czi_unsigned_ints.mrc": ((4, 4, 4), 14.08, 255),
    "mrc/gemmi_5i55_tiny.ccp4": ((10, 8, 6), (0.495, 0.4375, 0.490833), 2.39883),
    "mrc/ncempy_temp.mrc": ((3, 128, 128), 2, 0.999993),
    "mrc/pycurv_vesicle.mrc": ((50, 100, 100), 1, 1),
    "mrc/pyto_swapped_byte_order.mrc": ((1, 2, 10), None, None),
    "mrc/rsciio_Custom_movie.mrc": ((30, 16, 16), None, None),
    "mrc/xmipp_smallStack.mrcs": ((4, 64, 64), 1, None),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_real_files_read_and_their_results_overlay_them(real_data, foj3d, name):
    shape, size, highest = REAL[name]
    volume = read_volume(real_data / name)
    assert volume.data.shape == shape
    assert volume.voxel_size == (size and pytest.approx(tuple(np.broadcast_to(size, 3)), rel=1e-5))
    assert highest is None or float(volume.data.max()) == pytest.approx(highest, rel=1e-5)
    assert foj3d("denoise", real_data / name, "-o", "out.mrc", "--preset", "fast")[0] == 0
    assert mrcfile.validate("out.mrc", io.StringIO())
    result = read_volume("out.mrc")
    assert result.voxel_size == pytest.approx(volume.voxel_size) and result.origin == pytest.approx(
        volume.origin
    )
    if name.endswith(".rec"):
        assert origin_in_imod(Path("out.mrc")) == origin_in_imod(real_data / name)
