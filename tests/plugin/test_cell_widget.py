import numpy as np
import pytest
from helpers import distance
from qtpy.QtWidgets import QApplication, QPushButton

from napari_foj3d import Params, denoise, write_volume
from napari_foj3d.plugin.files import voxel_size

CELL = Params.preset("cell")


@pytest.mark.parametrize(
    ("shape", "size", "preset"),
    [
        ((9, 20, 20), 10, "cell"),
        ((9, 20, 20), 1, "default"),
        ((9, 20, 20), 500, "default"),
        ((20, 20), 10, "default"),
    ],
)
def test_the_first_preset_suits_the_layer(viewer, dock, settle, shape, size, preset):
    panel = dock("Denoise")
    viewer.add_image(np.zeros(shape), scale=(size,) * len(shape), units="angstrom")
    assert panel.preset.currentText() == preset
    settle(panel)


def test_settings_that_the_user_chose_stay(viewer, dock, settle, cell):
    viewer.add_image(cell[0], name="bare")
    panel = dock("Denoise")
    panel.controls.widgets["strength"].box.setValue(2)
    viewer.add_image(cell[0], name="scaled", scale=(12, 12, 12))
    panel.image.setCurrentText("scaled")
    assert panel.controls.params == Params(strength=2)
    settle(panel)


def test_it_asks_for_the_voxel_size_then_previews_and_runs(viewer, dock, settle, cell, tmp_path):
    write_volume(tmp_path / "tomo.mrc", cell[0], voxel_size=1)
    (layer,) = viewer.open(tmp_path / "tomo.mrc", plugin="napari-foj3d")
    panel = dock("Denoise")
    panel.preset.setCurrentText("cell")
    panel.run_button.click()
    settle(panel)
    assert "Voxel size" in panel.status.text() and "1 Å" in panel.guidance.text()
    assert len(viewer.layers) == 1

    panel.voxel_size.setValue(12)
    assert voxel_size(layer) == (12, 12, 12) and "216 Å wide" in panel.guidance.text()
    panel.preview.setChecked(True)
    settle(panel)
    expected = denoise(cell[0], CELL, voxel_size=12).denoised
    in_view = expected[viewer.dims.current_step[0]]
    assert distance(viewer.layers["tomo preview"].data[0], in_view) < 0.002
    panel.run_button.click()
    settle(panel)
    assert distance(viewer.layers["tomo denoised"].data, expected) < 0.002
    assert voxel_size(viewer.layers["tomo denoised"]) == (12, 12, 12)

    next(b for b in panel.findChildren(QPushButton) if b.text() == "Copy command").click()
    assert QApplication.clipboard().text().endswith("--preset cell --voxel-size 12")


def test_the_plain_sample_keeps_its_name(viewer):
    (layer,) = viewer.open_sample("napari-foj3d", "tomogram")
    assert layer.name == "tomogram" and layer.data.shape == (64, 224, 224)
