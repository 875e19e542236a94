import numpy as np
import pytest
import tifffile
from helpers import white
from PIL import Image

from napari_foj3d import read_volume, write_volume
from napari_foj3d.core.volume import Volume
from napari_foj3d.io.volumes import save

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DATA = white((6, 8, 10))
BYTES = (DATA * 20 + 128).astype("u1")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def imagej(path, data=DATA, resolution=None, **facts):
    metadata = {"axes": "ZYX", **facts}
    tifffile.imwrite(path, data, imagej=True, resolution=resolution, metadata=metadata)
    return read_volume(path)


@pytest.mark.parametrize("compression", ["tiff_lzw", "packbits", "tiff_adobe_deflate"])
def test_compressed_by_another_library(path, compression):
    first, *others = map(Image.fromarray, BYTES)
    first.save(path, save_all=True, append_images=others, compression=compression)
    assert np.array_equal(read_volume(path).data, BYTES)


@pytest.mark.parametrize(
    "options", [{"tile": (16, 16)}, {"compression": "zstd", "predictor": True}, {"truncate": True}]
)
def test_slabs_and_sections_that_were_appended(path, options):
    for part in DATA[:2], DATA[2], DATA[3:]:
        with tifffile.TiffWriter(path, append="force") as file:
            file.write(part, photometric="minisblack", **options)
    assert np.array_equal(read_volume(path).data, DATA)


def test_pages_that_are_packed_in_turns_keep_their_order(path):
    with tifffile.TiffWriter(path) as file:
        for index, section in enumerate(DATA):
            file.write(section, metadata=None, compression="zlib" if index % 2 else None)
    assert np.array_equal(read_volume(path).data, DATA)


def behind_a_picture(path, **options):
    with tifffile.TiffWriter(path) as file:
        file.write(np.zeros((3, 7), "u1"), metadata=None, **options)
        for section in DATA:
            file.write(section, metadata=None)
    return read_volume(path).data


def test_a_thumbnail_is_passed_over(path):
    assert np.array_equal(behind_a_picture(path, subfiletype=1), DATA)


def test_any_other_image_is_named(path):
    with pytest.warns(UserWarning, match=r"1 more image.*\(3, 7\)"):
        assert np.array_equal(behind_a_picture(path), DATA)


def test_omes_images_are_not_joined_and_each_has_its_own_size(path):
    with tifffile.TiffWriter(path, ome=True) as file:
        for data, size in (DATA[:2], 1), (DATA, 2):
            sizes = {f"PhysicalSize{axis}": size for axis in "ZYX"}
            file.write(data, metadata={"axes": "ZYX", **sizes})
    with pytest.warns(UserWarning, match="only the largest"):
        volume = read_volume(path)
    assert np.array_equal(volume.data, DATA) and volume.voxel_size == (2e4,) * 3


def test_an_ome_tiff_in_several_files(tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{z}"><UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
        for z in range(6)
    )
    sizes = 'SizeX="10" SizeY="8" SizeZ="6" SizeC="1" SizeT="1"'
    pixels = f'<Pixels DimensionOrder="XYZCT" Type="uint8" {sizes}>{planes}</Pixels>'
    for z, section in enumerate(BYTES):
        xml = f'<OME UUID="urn:uuid:{z}"><Image>{pixels}</Image></OME>'
        tifffile.imwrite(tmp_path / f"{z}.ome.tif", section, description=xml, metadata=None)
    assert np.array_equal(read_volume(tmp_path / "1.ome.tif").data, BYTES)
    (tmp_path / "4.ome.tif").unlink()
    with pytest.raises(ValueError, match="sections are missing"):
        read_volume(tmp_path / "1.ome.tif")


def test_axes_in_another_order(path):
    tifffile.imwrite(path, DATA.T, metadata={"axes": "XYZ"})
    assert np.array_equal(read_volume(path).data, DATA)
    both = np.stack([DATA, -DATA])
    assert np.array_equal(imagej(path, both.swapaxes(0, 1), axes="ZCYX").data, both)


@pytest.mark.parametrize(("axis", "name"), [("T", "time"), ("C", "channel")])
def test_a_long_stack_without_z_is_taken_as_one_with_a_warning(path, axis, name):
    with pytest.warns(UserWarning, match=name):
        assert np.array_equal(imagej(path, axes=f"{axis}YX").data, DATA)


def test_a_few_channels_are_no_volume(path, foj3d):
    assert imagej(path, DATA[:2], axes="CYX").data.shape == (2, 1, 8, 10)
    status, _, err = foj3d("denoise", path, "-o", "out.mrc")
    assert status == 1 and "2 channels" in err


@pytest.mark.parametrize("planes", ["separate", "contig"])
def test_colour_is_refused(path, planes):
    data = BYTES[:3] if planes == "separate" else BYTES[..., :3]
    tifffile.imwrite(path, data, photometric="rgb", planarconfig=planes, metadata=None)
    with pytest.raises(ValueError, match="colour"):
        read_volume(path)


def test_imagejs_missing_spacing_is_one_unit_and_its_origin_counts_voxels(path):
    volume = imagej(path, resolution=(4, 2), unit="micron", xorigin=8, zorigin=-1)
    assert volume.voxel_size == (1e4, 5000, 2500) and volume.origin == (1e4, 0, -2e4)


def test_an_unknown_unit_is_named(path):
    assert imagej(path, unit="pixel").voxel_size is None
    with pytest.warns(UserWarning, match="'cubit'.*--voxel-size"):
        assert imagej(path, unit="cubit").voxel_size is None


@pytest.mark.parametrize(("offset", "gain", "dtype"), [(-32768, 1, "i2"), (-1024, 0.5, "f4")])
def test_imagejs_calibration_of_values(path, offset, gain, dtype):
    data = imagej(path, BYTES.astype("u2") * 200, cf=0, c0=offset, c1=gain).data
    assert data.dtype == dtype and np.array_equal(data, offset + gain * 200.0 * BYTES)


def test_a_calibration_curve_is_named(path):
    with pytest.warns(UserWarning, match="calibration curve"):
        assert np.array_equal(imagej(path, BYTES, cf=1, c0=1, c1=2, c2=3).data, BYTES)


@pytest.mark.parametrize(
    ("per_unit", "unit", "size"),
    [
        (1e7, "centimeter", 10),
        (2.54e7, "inch", 10),
        (300, "inch", None),
        (28.35, "centimeter", None),
    ],
)
def test_plain_resolution_tags_count_unless_they_are_a_printers(path, per_unit, unit, size):
    tifffile.imwrite(path, DATA[0], resolution=(per_unit,) * 2, resolutionunit=unit)
    assert read_volume(path).voxel_size == (size and pytest.approx((size,) * 3))


def test_a_missing_z_size_and_a_turned_picture_are_named(path):
    sizes = {"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 1}
    tifffile.imwrite(path, DATA, ome=True, metadata=sizes)
    with pytest.warns(UserWarning, match="taken as cubes"):
        read_volume(path)
    tifffile.imwrite(path, DATA, extratags=[(274, "H", 1, 4, False)])
    with pytest.warns(UserWarning, match="mirrored"):
        read_volume(path)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_other_programs_find_the_origin(tmp_path, name):
    save(path := tmp_path / name, Volume(DATA, (30, 20, 10), (60, -40, 5)))
    path.write_bytes(path.read_bytes().replace(b"napari-foj3d", b"someone-else"))
    assert read_volume(path).origin == pytest.approx((60, -40, 5))


def test_channels_are_written_as_channels(path, tmp_path):
    volume = imagej(path, white((6, 2, 8, 10)), axes="ZCYX")
    write_volume(tmp_path / "b.tif", volume.data, like=volume)
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert file.series[0].axes == "CZYX"
