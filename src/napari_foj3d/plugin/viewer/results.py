"""The layers of a run. Every run gets new ones, and until it is finished they say so."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from uuid import uuid4

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from ...core.volume import Volume
from ...denoising.settings import DenoiseSettings
from ..model.selection import Selection
from .compat import LayerState
from .facts import FACTS, as_volume
from .layers import AUXILIARY, add_aside, new_image, remove

#: In a result layer's metadata: its `Origin`.
_ORIGIN = "foj3d_origin"
_RUNNING = " (running)"


@dataclass(frozen=True)
class Origin:
    source: Hashable  # the `unique_id` of the layer that it was made from
    source_name: str
    run: str
    product: str
    settings: DenoiseSettings | None = None
    region: Selection | None = None  # without its data
    is_finished: bool = False


def origin_of(layer: Layer | None) -> Origin | None:
    return None if layer is None else layer.metadata.get(_ORIGIN)


def results_of(viewer: ViewerModel, source: Layer, product: str) -> list[Image]:
    """From the lowest in the layer list to the highest."""
    pairs = [(layer, origin_of(layer)) for layer in viewer.layers]
    wanted = source.unique_id, product
    return [layer for layer, made in pairs if made and (made.source, made.product) == wanted]


def layers_of_run(viewer: ViewerModel, one: Layer) -> dict[str, Image]:
    """By product, all layers of the run that made this one."""
    pairs = [(layer, origin_of(layer)) for layer in viewer.layers]
    own = origin_of(one)
    return {made.product: layer for layer, made in pairs if made and own and made.run == own.run}


class ResultLayers:
    """`states` holds the arguments of each product's layer. The first is the main one."""

    def __init__(
        self,
        viewer: ViewerModel,
        source: Layer,
        states: dict[str, LayerState],
        settings: DenoiseSettings | None = None,
        region: Selection | None = None,
    ) -> None:
        self.layers: dict[str, Image] = {}
        self.facts = {product: as_volume(None, state) for product, state in states.items()}
        self._viewer = viewer
        self._states = states
        region = region and replace(region, data=None)
        self._origin = Origin(source.unique_id, source.name, uuid4().hex, "", settings, region)

    def appear(self, arrays: dict[str, np.ndarray]) -> None:
        for product, state in self._states.items():
            is_main = not self.layers
            name = f"{self._origin.source_name} {product}{_RUNNING}"
            layer = new_image(arrays[product], {**state, "name": name})
            layer.metadata = {**layer.metadata, AUXILIARY: not is_main}
            self.layers[product] = layer
            self._record(product, "partial")
            if is_main:
                self._viewer.add_layer(layer)
            else:
                add_aside(self._viewer, layer)

    def note(self, lines: Sequence[str]) -> None:
        """Add these to the record of every product."""
        for product, state in self._states.items():
            facts = state["metadata"][FACTS]
            notes = tuple(dict.fromkeys([*facts.notes, *lines]))
            state["metadata"][FACTS] = replace(facts, notes=notes)
            self.facts[product] = replace(self.facts[product], notes=notes)

    def redraw(self) -> None:
        for layer in self.layers.values():
            if layer in self._viewer.layers:
                layer.refresh(extent=False)

    def finish(self) -> None:
        self._conclude("")

    def abandon(self, done: float) -> None:
        """Layers that hold nothing yet are taken away."""
        if done > 0:
            self._conclude(f"partial, {np.clip(int(100 * done), 1, 99)}%")
        else:
            remove(self._viewer, *self.layers.values())

    def _conclude(self, shortfall: str) -> None:
        for product, layer in self.layers.items():
            self._record(product, shortfall)
            name = layer.name.replace(_RUNNING, "")
            layer.name = f"{name} ({shortfall})" if shortfall else name
        self.redraw()

    def _record(self, product: str, shortfall: str) -> None:
        """A file of the layer carries the notes of its facts."""
        facts: Volume = self._states[product]["metadata"][FACTS]
        if shortfall:
            facts = replace(facts, notes=(f"{facts.notes[0]} ({shortfall})", *facts.notes[1:]))
        origin = replace(self._origin, product=product, is_finished=not shortfall)
        self.layers[product].metadata.update({FACTS: facts, _ORIGIN: origin})
