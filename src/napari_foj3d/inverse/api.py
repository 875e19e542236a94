"""From projections to a volume, by any of four methods, in slabs along the tilt axis."""

import math
import warnings
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..errors import InputError
from ..junctions.params import Params
from ..pipeline.run import Compute
from ..pipeline.source import Array
from ..pipeline.tiles import format_bytes, parse_memory, split
from . import solver
from .projection import Projector
from .projection.filtered import filtered_back_projection
from .series import Series
from .solver import Iterate, Operator

#: Each method's default number of iterations.
METHODS = {"foj": 40, "tv": 40, "cgls": 8, "fbp": 1}
#: The junction prior's share is a power law of the series' noisiness, and total variation's weight
#: follows the noise. benchmarks/fit_priors.py fits them again.
BLEND_FACTOR, BLEND_POWER, TV_WEIGHT = 0.25, 0.45, 0.7
_BYTES_A_VOXEL, _BYTES_A_PIXEL, _THINNEST_SLAB = 44, 40, 8


def reconstruct(
    projections: Array,
    angles: Any,
    *,
    method: Literal["foj", "tv", "cgls", "fbp"] = "foj",
    thickness: int | None = None,
    source_distance: float | None = None,
    binning: int = 1,
    iterations: int | None = None,
    strength: float = 1.0,
    nonnegative: bool = False,
    subtract_background: bool = True,
    params: Params | None = None,
    device: str = "auto",
    backend: str = "auto",
    max_memory: int | str | None = None,
) -> np.ndarray:
    """A float32 volume (z, y, x) from aligned projections (view, y, x), in their polarity.

    Parameters
    ----------
    angles
        Degrees about the y axis, one for each view, in the hand that `Projector` states.
    method
        The junction prior, total variation, least squares, or filtered back-projection.
    thickness, source_distance
        In pixels before binning. The volume is as thick as it is wide by default, and the beam
        is parallel unless the source has a distance from the axis.
    strength
        Scales the weight of the prior, which is chosen from the noise in the projections.
    nonnegative
        For line integrals in which the specimen is bright.
    subtract_background
        Take each view's offset from its edges. Turn it off for true line integrals.
    params
        The junction update of each iteration.
    """
    recipe = Recipe(
        method, thickness, source_distance, binning, iterations, strength, nonnegative,
        subtract_background, params or solver.PRIOR,
    )  # fmt: skip
    job = Reconstruction(
        projections, angles, recipe, Compute(device, backend, parse_memory(max_memory))
    )
    volume = np.zeros(job.shape, np.float32)
    for _ in job.run(volume):
        pass
    return volume


@dataclass(frozen=True)
class Recipe:
    """The arguments of `reconstruct` that decide its result."""

    method: str = "foj"
    thickness: int | None = None
    source_distance: float | None = None
    binning: int = 1
    iterations: int | None = None
    strength: float = 1.0
    nonnegative: bool = False
    subtract_background: bool = True
    params: Params = solver.PRIOR

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}; choose from {', '.join(METHODS)}")
        for name in "thickness", "source_distance", "binning", "iterations", "strength":
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be above zero, not {value}")

    def values(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value is not None}
        prior = given.pop("params").model_dump(exclude={"method"}) if self.method == "foj" else {}
        given.pop("params", None)
        return given | {f"prior_{name}": value for name, value in prior.items()}


class Progress(NamedTuple):
    done: float
    iteration: int  # within the slab
    update: float  # the update's norm over the volume's
    misfit: float  # the residual's norm over the data's


class Reconstruction:
    """A checked problem, with its `shape`, ready to `run`."""

    def __init__(self, projections: Array, angles: Any, recipe: Recipe, compute: Compute) -> None:
        self.angles, self.compute = np.atleast_1d(angles), compute
        self.series = Series(projections, recipe.binning, recipe.subtract_background)
        views, height, width = self.series.shape
        if len(self.angles) != views:
            raise InputError(f"there are {len(self.angles)} angles for {views} projections")
        iterations = 1 if recipe.method == "fbp" else recipe.iterations or METHODS[recipe.method]
        self.recipe = replace(recipe, iterations=iterations)
        # Rows are independent in a parallel beam; only a prior reaches across them.
        self._halo = {"foj": recipe.params.patch_size + 3, "tv": 8}.get(recipe.method, 0)
        least = height if recipe.source_distance else min(height, 2 * self._halo + _THINNEST_SLAB)
        depth = (
            width
            if recipe.thickness is None
            else max(round(recipe.thickness / self.series.factors[0]), 1)
        )
        room = int(
            (0.75 * compute.memory / (least * width) - _BYTES_A_PIXEL * views) / _BYTES_A_VOXEL
        )
        row_bytes = width * (_BYTES_A_VOXEL * depth + _BYTES_A_PIXEL * views)
        if depth > room:
            needed = format_bytes(least * row_bytes / 0.7)
            if recipe.thickness or room < width / 4:
                raise InputError(
                    f"this needs a memory budget of {needed}: raise it, bin, or go thinner"
                )
            warnings.warn(
                f"making the volume {room} voxels thick; {width} would need {needed}", stacklevel=2
            )
            depth, row_bytes = room, width * (_BYTES_A_VOXEL * room + _BYTES_A_PIXEL * views)
        self.shape = depth, height, width
        rows = max(int(0.75 * compute.memory / row_bytes), least)
        self._slabs = split(
            (slice(0, height),), [height if rows >= height else rows - 2 * self._halo]
        )
        self._projector(height if recipe.source_distance else 1)  # checks the geometry

    @property
    def blend(self) -> float:
        """The junction prior's share of each iterate."""
        share = float(np.clip(BLEND_FACTOR * self.series.noisiness**BLEND_POWER, 0.04, 0.8))
        return min(share * self.recipe.strength, 1)

    def run(self, volume: Array, live: bool = False) -> Generator[Progress, None, None]:
        """Fill in `volume`: after each slab, or if `live` after each iteration."""
        height, step = self.shape[1], None
        middle_first = sorted(
            self._slabs, key=lambda slab: abs(slab[0].start + slab[0].stop - height)
        )
        for index, (rows,) in enumerate(middle_first):
            held = slice(max(rows.start - self._halo, 0), min(rows.stop + self._halo, height))
            data, projector = self.series.slab(held), self._projector(held.stop - held.start)
            if step is None and self.recipe.method in ("foj", "tv"):
                probe = projector if self.recipe.source_distance else self._projector(1)
                step = 1 / Operator(probe.forward, probe.adjoint).norm_squared(probe.shape)
            for it in self._iterates(projector, data, step or 0, held.start):
                self.compute.check_cancelled()
                share = it.iteration / (self.recipe.iterations or 1)
                if live or share == 1:
                    inner = it.volume[:, rows.start - held.start : rows.stop - held.start]
                    volume[:, rows] = inner * np.float32(self.series.scale)
                update, misfit = (
                    it.update_norm / (solver.norm(it.volume) or 1),
                    it.misfit / (solver.norm(data) or 1),
                )
                yield Progress((index + share) / len(self._slabs), it.iteration, update, misfit)

    def _projector(self, rows: int) -> Projector:
        distance = self.recipe.source_distance
        return Projector(
            self.angles,
            (self.shape[0], rows, self.shape[2]),
            source_distance=distance and distance / self.series.factors[0],
            device=self.compute.device,
            backend=self.compute.backend,
        )

    def _iterates(
        self, projector: Projector, data: np.ndarray, step: float, first_row: int
    ) -> Iterator[Iterate]:
        recipe, operator = self.recipe, Operator(projector.forward, projector.adjoint)
        iterations, prior = recipe.iterations or 1, None
        if recipe.method == "foj":
            compute = replace(self.compute, memory=self.compute.memory // 4)
            prior = solver.junction_prior(self.blend, recipe.params, compute, (0, first_row, 0))
        elif recipe.method == "tv":  # the weight is the noise that one gradient step brings in
            from .total_variation import TotalVariation

            prior = TotalVariation(
                recipe.strength * step * self.series.noise * math.sqrt(TV_WEIGHT * len(data))
            )
        if prior is not None:
            return solver.proximal_gradient(
                operator, data, prior, step, iterations, True, recipe.nonnegative
            )
        if recipe.method == "cgls":
            steps = solver.cgls(operator, data, iterations)
        else:
            volume = filtered_back_projection(projector, data)
            steps = iter(
                [
                    Iterate(
                        volume,
                        1,
                        solver.norm(volume),
                        solver.norm(projector.forward(volume) - data),
                    )
                ]
            )
        return (
            (it._replace(volume=np.maximum(it.volume, 0)) for it in steps)
            if recipe.nonnegative
            else steps
        )
