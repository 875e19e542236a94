"""Small parts of a volume, again and again, with the fits kept between requests."""

import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..junctions.backend import Backend
from ..junctions.field import consistency_rounds
from ..junctions.lattice import Box, box_between, corner, shape_of
from ..junctions.model import Fits
from ..junctions.params import Params, fit_settings
from .plan import Plan
from .survey import Survey
from .tiles import Tile, nearest_first, split

_KEPT_PATCHES = 1_500_000
_COARSE_PATCHES, _TILE_VOXELS, _TIMED_PATCHES = 9000, 400**2, 8000


class Previewer:
    """Previews of one volume. Use it from one thread at a time."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        #: For each fit: what it is valid for, its patches' flat indices in order, and its table.
        self._kept: deque[tuple[Any, np.ndarray, np.ndarray]] = deque()
        self._seconds_a_patch: dict[Any, float] = {}

    def refine(self, box: Box, params: Params, backend: Backend) -> Iterator[Tile]:
        """A rough picture of `box` at once, then tiles that equal a full run's, from the centre."""
        plan = Plan.of(self.survey, params.replace(detail=0), backend)
        side = math.isqrt(_TILE_VOXELS // min(shape_of(box)))
        middle = corner(box) + np.array(shape_of(box)) / 2
        parts = nearest_first(split(box, (max(side, 64),) * 3), middle.tolist(), 0)
        rough = self._rough(plan, box, backend)
        if rough or params.detail:
            yield from (self._tile(rough or plan, part, backend) for part in parts)
        plan = Plan.of(self.survey, params, backend)
        yield from (self._tile(plan, part, backend) for part in parts)

    def exact(self, box: Box, params: Params, backend: Backend) -> Tile:
        return self._tile(Plan.of(self.survey, params, backend), box, backend)

    def seconds(self, plan: Plan, boxes: list[Box], backend: Backend) -> float:
        """How long these tiles will take, from timing a small one at the volume's centre."""
        key = fit_settings(plan.params), bool(plan.params.detail), backend.name
        if key not in self._seconds_a_patch:
            patches = _TIMED_PATCHES // (8 if plan.model.paper else 1)
            side = plan.params.stride * patches ** (
                1 / np.count_nonzero(np.array(plan.shape) > 16).clip(2)
            )
            size = np.minimum(plan.shape, int(side))
            box = box_between((plan.shape - size) // 2, (plan.shape + size) // 2)
            raw, start = np.array(self.survey.source.read(plan.reach(box))), time.perf_counter()
            plan.denoise(raw, box, backend)
            elapsed = time.perf_counter() - start
            self._seconds_a_patch[key] = elapsed / plan.lattice.count(plan.fitted(box))
        return self._seconds_a_patch[key] * sum(
            plan.lattice.count(plan.fitted(box)) for box in boxes
        )

    def _rough(self, plan: Plan, box: Box, backend: Backend) -> Plan | None:
        """A much cheaper plan, or None if little of the exact one is left to fit."""
        origins = plan.lattice.origins(plan.fitted(box))
        missing = len(origins) - self._recall(self._key(plan, box, backend), origins, plan)[1].sum()
        if missing <= _COARSE_PATCHES // (8 if plan.model.paper else 1):
            return None
        steps = min(plan.params.refine_iterations, 2)
        quick = plan.params.replace(refine_iterations=steps, lambda_boundary=0, lambda_color=0)
        for stride in range(quick.stride, quick.patch_size + 1):
            plan = replace(plan, params=quick.replace(stride=stride, init_iterations=1))
            if plan.lattice.count(box) <= _COARSE_PATCHES:
                break
        return plan

    def _tile(self, plan: Plan, box: Box, backend: Backend) -> Tile:
        backend.check_cancelled()
        origins, key = plan.lattice.origins(plan.fitted(box)), self._key(plan, box, backend)
        table, found = self._recall(key, origins, plan)
        block = None
        if plan.params.detail or not found.all():
            block = plan.scaling.normalise(self.survey.source.read(plan.reach(box)))
        if block is not None and not found.all():
            found &= not consistency_rounds(plan.params)
            table[~found] = fresh = plan.fit(block, box, origins[~found], backend).table
            self._kept.append((key, np.ravel_multi_index(origins[~found].T, plan.shape), fresh))
            while sum(len(kept[1]) for kept in self._kept) > _KEPT_PATCHES:
                self._kept.popleft()
        return plan.finish(block, Fits(origins, table), box, backend)

    def _key(self, plan: Plan, box: Box, backend: Backend) -> Any:
        """Independent patches serve any box and stride; coupled ones only their own."""
        settings = fit_settings(plan.params)
        if consistency_rounds(settings):
            return settings, plan.levels, backend.name, plan.fitted(box)
        return settings.replace(stride=1), plan.levels, backend.name

    def _recall(self, key: Any, origins: np.ndarray, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """A table for these patches, and which of its rows are filled in."""
        table = np.empty((len(origins), 17 + 9 * self.survey.source.channels), np.float32)
        wanted, found = np.ravel_multi_index(origins.T, plan.shape), np.zeros(len(origins), bool)
        for kept_key, indices, rows in self._kept:
            if kept_key == key and indices[0] <= wanted[-1] and indices[-1] >= wanted[0]:
                places = np.searchsorted(indices, wanted).clip(max=len(indices) - 1)
                hits = np.flatnonzero(indices[places] == wanted)
                table[hits], found[hits] = rows[places[hits]], True
        return table, found
