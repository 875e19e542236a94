"""The layer that a widget works on."""

from typing import Generic, TypeVar

from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import Signal

from ...errors import InputError
from ..model.runner import Subscriptions
from .layers import AUXILIARY
from .results import origin_of

Kind = TypeVar("Kind", bound=Layer)
_EDITS = "data", "scale", "translate", "rotate", "affine", "units"


class LayerChoice(Generic[Kind]):
    """One of the viewer's layers of a kind. It stays on its layer for as long as that exists."""

    offered = Signal()  # other layers are on offer, or their names have changed
    picked = Signal()
    edited = Signal()  # the picked layer has other data, or another place

    def __init__(self, viewer: ViewerModel, kind: type[Kind], rank: int = 0) -> None:
        """A widget's second choice of one kind has rank 1, and starts on the second layer."""
        self.kind = kind
        self.options: list[Kind] = []
        self.layer: Kind | None = None
        self._viewer = viewer
        self._rank = rank
        self._to_list = Subscriptions()
        self._to_names = Subscriptions()
        self._to_layer = Subscriptions()
        events = viewer.layers.events
        self._to_list.listen(self._update, events.inserted, events.removed)
        self._update()

    def pick(self, layer: Kind | None) -> None:
        if layer is not self.layer:
            self.layer = layer
            self._to_layer.end()
            if layer is not None:
                self._to_layer.listen(self.edited.emit, *(layer.events[name] for name in _EDITS))
            self.picked.emit()

    def prefer_selected(self) -> None:
        """Take the layer that is selected in napari's list, unless it is one of our results."""
        selected = self._viewer.layers.selection.active
        if selected in self.options and origin_of(selected) is None:
            self.pick(selected)

    def required(self) -> Kind:
        if self.layer is None:
            raise InputError("Open a layer to work on first. File > Open Sample has a tomogram.")
        return self.layer

    def close(self) -> None:
        for subscriptions in self._to_list, self._to_names, self._to_layer:
            subscriptions.end()

    def _update(self) -> None:
        layers = [layer for layer in self._viewer.layers if not layer.metadata.get(AUXILIARY)]
        options = [layer for layer in layers if isinstance(layer, self.kind)]
        if options == self.options:
            return
        self.options = options
        self._to_names.end()
        self._to_names.listen(self.offered.emit, *(layer.events.name for layer in options))
        if self.layer not in options:
            self.pick(options[self._rank] if self._rank < len(options) else None)
        self.offered.emit()
