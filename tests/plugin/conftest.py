import os
import sys
from contextlib import suppress

import pytest

from napari_foj3d.io.settings import Settings
from napari_foj3d.plugin.worker import Worker


@pytest.fixture(autouse=True, scope="package")
def screen():
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        pytest.skip("napari needs a display; `make test` provides a virtual one")


@pytest.fixture
def viewer(qapp):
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

    def wait(panel):
        for _ in range(2):
            qtbot.wait(200)
            qtbot.waitUntil(
                lambda: not any(w.busy for w in panel.findChildren(Worker)), timeout=180_000
            )

    return wait


@pytest.fixture
def dock(viewer):
    return lambda name: viewer.window.add_plugin_dock_widget("napari-foj3d", name)[1]


@pytest.fixture
def panel(viewer, dock, noisy, settle):
    """The Denoise widget, on a layer with a scale and an origin, at the default settings."""
    viewer.add_image(noisy, name="tomo", scale=(4, 4, 4), translate=(8, -40, 12), units="angstrom")
    panel = dock("Denoise")
    panel.apply(Settings())
    viewer.reset_view()
    settle(panel)
    return panel
