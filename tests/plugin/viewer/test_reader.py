import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from helpers import white
from napari.layers._source import layer_source

from napari_foj3d import FojError, read_volume, write_volume
from napari_foj3d.plugin.viewer.facts import voxel_size

VALUES = (100 + 20 * white((6, 9, 11))).astype(np.uint8)


def folder_of_slices(path):
    path.mkdir()
    for z, values in enumerate(VALUES):
        iio.imwrite(path / f"{z}.png", values)


FILES = {
    "colour.tif": lambda path: tifffile.imwrite(path, VALUES[..., :3], photometric="rgb"),
    "colour.npy": lambda path: np.save(path, VALUES[..., :3]),
    "labels.tif": lambda path: tifffile.imwrite(path, VALUES.astype(np.int32)),
    "labels.npy": lambda path: np.save(path, VALUES.astype(np.int64)),
    "mask.npy": lambda path: np.save(path, VALUES > 100),
    "flat.tif": lambda path: tifffile.imwrite(path, VALUES[0]),
    "flat.npy": lambda path: np.save(path, VALUES[0]),
    "series.tif": lambda path: tifffile.imwrite(path, np.stack([VALUES, VALUES])),
    "series.npy": lambda path: np.save(path, np.stack([VALUES, VALUES])),
    "slices": folder_of_slices,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_what_we_are_offered_opens_as_with_naparis_own_reader(viewer, tmp_path, name):
    FILES[name](tmp_path / name)
    (ours,) = viewer.open(tmp_path / name, plugin="napari-foj3d")
    (theirs,) = viewer.open(tmp_path / name, plugin="napari")
    assert type(ours) is type(theirs) and ours.ndim == theirs.ndim
    assert np.array_equal(np.asarray(ours.data), np.asarray(theirs.data))


def test_labels_can_be_painted_and_their_file_stays(viewer, tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((6, 9, 11), np.int32))
    (labels,) = viewer.open(tmp_path / "a.npy", plugin="napari-foj3d")
    labels.paint((3, 4, 5), 7)
    assert labels.data.any() and not np.load(tmp_path / "a.npy").any()


@pytest.mark.parametrize("suffix", [".mrc", ".tif"])
def test_files_open_as_a_stack(viewer, tmp_path, suffix):
    paths = [str(tmp_path / f"{index}{suffix}") for index in range(2)]
    for index, path in enumerate(paths):
        write_volume(path, VALUES + index)
    (layer,) = viewer.open(paths, stack=True, plugin="napari-foj3d")
    assert np.array_equal(np.asarray(layer.data), [VALUES, VALUES + 1])


@pytest.mark.parametrize("name", ["a.mrc", "a.tif"])
def test_a_truncated_file_is_refused(viewer, tmp_path, noisy, name):
    write_volume(path := tmp_path / name, noisy)
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(FojError, match="truncated"):
        viewer.open(path, plugin="napari-foj3d")


def test_the_header_speaks_for_a_reader_that_sets_no_scale(viewer, tmp_path, noisy):
    write_volume(tmp_path / "a.mrc", noisy, voxel_size=7)
    with layer_source(path=str(tmp_path / "a.mrc")):
        assert voxel_size(viewer.add_image(noisy)) == (7, 7, 7)


def test_real_files_open(viewer, real_data):
    for path in [*real_data.glob("mrc/*"), *real_data.glob("cryoet/*")]:
        if path.suffix not in (".rawtlt", ".npz"):
            (layer,) = viewer.open(path, plugin="napari-foj3d")
            volume = read_volume(path)
            assert np.array_equal(np.asarray(layer.data).ravel(), np.ravel(volume.data))
            assert voxel_size(layer) == (volume.voxel_size and pytest.approx(volume.voxel_size))
            viewer.layers.clear()


def test_the_plain_sample_keeps_its_name(viewer):
    (layer,) = viewer.open_sample("napari-foj3d", "tomogram")
    assert layer.name == "tomogram" and layer.data.shape == (64, 224, 224)
