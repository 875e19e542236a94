"""Least squares, total variation, and the paper's proximal method with the junction prior."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .. import solver
from ..recipe import Recipe
from ..series import Series
from ..solver import Iterate, Operator
from ..tilts.series import TiltSeries
from ..total_variation import TotalVariation
from ..wedge.model import Model
from .method import Method, Step, as_step, row_bytes

ITERATIONS = {"foj": 40, "tv": 40, "cgls": 8}
#: The junction prior's share is a power law of the series' noisiness, and total variation's weight
#: follows the noise. benchmarks/fit_priors.py fits them again.
BLEND_FACTOR = 0.25
BLEND_POWER = 0.45
TV_WEIGHT = 0.7


def halo_of(recipe: Recipe) -> int:
    return {"foj": recipe.params.patch_size + 3, "tv": 8}.get(recipe.method, 0)


class Descent(Method):
    def __init__(
        self, series: Series | TiltSeries, model: Model, recipe: Recipe, noise: float
    ) -> None:
        """`noise` is that of a pixel in the series' slabs."""
        self.iterations = recipe.iterations or ITERATIONS[recipe.method]
        self.halo = halo_of(recipe)
        self._series = series
        self._model = model
        self._recipe = recipe
        self._noise = noise

    @property
    def row_bytes(self) -> int:
        return row_bytes(self._model)

    def describe(self) -> str:
        return f"The prior's blend is {self._blend:.2f}." if self._recipe.method == "foj" else ""

    def steps(self, rows: slice) -> Iterator[Step]:
        projector = self._model.projector(rows.stop - rows.start)
        data = self._series.slab(rows)
        operator = Operator(projector.forward, projector.adjoint)
        if isinstance(self._series, TiltSeries):  # a residual of zero needs no weight going back
            measured = self._series.measured(rows)
            operator = Operator(lambda x: projector.forward(x) * measured, projector.adjoint)
            data *= measured
        for iterate in self._iterates(operator, data, rows.start):
            yield as_step(iterate, data, partial(self._model.inner, iterate.volume))

    def _iterates(self, operator: Operator, data: np.ndarray, first_row: int) -> Iterator[Iterate]:
        recipe = self._recipe
        compute = self._model.compute
        if recipe.method == "cgls":
            return solver.cgls(operator, data, self.iterations)
        if recipe.method == "foj":
            compute = replace(compute, memory=compute.memory // 4)
            prior = solver.junction_prior(self._blend, recipe.params, compute, (0, first_row, 0))
        else:  # the weight is the noise that one gradient step brings in
            noise = self._step * self._noise * math.sqrt(TV_WEIGHT * len(data))
            prior = TotalVariation(recipe.strength * noise)
        return solver.proximal_gradient(
            operator, data, prior, self._step, self.iterations, True, recipe.nonnegative
        )

    @property
    def _blend(self) -> float:
        """The junction prior's share of each iterate."""
        assert isinstance(self._series, Series)
        share = float(np.clip(BLEND_FACTOR * self._series.noisiness**BLEND_POWER, 0.04, 0.8))
        return min(share * self._recipe.strength, 1)

    @cached_property
    def _step(self) -> float:
        probe = self._model.projector(self._series.shape[1] if self._model.source_distance else 1)
        return 1 / Operator(probe.forward, probe.adjoint).norm_squared(probe.shape)
