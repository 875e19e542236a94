"""napari with the sample open and the preview on; `foj3d demo` runs this module."""

from typing import Any

import napari
from qtpy.QtWidgets import QApplication


def open_demo() -> tuple[Any, Any]:
    viewer = napari.Viewer(title="napari-foj3d demo")
    viewer.open_sample("napari-foj3d", "cell")
    panel = viewer.window.add_plugin_dock_widget("napari-foj3d", "Denoise")[1]
    QApplication.processEvents()  # let the dock take its place before the view is fitted
    viewer.reset_view()
    panel.preview.setChecked(True)
    return viewer, panel


if __name__ == "__main__":
    demo = open_demo()
    napari.run()
