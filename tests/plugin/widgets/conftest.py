"""A real viewer, and the mouse and keys of a user."""

import os
import sys
from contextlib import suppress

import pytest

from napari_foj3d import Params


@pytest.fixture(autouse=True, scope="package")
def screen():
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        pytest.skip("napari needs a display; `make test` provides a virtual one")


@pytest.fixture
def viewer(screen, qapp):
    import napari

    viewer = napari.Viewer()
    yield viewer
    for opened in list(napari.Viewer._instances):
        napari.Viewer._instances.discard(opened)
        with suppress(RuntimeError):  # a test has closed its window already
            opened.close()


@pytest.fixture
def settle(qtbot):
    """Wait until a widget has nothing left to do."""

    def wait(widget):
        idle_for = 0
        for _ in range(9000):
            qtbot.wait(20)
            is_busy = any(runner.is_busy for runner in widget.desktop.runners)
            idle_for = 0 if is_busy else idle_for + 1
            if idle_for == 4:
                return
        pytest.fail("the widget never came to rest")

    return wait


@pytest.fixture
def click(qtbot):
    from qtpy.QtCore import QPoint, Qt

    def click(control):
        native = getattr(control, "native", control)
        qtbot.mouseClick(native, Qt.MouseButton.LeftButton, pos=QPoint(8, native.height() // 2))

    return click


@pytest.fixture
def answer(monkeypatch):
    """Say this to the next dialogs that ask for a file to save."""

    def answer(path):
        dialog = "napari_foj3d.plugin.qt.desktop.getsavefilename"
        monkeypatch.setattr(dialog, lambda *_: (str(path), ""))

    return answer


@pytest.fixture
def dock(viewer):
    return lambda name: viewer.window.add_plugin_dock_widget("napari-foj3d", name)[1]


@pytest.fixture
def widget(viewer, tomo, dock, settle):
    """The Denoise widget on the layer `tomo`, at the default settings."""
    widget = dock("Denoise")
    widget.session.denoising.suggest(Params())
    settle(widget)
    viewer.reset_view()
    return widget
