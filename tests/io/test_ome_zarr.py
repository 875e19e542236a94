import shutil
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import zarr
from helpers import white
from stores import ome_zarr

from napari_foj3d import read_volume, write_volume

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DATA = white((9, 10, 12))
HALF = DATA[::2, ::2, ::2]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.zarr"


@pytest.mark.parametrize("version", ["0.4", "0.5"])
@pytest.mark.parametrize("axes", ["zyx", "xyz", "yzx"])
def test_space_axes_in_any_order(path, version, axes):
    order = ["zyx".index(axis) for axis in axes]
    scale = np.take([3, 2, 1], order).tolist()
    ome_zarr(path, DATA.transpose(order), axes=axes, scale=scale, unit="nanometer", version=version)
    volume = read_volume(path)
    assert np.array_equal(np.asarray(volume.data), DATA) and volume.voxel_size == (30, 20, 10)


def test_space_axes_of_other_names_go_by_their_order(path):
    ome_zarr(path, DATA, axes="wvu", scale=(3, 2, 1))
    assert read_volume(path).voxel_size == (3, 2, 1)


@pytest.mark.parametrize(("axis", "message"), [("c", "9 channels"), ("t", "9 time points")])
def test_time_and_channels_are_not_z(path, foj3d, axis, message):
    ome_zarr(path, DATA, axes=f"{axis}yx")
    assert np.array_equal(np.asarray(read_volume(path).data), DATA[:, None])
    status, _, err = foj3d("denoise", path, "-o", "out.mrc")
    assert status == 1 and message in err


def test_the_pyramids_transform_follows_the_levels(path):
    group = ome_zarr(path, DATA, scale=(1, 2, 3))
    (pyramid,) = group.attrs["multiscales"]
    shift = {"type": "translation", "translation": [1, 1, 1]}
    pyramid["datasets"][0]["coordinateTransformations"].append(shift)
    pyramid["coordinateTransformations"] = [{"type": "scale", "scale": [10, 20, 30]}, shift]
    group.attrs["multiscales"] = [pyramid]
    volume = read_volume(path)
    assert volume.voxel_size == (10, 40, 90) and volume.origin == (11, 21, 31)


@pytest.mark.parametrize("unit", [None, "cubit"])
def test_a_scale_without_a_known_unit_is_named(path, unit):
    ome_zarr(path, DATA, unit=unit)
    with pytest.warns(UserWarning, match="--voxel-size"):
        assert read_volume(path).voxel_size is None


def test_bioformats2raws_layout_and_the_groups_inside_it(path, foj3d):
    zarr.open_group(path, mode="w", zarr_format=2).attrs["bioformats2raw.layout"] = 3
    ome_zarr(path / "0", DATA[None, None], axes="tczyx")
    assert np.array_equal(np.asarray(read_volume(path).data), DATA)
    ome_zarr(path / "1", HALF)
    with pytest.warns(UserWarning, match=r"first of its 2 images.*a\.zarr/1"):
        read_volume(path)
    assert foj3d("denoise", path / "1", "-o", "out/")[0] == 0
    assert read_volume(Path("out/a_1.zarr")).data.shape == HALF.shape


def test_a_level_by_itself_and_a_store_that_lacks_some(path):
    ome_zarr(path, DATA, HALF, HALF[::2])
    zarr.consolidate_metadata(path)
    assert read_volume(path / "1").voxel_size == (20, 20, 20)
    shutil.rmtree(path / "2")
    assert len(read_volume(path)._coarser) == 1
    shutil.rmtree(path / "0")
    with pytest.warns(UserWarning, match="finest level is absent"):
        volume = read_volume(path)
    assert np.array_equal(volume.data, HALF) and volume.voxel_size == (20, 20, 20)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [({"plate": {"wells": [{"path": "A/1"}]}}, "a.zarr/A/1/0"), ({}, "a.zarr/raw")],
)
def test_a_group_that_is_no_image_says_what_to_name(path, attributes, message):
    zarr.open_group(path, mode="w", attributes=attributes)["raw"] = DATA
    with pytest.raises(ValueError, match=message):
        read_volume(path)


def last_chunk(path):
    return max(p for p in (path / "0").rglob("*") if p.is_file() and p.name[-1].isdigit())


@pytest.mark.parametrize("kept", [0, 0.5, 0.99])
@pytest.mark.parametrize(
    "options",
    [
        {"compressors": numcodecs.Blosc("lz4")},
        {"compressors": numcodecs.Zstd()},
        {"compressors": None},
        {"version": "0.5", "compressors": zarr.codecs.BloscCodec()},
        {"version": "0.5", "shards": (16, 16, 16)},
    ],
)
def test_a_cut_chunk_is_an_error(path, options, kept):
    ome_zarr(path, DATA, **options)
    assert np.array_equal(read_volume(path).data, DATA)
    content = last_chunk(path).read_bytes()
    last_chunk(path).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(ValueError, match=r"chunk.* is truncated"):
        np.asarray(read_volume(path).data)


def test_an_absent_chunk_is_named_unless_we_left_it_out(path):
    ome_zarr(path, DATA)
    last_chunk(path).unlink()
    with pytest.warns(UserWarning, match="chunk 0/1.1.1 is absent"):
        read_volume(path).data[:]
    write_volume(path, 0 * DATA, overwrite=True)
    assert not read_volume(path).data[:].any()


@pytest.mark.parametrize("size", [None, (3, 2, 1)])
@pytest.mark.parametrize("frames", [(), (2,), (2, 3)])
def test_what_we_write_meets_the_specification(path, size, frames):
    models = pytest.importorskip("ome_zarr_models.v04.image")
    write_volume(path, white((*frames, 8, 8, 8)), voxel_size=size)
    (pyramid,) = models.Image.from_zarr(zarr.open_group(path)).attributes.multiscales
    assert [axis.name for axis in pyramid.axes] == [*"tc"[: len(frames)], *"zyx"]
