from pathlib import Path
from threading import Event

import dask.array as da
import numpy as np
import pytest
from helpers import white
from qtpy.QtCore import QPoint

from napari_foj3d import Params, denoise, read_volume
from napari_foj3d.io.settings import read_settings
from napari_foj3d.pipeline.field_plan import FieldPlan
from napari_foj3d.plugin import destination
from napari_foj3d.plugin.denoiser.panel import SHAPE, VIEW
from napari_foj3d.plugin.denoiser.selection import EACH, JOINTLY


def run(panel, settle):
    panel.run_button.click()
    settle(panel)
    assert panel.status.text().startswith("Done"), panel.status.text()
    return panel.viewer.layers[f"{panel.image.layer.name} denoised"]


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=2e-5)


def test_a_run_fills_two_aligned_layers_and_a_second_reuses_them(panel, viewer, settle, noisy):
    source = viewer.layers["tomo"]
    source.rotate, source.shear, source.affine = 20, (0.1, 0, 0), np.diag([1, 2, 2, 1])
    layer = run(panel, settle)
    assert_close(layer.data, denoise(noisy).denoised)
    assert_close(viewer.layers["tomo boundaries"].data, denoise(noisy).boundaries)
    assert layer.data_to_world((3, 5, 7)) == pytest.approx(source.data_to_world((3, 5, 7)))
    assert layer.units == source.units and "numba" in panel.status.text()
    assert (
        layer.data.min()
        <= layer.contrast_limits[0]
        < 0
        < layer.contrast_limits[1]
        <= layer.data.max()
    )
    panel.controls.widgets["patch_size"].box.setValue(7)
    assert run(panel, settle) is layer and len(viewer.layers) == 3
    assert_close(layer.data, denoise(noisy, Params(patch_size=7)).denoised)


def test_the_main_controls_fit_a_small_screen(panel, viewer, qtbot):
    viewer.window.resize(1366, 730)

    def top(widget):
        return widget.mapTo(panel, QPoint()).y()

    qtbot.waitUntil(lambda: viewer.window.geometry()[3] <= 730)
    qtbot.waitUntil(lambda: top(panel.forecast) + 30 < top(panel.run_button))
    assert panel.minimumSizeHint().width() <= 420
    assert panel.form.parentWidget().minimumSizeHint().width() <= panel.width() <= 420
    assert all(widget.toolTip() for widget in panel.controls.widgets.values())
    assert "40 Å" in panel.guidance.text() and "about" in panel.forecast.text()


@pytest.fixture
def held(panel, viewer, monkeypatch, qtbot):
    """A run that has finished its first tile, and stays in the second until it is stopped."""
    viewer.add_image(white((130, 70, 20)), name="tall")
    viewer.layers.remove("tomo")
    viewer.dims.set_point(0, 125)
    tiles, work, stopped = [], FieldPlan.denoise, Event()

    def second_tile_hangs(plan, read, box, backend):
        if not panel.worker.busy:
            return work(plan, read, box, backend)
        tiles.append(box)
        try:
            while len(tiles) == 2:
                backend.check_cancelled()
                Event().wait(0.01)
        finally:
            if len(tiles) == 2:
                stopped.set()
        return work(plan, read, box, backend)

    monkeypatch.setattr(FieldPlan, "denoise", second_tile_hangs)
    panel.run_button.click()
    qtbot.waitUntil(lambda: len(tiles) == 2 and panel.progress.value() > 0, timeout=60_000)
    return stopped


def test_the_slice_in_view_fills_first_and_cancel_stops(held, panel, viewer, settle):
    data = viewer.layers["tall denoised"].data
    assert data[125].any() and not data[0].any() and "left" in panel.progress.format()
    panel.cancel_button.click()
    assert panel.run_button.isEnabled() and held.wait(30)
    assert run(panel, settle).data[0].any()


@pytest.mark.parametrize("name", ["tall", "tall denoised", "tall boundaries"])
def test_deleting_a_layer_ends_the_run(held, panel, viewer, settle, noisy, name):
    viewer.layers.remove(name)
    assert held.wait(30) and f"'{name}' was deleted" in panel.status.text()
    viewer.add_image(noisy, name="next")
    panel.image.setCurrentText("next")
    assert run(panel, settle).name == "next denoised"


@pytest.mark.parametrize("way", ["viewer", "window", "dock"])
def test_closing_ends_the_run(held, panel, viewer, qtbot, way):
    {"viewer": viewer.close, "window": panel.window().close, "dock": panel.parent().destroyOnClose}[
        way
    ]()
    qtbot.waitUntil(held.is_set, timeout=30_000)
    assert held.is_set()


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (RuntimeError("CUDA out of memory"), "Out of memory"),
        (MemoryError(), "Out of memory"),
        (NotImplementedError("no such op"), "no such op"),
    ],
)
def test_an_error_ends_the_run_plainly(panel, settle, monkeypatch, error, message):
    def fail(*_):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(FieldPlan, "denoise", fail)
        panel.run_button.click()
        settle(panel)
    assert message in panel.status.text()
    assert run(panel, settle).data.any()


def test_a_drawn_box_lands_in_the_right_place(panel, viewer, settle, noisy):
    source = viewer.layers["tomo"]
    corners = [source.data_to_world((15, y, x)) for y, x in ((5, 8), (5, 30), (20, 30), (20, 8))]
    viewer.add_shapes([corners], units="angstrom")
    panel.where.setCurrentText(SHAPE)
    panel.slices.setValue(6)
    layer = run(panel, settle)
    assert_close(layer.data, denoise(noisy).denoised[12:18, 5:21, 8:31])
    assert layer.data_to_world((0, 0, 0)) == pytest.approx(source.data_to_world((12, 5, 8)))


def test_the_view_binned_and_saved(panel, viewer, settle, tmp_path):
    panel.where.setCurrentText(VIEW)
    panel.slices.setValue(4)
    panel.binning.setCurrentText("by 2")
    viewer.dims.set_current_step(0, 12)
    layer = run(panel, settle)
    assert layer.data.shape == (2, 20, 23)
    layer.save(str(tmp_path / "a.mrc"), plugin="napari-foj3d")
    saved = read_volume(tmp_path / "a.mrc")
    assert saved.voxel_size == (8, 8, 8) and saved.origin == (50, -38, 14)
    assert read_settings(tmp_path / "a.mrc") == panel.settings()


def test_lazy_multiscale_and_flat_layers(panel, viewer, settle, noisy):
    viewer.layers.clear()
    viewer.add_image(
        [da.from_array(noisy, 16), da.from_array(noisy[::2, ::2, ::2])], name="pyramid"
    )
    assert_close(run(panel, settle).data, denoise(noisy).denoised)
    viewer.add_image(noisy[15], name="flat")
    panel.image.setCurrentText("flat")
    assert_close(run(panel, settle).data, denoise(noisy[15]).denoised)


def test_frames_and_channels(panel, viewer, settle, noisy):
    viewer.layers.clear()
    series = np.stack([noisy[:12, :20, :20], noisy[14:26, :20, :20]])
    viewer.add_image(series, name="series")
    viewer.dims.set_current_step(0, 1)
    layer = run(panel, settle)
    assert layer.translate[0] == 1
    assert_close(layer.data, denoise(series[1]).denoised[None])
    panel.frames.setCurrentText(EACH)
    assert_close(run(panel, settle).data, [denoise(frame).denoised for frame in series])
    panel.frames.setCurrentText(JOINTLY)
    assert_close(run(panel, settle).data, denoise(series, channel_axis=0).denoised)


def test_a_layer_that_cannot_be_used_says_why(panel, viewer, settle):
    viewer.layers.clear()
    panel.run_button.click()
    assert "Open a layer" in panel.status.text()
    viewer.add_image(np.zeros((40, 40, 3), "u1"), rgb=True)
    settle(panel)
    assert "Split RGB" in panel.status.text()


def test_a_result_too_large_for_memory_goes_to_a_file(panel, settle, monkeypatch, tmp_path, noisy):
    monkeypatch.setattr(destination, "free_memory", lambda: 1000)
    monkeypatch.setattr(destination, "getsavefilename", lambda *_: (str(tmp_path / "big"), ""))
    assert isinstance(run(panel, settle).data, np.memmap)
    assert sorted(path.name for path in Path(tmp_path).iterdir()) == [
        "big.mrc",
        "big_boundaries.mrc",
    ]
    assert_close(read_volume(tmp_path / "big.mrc").data, denoise(noisy).denoised)
