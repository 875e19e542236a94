"""Small parts of a volume, again and again, with the work kept between requests."""

import math
import time
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from ..junctions.backend import Backend
from ..junctions.lattice import Box, box_between, corner, shape_of
from ..junctions.model import Fits
from ..junctions.params import Params, fit_settings
from .cell.kept_loads import KeepingLoader
from .cell.plan import CellPlan, Prepared
from .field_plan import FieldPlan
from .kept_fits import KeptFits
from .plan import Plan
from .planner import Planner
from .tiles import Block, Tile, nearest_first, split

_ROUGH_PATCHES, _TILE_VOXELS, _TIMED_PATCHES = 9000, 400**2, 8000


class Previewer:
    """Previews of one volume. Use it from one thread at a time."""

    def __init__(self, planner: Planner) -> None:
        self.planner = planner
        self._kept = KeptFits()
        self._coarse_load: KeepingLoader | None = None
        self._prepared: Prepared | None = None
        self._seconds_a_patch: dict[Hashable, float] = {}

    def refine(self, box: Box, params: Params, backend: Backend) -> Iterator[Tile]:
        """A rough picture of `box` at once, then tiles that equal a full run's, from the centre."""
        passes = self._cell_passes if params.method == "cell" else self._field_passes
        return passes(box, params, backend)

    def _cell_passes(self, box: Box, params: Params, backend: Backend) -> Iterator[Tile]:
        plan = self._cell_plan(params, backend)
        to_fit = self._missing(plan.coarse_field.plan, plan.mixer.coarse_needed(box), backend)
        if to_fit > _ROUGH_PATCHES:
            yield plan.sketch(self.planner.source.read, box, backend)
        yield self._cell_tile(plan, box, backend)

    def _field_passes(self, box: Box, params: Params, backend: Backend) -> Iterator[Tile]:
        plan = FieldPlan.of(self.planner.survey, params.replace(detail=0), backend)
        side = math.isqrt(_TILE_VOXELS // min(shape_of(box)))
        middle = corner(box) + np.array(shape_of(box)) / 2
        parts = nearest_first(split(box, (max(side, 64),) * 3), middle.tolist(), 0)
        rough = self._rough(plan, box, backend)
        if rough or params.detail:
            yield from (self._field_tile(rough or plan, part, backend) for part in parts)
        yield from (self.exact(part, params, backend) for part in parts)

    def exact(self, box: Box, params: Params, backend: Backend) -> Tile:
        if params.method == "cell":
            return self._cell_tile(self._cell_plan(params, backend), box, backend)
        return self._field_tile(FieldPlan.of(self.planner.survey, params, backend), box, backend)

    def load_ahead(self, backend: Backend) -> None:
        """Use idle time to read what previews of other places will need."""
        if self._coarse_load is not None:
            self._coarse_load.load_ahead(self.planner.source.read, backend)

    def seconds(self, plan: Plan, boxes: list[Box], backend: Backend) -> float:
        """How long these tiles will take, from timing a small one at the volume's centre."""
        key = fit_settings(plan.params), bool(plan.params.detail), backend.name
        if key not in self._seconds_a_patch:
            patches = _TIMED_PATCHES // (8 if plan.params.method == "paper" else 1)
            long_axes = np.count_nonzero(np.array(plan.shape) > 16).clip(2)
            side = int(plan.params.stride * patches ** (1 / long_axes))
            size = np.minimum(plan.shape, max(side, plan.efficient_side // 2))
            box = box_between((plan.shape - size) // 2, (plan.shape + size) // 2)
            raw = Block(plan.reach(box), np.array(self.planner.source.read(plan.reach(box))))
            start = time.perf_counter()
            plan.denoise(raw.over, box, backend)
            self._seconds_a_patch[key] = (time.perf_counter() - start) / plan.patches(box)
        return self._seconds_a_patch[key] * sum(map(plan.patches, boxes))

    def _rough(self, plan: FieldPlan, box: Box, backend: Backend) -> FieldPlan | None:
        """A much cheaper plan, or None if little of the exact one is left to fit."""
        if self._missing(plan, box, backend) <= _ROUGH_PATCHES // (8 if plan.model.paper else 1):
            return None
        steps = min(plan.params.refine_iterations, 2)
        quick = plan.params.replace(refine_iterations=steps, lambda_boundary=0, lambda_color=0)
        for stride in range(quick.stride, quick.patch_size + 1):
            plan = replace(plan, params=quick.replace(stride=stride, init_iterations=1))
            if plan.lattice.count(box) <= _ROUGH_PATCHES:
                break
        return plan

    def _missing(self, plan: FieldPlan, box: Box, backend: Backend) -> int:
        """How many of the patches of `box` have no kept fit."""
        found = self._kept.recall(plan, box, plan.origins(box), backend)[1]
        return int(np.count_nonzero(~found))

    def _cell_plan(self, params: Params, backend: Backend) -> CellPlan:
        plan = CellPlan.of(self.planner.cell_survey(backend), params, backend)
        self._coarse_load = self._coarse_load or KeepingLoader.like(plan.coarse_scale.load)
        return replace(plan, coarse_scale=replace(plan.coarse_scale, load=self._coarse_load))

    def _cell_tile(self, plan: CellPlan, box: Box, backend: Backend) -> Tile:
        read = self.planner.source.read
        if self._prepared is None or not plan.is_prepared(self._prepared, box):
            self._prepared = plan.prepare(read, box, backend)
        return plan.finish(read, self._prepared, box, backend, self._kept.fit)

    def _field_tile(self, plan: FieldPlan, box: Box, backend: Backend) -> Tile:
        backend.check_cancelled()
        origins = plan.origins(box)
        table, found = self._kept.recall(plan, box, origins, backend)
        if found.all() and not plan.params.detail:  # then the input need not be read
            return plan.finish(None, Fits(origins, table), box, backend)
        block = plan.read(self.planner.source.read, box)
        return plan.finish(block, self._kept.fit(plan, block, box, origins, backend), box, backend)
