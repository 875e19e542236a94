"""The layer that shows the evidence for a membrane, of the preview or of the last run."""

import numpy as np
from napari.layers import Image

from ...core.boxes import Box
from ...membranes.segmentation import Segmentation
from ..model import lazy
from ..model.selection import Selection
from ..viewer.geometry import placement_of
from ..viewer.layers import AUXILIARY, add_aside, remove
from .workbench import Workbench


class ScoreLayer:
    def __init__(self, bench: Workbench) -> None:
        self._viewer = bench.viewer
        self._state = bench.session.segmenting
        self._latest: tuple[Image, Selection, Segmentation] | None = None
        self._layer: Image | None = None
        bench.listen(self._update, self._state.events.shows_score)
        bench.listen(self._notice_deletion, bench.viewer.layers.events.removed)
        bench.on_close(self.forget)

    def follow(self, source: Image, volume: Selection, found: Segmentation) -> None:
        is_alike = self._latest is not None and self._latest[:2] == (source, volume)
        self._latest = source, volume, found
        if is_alike and self._layer is not None:
            self._layer.refresh(extent=False)
        else:
            self._update()

    def forget(self) -> None:
        self._remove()
        self._latest = None

    def _update(self) -> None:
        self._remove()
        if self._latest is None or not self._state.shows_score:
            return
        source, volume, _ = self._latest
        self._layer = Image(
            lazy.over(volume, self._paint, np.dtype(np.float32)),
            name=f"{source.name} membrane evidence",
            colormap="inferno",
            contrast_limits=(0, 1),
            blending="additive",
            multiscale=False,
            rgb=False,
            metadata={AUXILIARY: True},
            **placement_of(volume, source),
        )
        add_aside(self._viewer, self._layer)

    def _paint(self, box: Box) -> np.ndarray:
        assert self._latest is not None
        return self._latest[2].score[box][None]

    def _remove(self) -> None:
        layer, self._layer = self._layer, None
        if layer is not None:
            remove(self._viewer, layer)

    def _notice_deletion(self) -> None:
        if self._layer is not None and self._layer not in self._viewer.layers:
            self._layer = None
            self._state.shows_score = False
