"""Filtered back-projection, of the specimen and of its beads."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..projection.filtered import filtered_back_projection
from ..series import Series
from ..tilts.series import TiltSeries
from ..wedge.model import Model
from .method import Method, Step, row_bytes

#: A bead begins at this share of the densest one's density, and its rays stay below that.
_BEAD_EDGE = 0.2
_ROWS_AT_ONCE = 32


@dataclass
class BackProjection(Method):
    series: Series | TiltSeries
    box: Model

    @property
    def row_bytes(self) -> int:
        return row_bytes(self.box)

    def steps(self, rows: slice) -> Iterator[Step]:
        goes_on = isinstance(self.series, TiltSeries) and not self.series.is_isolated
        projector = self.box.projector(rows.stop - rows.start)
        volume = filtered_back_projection(projector, self.series.slab(rows), goes_on)
        yield Step(1, 1.0, math.nan, lambda: volume)


def add_beads(volume: np.ndarray, rows: slice, series: TiltSeries, box: Model) -> None:
    """Put the beads, but not their rays, into these rows, which were made without them."""
    if series.beads is None:
        return
    shadows = series.bead_shadows(rows)
    edge = _BEAD_EDGE * series.beads.density / series.scale
    shadowed = np.flatnonzero(shadows.any(axis=(0, 2)))
    for first in range(0, len(shadowed), _ROWS_AT_ONCE):
        part = shadowed[first : first + _ROWS_AT_ONCE]
        beads = filtered_back_projection(box.projector(len(part)), shadows[:, part])
        z, y, x = np.nonzero(beads > edge if edge > 0 else beads < edge)
        volume[z, part[y], x] += beads[z, y, x]
