"""Small parts of a volume, again and again, with the work kept between requests."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import accumulate
from time import perf_counter

import numpy as np

from ..junctions.backend import Backend
from ..junctions.lattice import Box, box_between, corner, grown, shape_of
from ..junctions.params import Params, fit_settings
from ..junctions.variants import variant_of
from .cell.kept_loads import KeepingLoader
from .cell.plan import CellPlan, Prepared
from .field_plan import FieldPlan
from .kept_fits import KeptFits
from .plan import Plan
from .planner import Planner
from .tiles import Block, Tile, nearest_first, split

#: A rough picture has at most this many patches.
_ROUGH_PATCHES = 9000
#: A view appears in parts of about this many voxels.
_TILE_VOXELS = 400**2
#: A forecast times this many patches.
_TIMED_PATCHES = 8000
#: Filtered data of earlier boxes are kept up to this size, since working ahead uses others.
_PREPARED_VOXELS = 60_000_000
#: In the input's voxels.
_ROOM_FOR_LARGER_PATCHES = 14


class Previewer:
    """Previews of one volume. Use it from one thread at a time."""

    def __init__(self, planner: Planner) -> None:
        self.planner = planner
        self._kept = KeptFits()
        self._coarse_load: KeepingLoader | None = None
        self._prepared: list[Prepared] = []  # the last one used comes first
        self._seconds_a_patch: dict[Hashable, float] = {}

    def rough(self, box: Box, params: Params, backend: Backend) -> Iterator[Tile]:
        """A quick picture of `box`; no tiles if the exact one is nearly as quick."""
        if params.method == "cell":
            cell = self._cell_plan(params, backend)
            coarse_box = cell.mixer.coarse_needed(box)
            if self._missing(cell.coarse_field.plan, coarse_box, backend) > _ROUGH_PATCHES:
                yield cell.sketch(self.planner.source.read, box, backend)
            return
        plan = FieldPlan.of(self.planner.survey, params.replace(detail=0), backend)
        cheaper = self._cheaper(plan, box, backend)
        if cheaper or params.detail:
            for part in parts_of_view(box, params):
                yield self._field_tile(cheaper or plan, part, backend)

    def exact(self, box: Box, params: Params, backend: Backend) -> Tile:
        """A tile that equals a full run's."""
        if params.method == "cell":
            plan = self._cell_plan(params, backend)
            prepared = self._prepared_for(plan, box, backend)
            return plan.finish(self.planner.source.read, prepared, box, backend, self._kept.fit)
        return self._field_tile(FieldPlan.of(self.planner.survey, params, backend), box, backend)

    def load_ahead(self, backend: Backend) -> None:
        """Use idle time to read what previews of other places will need."""
        if self._coarse_load is not None:
            self._coarse_load.load_ahead(self.planner.source.read, backend)

    def prepare_ahead(self, box: Box, params: Params, backend: Backend) -> None:
        """Use idle time to filter what `box` will need under other settings."""
        if params.method == "cell":
            plan = self._cell_plan(params, backend)
            self._prepared_for(plan, grown(box, _ROOM_FOR_LARGER_PATCHES, plan.shape), backend)

    def seconds(self, plan: Plan, boxes: list[Box], backend: Backend) -> float:
        """How long these tiles will take, from timing a small one at the volume's centre."""
        key = fit_settings(plan.params), bool(plan.params.detail), backend.name
        if key not in self._seconds_a_patch:
            patches = _TIMED_PATCHES // variant_of(plan.params).relative_cost
            long_axes = max(sum(length > 16 for length in plan.shape), 2)
            side = int(plan.params.stride * patches ** (1 / long_axes))
            size = np.minimum(plan.shape, max(side, plan.efficient_side // 2))
            box = box_between((plan.shape - size) // 2, (plan.shape + size) // 2)
            raw = Block(plan.reach(box), np.array(self.planner.source.read(plan.reach(box))))
            start = perf_counter()
            plan.denoise(raw.over, box, backend)
            self._seconds_a_patch[key] = (perf_counter() - start) / plan.patches(box)
        return self._seconds_a_patch[key] * sum(map(plan.patches, boxes))

    def _cheaper(self, plan: FieldPlan, box: Box, backend: Backend) -> FieldPlan | None:
        """A much cheaper plan, or None if little of the exact one is left to fit."""
        few = _ROUGH_PATCHES // variant_of(plan.params).relative_cost
        if self._missing(plan, box, backend) <= few:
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

    def _prepared_for(self, plan: CellPlan, box: Box, backend: Backend) -> Prepared:
        known = (data for data in self._prepared if plan.is_prepared(data, box))
        prepared = next(known, None) or plan.prepare(self.planner.source.read, box, backend)
        others = [data for data in self._prepared if data is not prepared]
        sizes = accumulate(data.fine.values.size + data.coarse.values.size for data in others)
        self._prepared = [prepared, *others[: sum(size < _PREPARED_VOXELS for size in sizes)]]
        return prepared

    def _field_tile(self, plan: FieldPlan, box: Box, backend: Backend) -> Tile:
        backend.check_cancelled()
        origins = plan.origins(box)
        fits, found = self._kept.recall(plan, box, origins, backend)
        read = self.planner.source.read
        block = None
        if plan.params.detail or not found.all():
            block = plan.read(read, box)
            fits = self._kept.fit(plan, block, box, origins, backend)
        return plan.with_padding(plan.finish(block, fits, box, backend), read)


def parts_of_view(box: Box, params: Params) -> list[Box]:
    """From the centre outward. The cell method's halo is too wide for a view to be divided."""
    if params.method == "cell":
        return [box]
    side = math.isqrt(_TILE_VOXELS // min(min(shape_of(box)), 2))
    middle = corner(box) + np.array(shape_of(box)) / 2
    return nearest_first(split(box, (side,) * 3), middle.tolist(), 0)
