"""Changes to the viewer that are undone when they are no longer needed."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from napari.components import LayerList, ViewerModel
from napari.layers import Image, Layer
from napari.settings import get_settings

from . import compat


class Change(NamedTuple):
    owner: object
    attribute: str
    value: object


@dataclass
class _Override:
    change: Change
    original: object


class Overrides:
    """Attributes that are set for a while. What the user sets meanwhile is left as they set it."""

    def __init__(self) -> None:
        self._overrides: dict[tuple[int, str], _Override] = {}

    def hold(self, changes: Iterable[Change]) -> None:
        """Make these changes, in their order, and then undo any others that were being held."""
        wanted = {(id(change.owner), change.attribute): change for change in changes}
        for key, change in wanted.items():
            present = getattr(change.owner, change.attribute)
            override = self._overrides.get(key)
            if override is None or not _same(override.change.value, change.value):
                self._overrides[key] = _Override(
                    change, present if override is None else override.original
                )
                if not _same(present, change.value):
                    setattr(*change)
        for key in [key for key in reversed(self._overrides) if key not in wanted]:
            override = self._overrides.pop(key, None)
            if override is not None:
                _restore(override)

    def set_for_good(self, change: Change) -> None:
        """If the attribute is overridden, this becomes the value that it goes back to."""
        if override := self._overrides.get((id(change.owner), change.attribute)):
            override.original = change.value
        elif not _same(getattr(change.owner, change.attribute), change.value):
            setattr(*change)


class OrderOverride:
    """Some layers at the bottom of the list, since napari 0.6 gives hidden ones a cell too."""

    def __init__(self, layers: LayerList) -> None:
        self._layers = layers
        self._original: list[Layer] = []

    def hold(self, lowest: list[Layer]) -> None:
        """With no layers, the order is restored. Layers added meanwhile keep their places."""
        layers = self._layers
        if lowest:
            self._original = self._original or list(layers)
            wanted = lowest + [layer for layer in layers if layer not in lowest]
        else:
            restored = (layer for layer in self._original if layer in layers)
            wanted = [next(restored) if layer in self._original else layer for layer in layers]
            self._original = []
        for index, layer in enumerate(wanted):
            if layers[index] is not layer:
                layers.move(layers.index(layer), index)


class SelectionOverride:
    """One layer selected for a while. What the user selects meanwhile stays selected."""

    def __init__(self, layers: LayerList) -> None:
        self._layers = layers
        self._held: Layer | None = None
        self._original: Layer | None = None

    def hold(self, layer: Layer | None) -> None:
        selection = self._layers.selection
        held = self._held
        self._held = layer
        if held is None:
            self._original = selection.active
        if layer is not None and layer is not held:
            selection.active = layer
        elif layer is None and selection.active is held and self._original in self._layers:
            selection.active = self._original


def _restore(override: _Override) -> None:
    owner, attribute, value = override.change
    if _same(getattr(owner, attribute), value) and not _same(override.original, value):
        setattr(owner, attribute, override.original)


def _same(first: object, second: object) -> bool:
    return bool(np.all(first == second))


_CANDIDATES = "N", "J", "K", "Shift+N", "Shift+J", "Shift+K"


class FreeKey:
    """A layer's own keys come before the viewer's, so those of every kind of layer are avoided."""

    def __init__(self, viewer: ViewerModel, action: Callable[[], None]) -> None:
        shortcuts = [key for keys in get_settings().shortcuts.shortcuts.values() for key in keys]
        owners = viewer, *viewer.layers
        bound = [key for owner in owners for key in (*owner.keymap, *owner.class_keymap)]
        taken = {str(key) for key in shortcuts + bound}
        self.name = next((key for key in _CANDIDATES if key not in taken), None)
        self._viewer = viewer
        self._press = lambda _: action()
        if self.name:
            viewer.bind_key(self.name, self._press)

    def release(self) -> None:
        keymap = self._viewer.keymap
        for key in [key for key, action in keymap.items() if action is self._press]:
            del keymap[key]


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
