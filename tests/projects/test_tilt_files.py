"""Angles in the files and headers that labs have."""

import struct

import numpy as np
import pytest
from tilt_series import ANGLES, TAKEN, aln, lines, mdoc, warp_xml

from napari_foj3d import read_volume, write_volume
from napari_foj3d.projects.tilt_files import alignment_beside, angles_beside, read_angles

TURNS = np.argsort(TAKEN) + 1
ZEROS = np.zeros((41, 2))
FILES = {
    "turns.rawtlt": lines(ANGLES, TURNS),
    "turns_and_doses_TLT.txt": lines(ANGLES, TURNS, np.full(41, 3.1)),
    "numbered.csv": "".join(f"{i},{angle:.0f}\n" for i, angle in enumerate(ANGLES, 1)),
    "numbered_behind.csv": "".join(f"{angle:.0f},{i}\n" for i, angle in enumerate(ANGLES)),
    "decimal_commas.tlt": "".join(f"{angle:.0f},0\n" for angle in ANGLES),
    "ts.mrc.mdoc": mdoc(ANGLES),
    "retaken.mdoc": "[ZValue = 40]\nTiltAngle = 7\n" + mdoc(ANGLES),
    "ts.aln": aln(ANGLES, ANGLES, ZEROS, (9, 9), dark=[0, 7]),
    "ts.xml": warp_xml(ANGLES, ANGLES, ZEROS),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_gives_its_angles(tmp_path, name, encoding):
    (tmp_path / name).write_bytes(FILES[name].replace("\n", "\r\n").encode(encoding))
    assert read_angles(tmp_path / name).tolist() == ANGLES.tolist()


def test_halves_with_decimal_commas_are_not_numbered_rows(tmp_path):
    (tmp_path / "a.tlt").write_text("".join(f"{degree},5\n" for degree in range(1, 20)))
    assert read_angles(tmp_path / "a.tlt").tolist() == [n + 0.5 for n in range(1, 20)]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.tlt", lines(range(1, 42)), "images and not angles"),
        ("a.mdoc", "PixelSpacing = 10", "no .ZValue"),
        ("a.mdoc", mdoc([1, 2]) + "[ZValue = 2]\nDefocus = 3", "ZValue 2 has no TiltAngle"),
        ("a.mdoc", mdoc(["steep"]), "'steep'"),
        ("a.xf", "1 0 0 1 0 0", "no angles"),
        ("a.xml", '<!DOCTYPE a [<!ENTITY b "1">]><TiltSeries/>', "DOCTYPE"),
        ("a.aln", "0 0 1 0 0 1 1 1 0 5\n" * 3, "each section once"),
    ],
    ids=lambda value: value[-16:],
)
def test_a_file_that_cannot_be_right_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read_angles(tmp_path / name)


@pytest.mark.parametrize(
    ("stack", "angles", "alignment"),
    [
        ("TS_1.st", "TS_1.tlt", "TS_1.xf"),
        ("TS_1.ali", "TS_1.tlt", None),
        ("TS_1_ali.mrc", "TS_1.tlt", None),
        ("TS_2.mrc", "TS_2.mrc.aln", "TS_2.mrc.aln"),
        ("TS_3.mrc", "TS_3.mrc.mdoc", None),
    ],
)
def test_the_files_beside_a_stack(tmp_path, stack, angles, alignment):
    for name in "TS_1.mdoc TS_1.tlt TS_1.xf TS_2.rawtlt TS_2.mrc.aln TS_3.mrc.mdoc".split():  # noqa: SIM905
        (tmp_path / name).touch()
    (tmp_path / "TS_3.xml").write_text("<MicroscopeImage/>")
    assert angles_beside(tmp_path / stack) == tmp_path / angles
    assert alignment_beside(tmp_path / stack) == (alignment and tmp_path / alignment)


def with_extended_header(path, records, kind=b"\0" * 4, layout=(0, 0), voxel_size=None):
    write_volume(path, np.ones((41, 2, 2)), voxel_size=voxel_size)
    raw = bytearray(path.read_bytes())
    extended = b"".join(records)
    struct.pack_into("<i", raw, 92, len(extended))
    struct.pack_into("<2h", raw, 128, *layout)
    raw[104:108] = kind
    path.write_bytes(raw[:1024] + extended + raw[1024:])
    return read_volume(path)


@pytest.mark.parametrize(("kind", "length"), [(b"FEI1", 768), (b"FEI2", 888)])
def test_feis_new_header(tmp_path, kind, length):
    records = [struct.pack(f"<i96xd48xd{length - 164}x", length, a, 2.5e-10) for a in ANGLES]
    stack = with_extended_header(tmp_path / "a.mrc", records, kind)
    assert stack._tilt_angles == tuple(ANGLES) and stack.voxel_size == (2.5, 2.5, 2.5)


def test_a_stack_that_was_binned_since_keeps_its_own_pixel_size(tmp_path):
    records = [struct.pack("<f40xf80x", angle, 2.5e-10) for angle in ANGLES]
    stack = with_extended_header(tmp_path / "a.mrc", records, layout=(0, 32), voxel_size=10)
    assert stack._tilt_angles == tuple(ANGLES) and stack.voxel_size == (10, 10, 10)


def test_serialems_header(tmp_path):
    records = [struct.pack("<h6x", round(100 * angle)) for angle in ANGLES]
    stack = with_extended_header(tmp_path / "a.mrc", records, b"SERI", layout=(8, 1 + 4 + 8))
    assert stack._tilt_angles == tuple(ANGLES)


def test_a_header_that_is_too_short_gives_no_angles(tmp_path):
    assert not with_extended_header(tmp_path / "a.mrc", [b"\1" * 200], layout=(0, 32))._tilt_angles
