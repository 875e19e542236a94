"""The Membranes widget's live Labels layer."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from napari.layers import Image, Labels

from ...core.boxes import Box, holds
from ...core.wording import sentence
from ...errors import FojError
from ...membranes.find import GIVE_THE_RAW, doubt_about_input
from ...membranes.segmentation import Segmentation
from ...membranes.settings import MembraneSettings
from ..model import lazy
from ..model.membranes import LiveSearch
from ..model.selection import Selection
from ..model.words import caution
from ..viewer import facts, geometry
from ..viewer.choice import LayerChoice, MaskChoice
from ..viewer.compat import view_events
from ..viewer.layers import add_aside, remove
from ..viewer.membrane_layers import new_labels
from .membrane_score import ScoreLayer
from .workbench import Workbench


class _Request(NamedTuple):
    search: LiveSearch
    part: Box
    settings: MembraneSettings

    def serves(self, other: "_Request") -> bool:
        alike = (self.search, self.settings) == (other.search, other.settings)
        return alike and holds(self.part, other.part)


def cautions(source: Image, doubts: list[str]) -> str:
    """The survey's doubts, and whether the layer is no raw tomogram."""
    doubt = doubt_about_input(facts.layer_volume(None, source).notes)
    own = f"⚠ {source.name}: {doubt}. {GIVE_THE_RAW}. " if doubt else ""
    return f"{own}{caution(source.name, doubts)}".strip()


class MembranePreview:
    """The layer spans the volume, and paints the slice that napari asks for."""

    def __init__(
        self,
        bench: Workbench,
        image: LayerChoice[Image],
        mask: MaskChoice,
        search: Callable[[Selection], LiveSearch],
        score: ScoreLayer,
    ) -> None:
        self._bench = bench
        self._image = image
        self._mask = mask
        self._search = search
        self._score = score
        self._state = bench.session.segmenting
        self._runner = bench.new_runner()
        self._request: _Request | None = None
        self._layer: Labels | None = None
        self._found: Segmentation | None = None
        self._is_declined = False
        update = bench.coalesced(self._update)
        state = self._state.events
        bench.listen(self._offer, state.values)
        bench.listen(self._drop, image.picked, image.edited)
        bench.listen(update, state.values, state.preview, image.picked, image.edited, bench.woken)
        bench.listen(
            update, *view_events(bench.viewer), mask.changed, bench.tasks.status.events.is_busy
        )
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
            volume = self._mask.on(geometry.whole_volume(viewer, source))
            volume = volume.binned_by(self._state.settings.binning)
            search = self._search(volume)
            view = geometry.in_view(viewer, source, volume)
            request = _Request(search, search.around(view.box), self._state.settings)
        except FojError as error:
            self._pause()
            self._state.advice = f"⚠ {sentence(str(error))}"
            return
        if self._request is not None and self._request.search is not search:
            self._drop()
        if not (
            self._request
            and self._request.serves(request)
            and (self._found or self._runner.is_busy)
        ):
            self._request = request
            self._state.advice = "Previewing…"
            task = partial(search.task, request.part, request.settings, self._bench.engine)
            self._runner.start(task, partial(self._show, source, volume), self._ended)

    def _show(self, source: Image, volume: Selection, found: float | Segmentation) -> None:
        if not isinstance(found, Segmentation):
            return
        self._found = found
        self._score.follow(source, volume, found)
        doubts = cautions(source, self._request.search.doubts if self._request else [])
        self._state.advice = (
            f"The preview has {found.summary()} in and around the view. {doubts}".strip()
        )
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
        self._request = None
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
