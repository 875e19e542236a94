"""napari with the sample open and the preview on; `foj3d demo` runs this module."""

import napari
from qtpy.QtWidgets import QApplication

from .widgets.denoise import DenoiseWidget


def open_demo() -> tuple[napari.Viewer, DenoiseWidget]:
    viewer = napari.Viewer(title="napari-foj3d demo")
    viewer.open_sample("napari-foj3d", "cell")
    widget = viewer.window.add_plugin_dock_widget("napari-foj3d", "Denoise")[1]
    QApplication.processEvents()  # let the dock take its place before the view is fitted
    viewer.reset_view()
    widget.preview.value = True
    return viewer, widget


if __name__ == "__main__":
    demo = open_demo()
    napari.run()
