import shlex
from pathlib import Path

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QPushButton

from napari_foj3d import Params, auto_params, denoise, junction_at, read_volume, write_volume
from napari_foj3d.plugin.denoiser import sharing


@pytest.fixture
def previewing(panel, settle):
    panel.preview.setChecked(True)
    settle(panel)
    return panel


def under(layer, source):
    """The part of the source that a layer covers."""
    start = np.round(source.world_to_data(layer.data_to_world((0, 0, 0)))).astype(int)
    return tuple(map(slice, start, start + layer.data.shape))


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 0, 1)])
def test_the_preview_follows_the_view_and_equals_the_run(previewing, viewer, settle, noisy, order):
    viewer.dims.order = order
    viewer.reset_view()
    viewer.scene.camera.zoom *= 3
    viewer.dims.set_current_step(order[0], 11)
    for size in 12, 6, 8:  # only the last may win
        previewing.controls.widgets["patch_size"].box.setValue(size)
    previewing.controls.widgets["detail"].box.setValue(1)
    settle(previewing)
    layer = viewer.layers["tomo preview"]
    box = under(layer, viewer.layers["tomo"])
    assert (
        box[order[0]] == slice(11, 12)
        and layer.data.size < 0.6 * noisy.size / noisy.shape[order[0]]
    )
    np.testing.assert_allclose(
        layer.data, denoise(noisy, Params(patch_size=8, detail=1)).denoised[box], atol=2e-5
    )


def test_the_preview_is_a_box_in_3d(previewing, viewer, settle, noisy):
    viewer.dims.ndisplay = 3
    settle(previewing)
    np.testing.assert_allclose(
        viewer.layers["tomo preview"].data, denoise(noisy).denoised, atol=2e-5
    )


def test_a_slider_starts_the_preview_and_deleting_it_ends_it(panel, viewer, settle, qtbot):
    qtbot.keyClick(panel.controls.widgets["strength"].slider, Qt.Key.Key_PageUp)
    settle(panel)
    assert panel.controls.params.strength > 1 and panel.preset.currentIndex() == -1
    viewer.layers.remove("tomo preview")
    settle(panel)
    assert not panel.preview.isChecked() and len(viewer.layers) == 1


def test_deleting_the_source_takes_the_preview_along(previewing, viewer, settle):
    viewer.layers.remove("tomo")
    settle(previewing)
    assert not viewer.layers


def test_flip_pin_and_side_by_side(previewing, viewer, settle):
    def on_top():
        return [x.name for x in viewer.layers if x.visible and "boundaries" not in x.name][-1]

    previewing.pin.click()
    previewing.controls.change("strength", 3)
    settle(previewing)
    seen = []
    for _ in range(3):
        seen.append(on_top())
        next(action for action in viewer.keymap.values() if action == previewing._flip)(viewer)
    assert seen == ["tomo preview", "pinned: defaults (tomo)", "tomo"] and on_top() == seen[0]
    assert not np.array_equal(viewer.layers[seen[0]].data, viewer.layers[seen[1]].data)
    previewing.side_by_side.click()
    assert viewer.canvas.grid.enabled and {x.name for x in viewer.layers if x.visible} == set(seen)
    previewing.side_by_side.click()
    assert not viewer.canvas.grid.enabled and viewer.layers["tomo preview boundaries"].visible


def test_the_residual_of_the_preview_and_of_a_run(panel, viewer, settle, noisy):
    panel.residual.click()
    assert "nothing to compare" in panel.status.text() and not panel.residual.isChecked()
    for start in panel.preview.click, panel.run_button.click:
        start()
        settle(panel)
        panel.residual.click()
        layer = viewer.layers["tomo residual"]
        expected = (noisy - denoise(noisy).denoised)[under(layer, viewer.layers["tomo"])]
        np.testing.assert_allclose(np.asarray(layer.data), expected, atol=2e-5)
        np.testing.assert_allclose(layer.data[0, 2:9:3], expected[0, 2:9:3], atol=2e-5)


def test_a_sweep_shows_labelled_pictures_and_a_click_adopts_one(panel, settle):
    panel.sweep.values.setText("6, 9, 12")
    panel.sweep.button.click()
    settle(panel)
    assert [p.text() for p in panel.sweep.pictures] == [
        "Patch size 6",
        "Patch size 9",
        "Patch size 12",
    ]
    panel.sweep.pictures[1].click()
    assert panel.controls.params.patch_size == 9
    panel.sweep.values.setText("99")
    panel.sweep.button.click()
    assert "from 4 to 32" in panel.status.text()


def test_a_click_inspects_a_junction(panel, viewer, settle, qtbot, noisy):
    panel.inspector.button.click()
    viewer.scene.camera.center = viewer.layers["tomo"].data_to_world((14, 20, 25))
    viewer.dims.set_current_step(0, 14)
    qtbot.wait(100)
    qtbot.mouseClick(viewer.window._qt_viewer.canvas.native, Qt.MouseButton.LeftButton)
    settle(panel)
    junction, lines = junction_at(noisy, (14, 20, 25)), viewer.layers["tomo junction planes"].data
    assert f"{junction.values[1]:.4g}" in panel.inspector.text.text()
    on_a_plane = np.abs(lines[:, 0] @ junction.normals.T - junction.offsets).min(axis=1) < 1e-3
    assert on_a_plane.sum() == len(lines) - 40 > 0
    panel.inspector.button.click()
    assert len(viewer.layers) == 1


def test_auto_shows_what_it_chose(panel, settle, noisy):
    panel.auto.click()
    settle(panel)
    assert panel.controls.params == auto_params(noisy)
    assert f"patch size {panel.controls.params.patch_size}" in panel.status.text()


def test_saved_settings_and_the_copied_command_run_alike(panel, viewer, foj3d, monkeypatch, noisy):
    def press(text):
        next(b for b in panel.findChildren(QPushButton) if b.text().startswith(text)).click()

    write_volume(name := "it's $(odd) é.mrc", noisy, voxel_size=(9, 3, 3))
    viewer.layers.clear()
    viewer.open(name, plugin="napari-foj3d")
    assert "3.0 times longer" in panel.guidance.text()
    panel.controls.set(params := Params(patch_size=7, eta=0.0123))
    for dialog in "getsavefilename", "getopenfilename":
        monkeypatch.setattr(sharing, dialog, lambda *_: ("s.toml", ""))
    press("Save…")
    press("Copy")
    assert foj3d(*shlex.split(QApplication.clipboard().text())[1:])[0] == 0
    assert foj3d("denoise", name, "-o", "b.mrc", "--settings", "s.toml")[0] == 0
    for path in Path("b.mrc"), *Path().glob("*_denoised.mrc"):
        assert np.array_equal(read_volume(path).data, denoise(noisy, params).denoised)
    panel.preset.setCurrentText("paper")
    assert panel.controls.params == Params.preset("paper")
    press("Load…")
    assert panel.controls.params == params
