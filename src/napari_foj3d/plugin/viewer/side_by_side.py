"""Layers beside each other in napari's grid: fitted, labelled, and afterwards as it was."""

import math

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from . import compat
from .overrides import Change, OrderOverride, Overrides

#: In pixels.
_SPACING = 4
_LABEL_LOOK = {"font_size": 9, "visible": True}


class SideBySide:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._borrowed = Overrides()
        self._order = OrderOverride(viewer.layers)
        self._shown: list[Image] = []
        self._camera: tuple[tuple[float, ...], float] | None = None  # its centre and zoom before

    def show(self, layers: list[Image]) -> None:
        """The caller hides all other layers. With no layers, the viewer is restored."""
        if layers == self._shown:
            return
        self._shown = layers
        viewer = self._viewer
        camera = compat.camera(self._viewer)
        centre, zoom = self._camera or (camera.center, camera.zoom)
        self._camera = (centre, zoom) if layers else None
        self._order.hold(layers)
        if layers:
            field = self._field_of_view(zoom)
            shape = _best_shape(len(layers), compat.canvas_size(viewer), field)
            self._borrowed.hold([*self._grid(shape), *self._labels(layers)])
            zoom = float(np.min(compat.cell_size(viewer) / field))
        else:
            self._borrowed.hold([])
        camera.center = centre
        camera.zoom = zoom

    def legend(self) -> str:
        """The layers' names in their order, where napari cannot write each into its cell."""
        if not self._shown or compat.name_overlay(self._shown[0]) is not None:
            return ""
        return "  |  ".join(layer.name for layer in self._shown)

    def _field_of_view(self, zoom: float) -> np.ndarray:
        """The world's height and width that were in view, less any margin around the layers."""
        dims = self._viewer.dims
        sides = [dims.range[axis] for axis in dims.displayed[-2:]]
        extent = np.array([stop - start + step for start, stop, step in sides])
        return np.minimum(compat.canvas_size(self._viewer) / zoom, 1.02 * extent)

    def _grid(self, shape: tuple[int, int]) -> list[Change]:
        settings = {"stride": 1, "shape": shape, "spacing": _SPACING, "enabled": True}
        return [Change(compat.grid(self._viewer), *setting) for setting in settings.items()]

    def _labels(self, layers: list[Image]) -> list[Change]:
        overlays = filter(None, map(compat.name_overlay, layers))
        return [Change(overlay, *item) for overlay in overlays for item in _LABEL_LOOK.items()]


def _best_shape(count: int, canvas: np.ndarray, field: np.ndarray) -> tuple[int, int]:
    """The rows and columns in which `count` copies of the field come out largest."""
    shapes = [(math.ceil(count / columns), columns) for columns in range(1, count + 1)]
    return max(shapes, key=lambda shape: np.min(canvas / shape / field))
