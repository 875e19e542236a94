"""The steps of the `cell` method on one box: read both scales, fit them, and mix."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...junctions.backend import Backend
from ...junctions.lattice import Box, around, grown, holds, shape_of, whole
from ...junctions.levels import Levels
from ...junctions.model import Shape
from ...junctions.params import Params
from ..field_plan import FieldPlan, Fitter
from ..plan import LONGEST_SIDE, Plan, Reader
from ..survey import UNSCALED
from ..tiles import Block, Tile
from .fields import CoarseField, FineField, lightened
from .gaps import Gaps
from .loading import CHUNK, CHUNKS_AT_ONCE
from .mixing import Mixer
from .scales import CoarseScale, FineScale
from .survey import CellSurvey

#: Without a specimen, the threshold is that of about the strongest junction that noise makes.
_ALL_NOISE = 6.0
#: A tile's halo is about 22 coarse voxels wide, so tiles should be this many long.
_EFFICIENT_SIDE = 110


class Prepared(NamedTuple):
    """The data of both scales, ready to be fitted. No setting changes them."""

    coarse: Block
    gaps: Gaps | None
    fine: Block


@dataclass(frozen=True)
class CellPlan(Plan):
    shape: Shape
    params: Params
    coarse_scale: CoarseScale
    fine_scale: FineScale
    coarse_field: CoarseField
    fine_field: FineField
    mixer: Mixer

    @classmethod
    def of(cls, survey: CellSurvey, params: Params, backend: Backend) -> Self:
        grids = survey.grids
        tuning = survey.tuning
        has_specimen = survey.evidence.has_specimen
        coarse = params.replace(method="tuned", detail=0)
        fine = lightened(coarse)
        coarse_noise = tuning.coarse_noise if has_specimen else _ALL_NOISE
        fine_noise = tuning.fine_noise if has_specimen else _ALL_NOISE
        coarse_levels = Levels.measure(*survey.coarse_sample.fits(coarse, backend), coarse_noise)
        fine_levels = Levels.measure(*survey.fine_sample.fits(fine, backend), fine_noise)
        coarse_field = CoarseField(
            FieldPlan(grids.coarse.shape, coarse, UNSCALED, coarse_levels),
            params.detail * tuning.coarse_data,
        )
        fine_field = FineField(
            FieldPlan(grids.fine.shape, fine, UNSCALED, fine_levels),
            params.detail * tuning.fine_data,
            survey.fine_gains,
            grids.coarse,
            survey.least_density,
        )
        load = survey.coarse.load
        mixer = Mixer(
            grids, tuning, survey.spread, load.centre, survey.unit, has_specimen, load.known
        )
        scales = survey.coarse, survey.fine
        return cls(grids.native.shape, params, *scales, coarse_field, fine_field, mixer)

    @property
    def channels(self) -> int:
        return 1

    @property
    def efficient_side(self) -> int:
        grids = self.mixer.grids
        ratio = max(np.divide(grids.coarse.spacing, grids.native.spacing))
        return min(round(_EFFICIENT_SIDE * ratio), LONGEST_SIDE)

    def fine_needed(self, box: Box) -> Box:
        """The fine data that `box` is made from."""
        return self.fine_field.needed(self.mixer.fine_needed(box))

    def coarse_needed(self, box: Box) -> Box:
        """The coarse data that `box` is made from."""
        return around(
            self.coarse_field.plan.covered(self.mixer.coarse_needed(box)),
            self.fine_field.coarse_needed(self.mixer.fine_needed(box)),
        )

    def reach(self, box: Box) -> Box:
        return self.coarse_scale.load.reach(self.coarse_scale.loaded(self.coarse_needed(box)))

    def patches(self, box: Box) -> int:
        coarse = self.coarse_field.plan.patches(self.mixer.coarse_needed(box))
        return coarse + self.fine_field.plan.patches(self.mixer.fine_needed(box)) // 2

    def memory(self, box: Box) -> int:
        def voxels(part: Box) -> int:
            return math.prod(shape_of(part))

        coarse = voxels(self.coarse_scale.loaded(self.coarse_needed(box)))
        fine = voxels(self.fine_scale.filter.reach(self.fine_needed(box)))
        chunks = min(voxels(self.reach(box)), CHUNKS_AT_ONCE * math.prod(CHUNK))
        return 24 * coarse + 16 * fine + 8 * voxels(box) + 18 * chunks + 400 * self.patches(box)

    def denoise(self, read: Reader, box: Box, backend: Backend) -> Tile:
        return self.finish(read, self.prepare(read, box, backend), box, backend)

    def sketch(self, read: Reader, box: Box, backend: Backend) -> Tile:
        """A quick, rough picture: the coarse scale, fitted lightly as if nothing lay around it."""
        area = grown(self.mixer.coarse_needed(box), 1, self.mixer.grids.coarse.shape)
        field = self.coarse_field
        local = whole(shape_of(area))
        loaded = self.coarse_scale.load(read, area, backend).values.values
        data = Block(local, backend.convolve(loaded, self.coarse_scale.filter.terms, local))
        light = replace(field.plan, shape=shape_of(area), params=lightened(field.plan.params))
        density, steps = replace(field, plan=light)(data, local, backend, FieldPlan.fit)
        coarse = density._replace(box=area), steps._replace(box=area)
        return self.mixer(read, None, coarse, None, box, backend)

    def is_prepared(self, data: Prepared, box: Box) -> bool:
        has_coarse = holds(data.coarse.box, self.coarse_needed(box))
        return has_coarse and holds(data.fine.box, self.fine_needed(box))

    def prepare(self, read: Reader, box: Box, backend: Backend) -> Prepared:
        coarse, gaps = self.coarse_scale.read(read, self.coarse_needed(box), backend)
        fine = self.fine_scale.read(read, self.fine_needed(box), gaps, backend)
        return Prepared(coarse, gaps, fine)

    def finish(
        self, read: Reader, data: Prepared, box: Box, backend: Backend, fit: Fitter = FieldPlan.fit
    ) -> Tile:
        """Fit and mix. The input is read again only for its padding."""
        coarse = self.coarse_field(data.coarse, self.mixer.coarse_needed(box), backend, fit)
        fine = self.fine_field(data.fine, data.coarse, self.mixer.fine_needed(box), backend, fit)
        return self.mixer(read, data.gaps, coarse, fine, box, backend)
