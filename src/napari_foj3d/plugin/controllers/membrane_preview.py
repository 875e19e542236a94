"""The Membranes widget's live Labels layer."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from napari.layers import Image, Labels

from ...errors import FojError
from ...junctions.lattice import Box, holds
from ...membranes.criteria import Criteria
from ...membranes.segmentation import Segmentation
from ..model import lazy
from ..model.seeking import Seeker
from ..model.selection import Selection
from ..model.words import sentence
from ..viewer import geometry
from ..viewer.choice import LayerChoice
from ..viewer.compat import view_events
from ..viewer.layers import add_aside, remove
from ..viewer.membrane_layers import new_labels
from .workbench import Workbench


class _Wish(NamedTuple):
    seeker: Seeker
    part: Box
    criteria: Criteria

    def serves(self, other: "_Wish") -> bool:
        alike = (self.seeker, self.criteria) == (other.seeker, other.criteria)
        return alike and holds(self.part, other.part)


class MembranePreview:
    """The layer spans the volume, and paints the slice that napari asks for."""

    def __init__(
        self, bench: Workbench, image: LayerChoice[Image], seeker: Callable[[Selection], Seeker]
    ) -> None:
        self._bench = bench
        self._image = image
        self._seeker = seeker
        self._state = bench.session.seeking
        self._runner = bench.new_runner()
        self._wish: _Wish | None = None
        self._layer: Labels | None = None
        self._found: Segmentation | None = None
        self._is_declined = False
        update = bench.coalesced(self._update)
        state = self._state.events
        criteria = state.sensitivity, state.thinnest, state.thickest, state.least_area
        bench.listen(self._offer, *criteria)
        bench.listen(self._drop, image.picked, image.edited)
        bench.listen(update, *criteria, state.preview, image.picked, image.edited, bench.woken)
        bench.listen(update, *view_events(bench.viewer), bench.tasks.status.events.is_busy)
        bench.listen(self._notice_deletion, bench.viewer.layers.events.removed)
        bench.on_close(self._close)
        update()

    def turn(self, is_on: bool) -> None:
        """By the user's hand. Once it is turned off so, a slider no longer turns it on."""
        self._is_declined = not is_on
        self._state.preview = is_on

    def _offer(self) -> None:
        if not self._is_declined and self._image.layer is not None:
            self._state.preview = True

    def _notice_deletion(self) -> None:
        if self._layer is not None and self._layer not in self._bench.viewer.layers:
            self._layer = None
            self._state.preview = False

    def _update(self) -> None:
        viewer = self._bench.viewer
        source = self._image.layer
        if source is None or not self._state.preview:
            return self._drop()
        if self._bench.tasks.status.is_busy:  # a run is searching the same volume
            return self._pause()
        try:
            volume = geometry.whole_volume(viewer, source)
            seeker = self._seeker(volume)
            view = geometry.in_view(viewer, source, volume)
            wish = _Wish(seeker, seeker.around(view.box), self._state.criteria)
        except FojError as error:
            self._pause()
            self._state.advice = f"⚠ {sentence(str(error))}"
            return
        if self._wish is not None and self._wish.seeker is not seeker:
            self._drop()
        if not (self._wish and self._wish.serves(wish) and (self._found or self._runner.is_busy)):
            self._wish = wish
            self._state.advice = "Previewing…"
            task = partial(seeker.task, wish.part, wish.criteria)
            self._runner.start(task, partial(self._show, source, volume), self._ended)

    def _show(self, source: Image, volume: Selection, found: float | Segmentation) -> None:
        if not isinstance(found, Segmentation):
            return
        self._found = found
        self._state.advice = f"The preview has {found.summary()} in and around the view."
        if self._layer is None:
            data = lazy.over(volume, self._paint, Segmentation.DTYPE)
            self._layer = new_labels(data, f"{source.name} membranes preview", source, volume)
            add_aside(self._bench.viewer, self._layer)
        else:
            self._layer.refresh(extent=False)

    def _paint(self, box: Box) -> np.ndarray:
        assert self._found is not None
        return self._found.labels[box][None]

    def _ended(self, failure: str | None) -> None:
        if failure:
            self._state.preview = False
            self._bench.tasks.say(failure)

    def _pause(self) -> None:
        self._runner.stop()
        self._wish = None
        self._state.advice = ""

    def _drop(self) -> None:
        self._pause()
        layer = self._layer
        self._layer = None
        if layer is not None:
            remove(self._bench.viewer, layer)

    def _close(self) -> None:
        self._state.preview = False
        self._drop()
