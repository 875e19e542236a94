"""The widgets among napari's own menus, and when its window closes."""

from threading import Event

import pytest
from helpers import assert_close
from qtpy.QtWidgets import QFileDialog

from napari_foj3d import FojError, read_volume
from napari_foj3d.denoising.plan import FieldPlan

pytestmark = pytest.mark.slow


@pytest.fixture
def press_ctrl_s(viewer, monkeypatch):
    """The user types a name, and leaves the dialog's filter on its first entry."""

    def press(path):
        def dialog(*_, filter, **__):
            return str(path), filter.split(";;")[0]

        monkeypatch.setattr(QFileDialog, "getSaveFileName", dialog)
        viewer.window._qt_viewer._save_layers_dialog(selected=True)

    return press


@pytest.mark.parametrize(("typed", "written"), [("x.mrc",) * 2, ("x.tif",) * 2, ("x", "x.mrc")])
def test_ctrl_s_saves_a_result(
    widget, settle, click, press_ctrl_s, tmp_path, exact, typed, written
):
    click(widget.run_button)
    settle(widget)
    press_ctrl_s(tmp_path / typed)
    saved = read_volume(tmp_path / written)
    assert_close(saved.data, exact.denoised)
    assert saved.voxel_size == (4, 4, 4)


def test_a_preview_is_not_saved_as_if_it_were_whole(
    widget, viewer, settle, click, press_ctrl_s, tmp_path
):
    click(widget.preview)
    settle(widget)
    with pytest.raises(FojError, match="Press Save"):
        press_ctrl_s(tmp_path / "x.tif")
    viewer.add_points([[1, 2, 3]], name="picks", units=("angstrom",) * 3)
    viewer.layers.save(str(tmp_path / "all"), plugin="napari")
    assert sorted(path.stem for path in tmp_path.rglob("*.*")) == ["picks", "tomo"]


@pytest.mark.parametrize("way", ["button", "viewer", "window", "dock"])
def test_a_run_stops_in_mid_tile(widget, viewer, click, qtbot, monkeypatch, way):
    began, stopped = Event(), Event()

    def hang(plan, read, box, backend):
        began.set()
        try:
            while not stopped.wait(0.01):
                backend.check_cancelled()
        finally:
            stopped.set()

    monkeypatch.setattr(FieldPlan, "denoise", hang)
    click(widget.run_button)
    qtbot.waitUntil(began.is_set, timeout=60_000)
    ways = {
        "button": lambda: click(widget.cancel_button),
        "viewer": viewer.close,
        "window": widget.window().close,
        "dock": widget.parent().destroyOnClose,
    }
    ways[way]()
    has_stopped = stopped.wait(30)
    stopped.set()
    assert has_stopped
