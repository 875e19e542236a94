import numpy as np
import pytest

from napari_foj3d import FojError, read_volume, write_volume
from napari_foj3d.plugin.viewer.writer import write_image


@pytest.mark.parametrize("name", ["a.mrc", "a.tif", "a.zarr"])
def test_open_and_save_keep_the_voxel_size(viewer, tmp_path, noisy, name):
    write_volume(tmp_path / name, noisy, voxel_size=(3, 2, 2))
    (layer,) = viewer.open(tmp_path / name, plugin="napari-foj3d")
    assert layer.scale.tolist() == [3, 2, 2] and layer.multiscale == name.endswith("zarr")
    layer.save(str(tmp_path / "b.tif"), plugin="napari-foj3d")
    saved = read_volume(tmp_path / "b.tif")
    assert np.array_equal(saved.data, noisy) and saved.voxel_size == (3, 2, 2)
    with pytest.raises(FojError, match="is the input"):
        layer.save(str(tmp_path / name), plugin="napari-foj3d")


def test_a_name_without_an_extension_gets_one_but_replaces_nothing(tomo, tmp_path, noisy):
    data, state, _ = tomo.as_layer_data_tuple()
    assert write_image(str(tmp_path / "a"), data, state) == [str(tmp_path / "a.mrc")]
    assert np.array_equal(read_volume(tmp_path / "a.mrc").data, noisy)
    with pytest.raises(FojError, match="exists"):
        write_image(str(tmp_path / "a"), data, state)
