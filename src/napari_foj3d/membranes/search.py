"""The search of one tomogram, tile by tile and in any order."""

import math
from collections.abc import Iterator
from threading import Lock
from typing import Self

import numpy as np

from ..junctions.backend import Backend
from ..junctions.lattice import Box, shape_of, whole
from ..pipeline.boxes import overlap, uncovered
from ..pipeline.planner import Planner
from ..pipeline.source import Source
from .criteria import Criteria, strictness
from .discs import DISC, Discs, lie_in
from .plan import MembranePlan
from .segmentation import Segmentation
from .selection import select


class Search:
    """Keeps the discs for any sensitivity up to its own. Its boxes are of the coarse grid."""

    def __init__(self, source: Source, plan: MembranePlan, sensitivity: float) -> None:
        self.plan = plan
        self.tiles: list[tuple[Box, Discs]] = []
        self._source = source
        self._adding = Lock()
        self._strictness = strictness(sensitivity)

    @classmethod
    def of(cls, source: Source, sensitivity: float, backend: Backend) -> Self:
        """Measure the tomogram; nothing is searched yet."""
        return cls(source, MembranePlan.of(Planner(source, backend), backend), sensitivity)

    def add(self, box: Box, discs: Discs) -> None:
        """Two threads may have searched the same place; the first one's discs count."""
        with self._adding:
            for known, _ in self.tiles:
                if overlap(box, known):
                    discs = discs[~lie_in(discs["centre"], known, self.plan.grids.coarse)]
            self.tiles.append((box, discs))

    def complete(self, box: Box, memory: int, backend: Backend) -> Iterator[float]:
        """Search what is left of `box`. After each tile, yield the share that is finished."""
        gaps = uncovered(box, (known for known, _ in self.tiles))
        todo = [tile for gap in gaps for tile in self.plan.tiles(gap, memory, longest=0)]
        left = sum(math.prod(shape_of(tile)) for tile in todo)
        for tile in todo:
            self.add(tile, self.plan.discs(self._source.read, tile, self._strictness, backend))
            left -= math.prod(shape_of(tile))
            yield 1 - left / math.prod(shape_of(box))

    def segmentation(
        self, criteria: Criteria, backend: Backend, box: Box | None = None
    ) -> Segmentation:
        """From the discs in `box`, or else from all."""
        grids = self.plan.grids
        tuning = self.plan.tuning
        least = tuning.enough * strictness(criteria.sensitivity)

        def wanted(discs: Discs) -> Discs:
            inside = lie_in(discs["centre"], box or whole(self.plan.shape), grids.coarse)
            return discs[inside & (discs["support"] > least)]

        discs = np.concatenate([np.empty(0, DISC), *(wanted(discs) for _, discs in self.tiles)])
        return Segmentation(select(discs, grids.coarse, criteria, tuning, backend), grids, backend)
