"""Changes to the viewer that are undone when they are no longer needed."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from napari.components import LayerList
from napari.layers import Layer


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
