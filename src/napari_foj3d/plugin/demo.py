"""napari with the sample open and the preview on; `foj3d demo` runs this module."""

import napari
from qtpy.QtCore import QRect, QSize
from qtpy.QtWidgets import QApplication, QWidget

from .widgets.denoise import DenoiseWidget

#: In a smaller window, the docks on both sides leave little for the picture.
_ROOMY = QSize(1280, 720)


def open_demo() -> tuple[napari.Viewer, DenoiseWidget]:
    viewer = napari.Viewer(title="napari-foj3d demo")
    viewer.open_sample("napari-foj3d", "cell")
    widget = viewer.window.add_plugin_dock_widget("napari-foj3d", "Denoise")[1]
    _make_room(widget.window())
    QApplication.processEvents()  # let the dock take its place before the view is fitted
    viewer.reset_view()
    widget.preview.value = True
    return viewer, widget


def _make_room(window: QWidget) -> None:
    screen = window.screen().availableGeometry()
    place = QRect(screen)
    place.setSize(window.size().expandedTo(_ROOMY).boundedTo(screen.size() * 0.95))
    place.moveCenter(screen.center())
    window.setGeometry(place)


if __name__ == "__main__":
    demo = open_demo()
    napari.run()
