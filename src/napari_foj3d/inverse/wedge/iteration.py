"""The iteration: step to the data, keep the junctions that stand above the noise, and repeat."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...junctions.backend import Backend
from ...junctions.fits import Fits
from ...junctions.lattice import Box, whole
from ...junctions.levels import Levels
from ...junctions.params import Params
from ...pipeline.denoising import denoise_box
from ...pipeline.field_plan import FieldPlan
from ...pipeline.source import Source
from ...pipeline.survey import UNSCALED, Scaling, Survey
from ...pipeline.tiles import Block, Tile
from ..solver import PRIOR, Iterate, norm
from ..tilts.images import smooth_part
from .model import Model, Weighting
from .survey import Band, TiltSurvey

#: The steps reach this many times as far as the specimen's spectrum does. A junction must explain
#: this many times as much as a quiet one does in noise. This share of the noise is taken off each
#: voxel that stands above the ice. benchmarks/fit_priors.py searches around all three.
REACH = 1.2
THRESHOLD = 3.5
ICE_MARGIN = 0.2
#: In clean data, streaks count as noise of this share of the volume's deviation.
_STREAKS = 0.15
#: With momentum, steps stay stable while they overshoot no frequency by more than this.
_MOST_OVERSHOOT = 1.2
#: So large a misfit counts as usual that all patches weigh the same.
_ANY_MISFIT = 1e12
_SAMPLE_SIDE = 48


@dataclass(frozen=True, eq=False)
class Iteration:
    model: Model
    params: Params
    reach: float
    step: float
    noise: float  # the deviation that one step brings into a voxel
    levels: Levels  # in units of that noise
    gradient_width: float | None  # of what was taken from the views as their background
    #: 1 or -1 if densities have only that sign, since nothing is lighter than the ice; else 0.
    sign: int = 0

    @classmethod
    def of(
        cls, model: Model, band: Band, survey: TiltSurvey, params: Params, strength: float
    ) -> Self:
        """`band` holds the model's views."""
        reach = REACH * survey.reach
        coarse = survey.coarse
        weighting = Weighting(model, band.data.shape[1], reach)
        step = min(_MOST_OVERSHOOT / _largest_gain(Weighting(model, 1, reach)), 1)
        white = np.random.default_rng(0).standard_normal(band.data.shape, np.float32)
        grain = model.inner(weighting(white))
        spread = float(model.inner(weighting(*band)).std())
        noise = step * max(survey.noise * float(grain.std()), _STREAKS * spread, 1e-12)
        quiet = _quiet_energy(grain / (grain.std() or 1), params, model)
        threshold = strength * THRESHOLD * quiet * params.strength / PRIOR.strength
        width = coarse.series.gradient_width
        return cls(
            model,
            params.replace(strength=1, detail=0),
            reach,
            step,
            noise,
            Levels(threshold, gate=0.3 * threshold, residual=_ANY_MISFIT),
            width and width / coarse.factor,
        )

    def run(self, band: Band, first_row: int, iterations: int) -> Iterator[Iterate]:
        """From zero, with momentum. The residual is extrapolated with the volume."""
        weighting = Weighting(self.model, band.data.shape[1], self.reach)
        phases = np.random.default_rng(0).integers(self.params.stride, size=(iterations, 3))
        volume = ahead = np.zeros((), np.float32)
        residual = residual_ahead = band.data
        for iteration, phase in enumerate(phases + (0, first_row, 0), 1):
            ahead = ahead + weighting(np.float32(self.step) * residual_ahead, band.measured)
            latest = self._above_ice(self._junctions(ahead, tuple(phase.tolist())))
            latest_residual = band.data - self.as_seen(weighting.projector.forward(latest))
            push = np.float32((iteration - 1) / (iteration + 2))
            ahead = latest - volume
            update_norm = norm(ahead)
            ahead *= push
            ahead += latest
            residual_ahead = latest_residual + push * (latest_residual - residual)
            volume = latest
            residual = latest_residual
            yield Iterate(volume, iteration, update_norm, norm(residual * band.measured))

    def as_seen(self, projections: np.ndarray) -> np.ndarray:
        """Densities of one sign have a mean, which the views lost with their background."""
        if self.sign and self.gradient_width:
            return projections - smooth_part(projections, self.gradient_width)
        return projections

    def _junctions(self, volume: np.ndarray, phase: tuple[int, ...]) -> np.ndarray:
        scaling = Scaling(UNSCALED.centre, self.noise * UNSCALED.span)
        plan = _VolumeOnly(volume.shape, self.params, scaling, self.levels, phase=phase)
        compute = replace(self.model.compute, memory=self.model.compute.memory // 4)
        return denoise_box(Source.of(volume), plan, whole(volume.shape), compute)[0][0]

    def _above_ice(self, volume: np.ndarray) -> np.ndarray:
        if self.sign:
            volume -= np.float32(self.sign * ICE_MARGIN * self.noise)
            (np.maximum if self.sign > 0 else np.minimum)(volume, 0, out=volume)
        return volume


class _VolumeOnly(FieldPlan):
    """Does not finish the boundary map, which nobody reads here."""

    def finish(self, block: Block | None, fits: Fits, box: Box, backend: Backend) -> Tile:
        maps = self.field.average(fits, box, backend)
        return Tile(box, self.scaling.restore(maps[:-1]), maps[-1])


def _largest_gain(weighting: Weighting) -> float:
    """Of a projection and its weighted back-projection, by power iteration."""
    projector = weighting.projector
    vector = np.random.default_rng(0).standard_normal(projector.shape, np.float32)
    for _ in range(8):
        vector = weighting(projector.forward(vector / np.float32(norm(vector))))
    return norm(vector)


def _quiet_energy(grain: np.ndarray, params: Params, model: Model) -> float:
    """The 20th percentile of what junctions explain in the middle of a volume of noise."""
    middle = tuple(
        slice(max((n - _SAMPLE_SIDE) // 2, 0), (n + _SAMPLE_SIDE) // 2) for n in grain.shape
    )
    block = np.ascontiguousarray(grain[middle])
    sample = Survey(block.shape, UNSCALED, [block[None]], [np.ones(block.shape, bool)])
    explained = sample.fits(params, model.compute.main_backend())[1].explained
    return float(np.percentile(explained, 20)) if len(explained) else 0.0
