"""The ways to make a slab of the volume from the same rows of the images."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..execution.executor import Executor
from ..junctions.backend import Backend
from . import solver
from .bands import Band
from .geometry import Geometry
from .projection import filtered_back_projection
from .settings import ReconstructionSettings
from .solver import Iterate, Operator, norm
from .total_variation import TotalVariation

#: The working memory for each voxel that is solved for, and each pixel of the images.
BYTES_A_VOXEL = 44
BYTES_A_PIXEL = 40


class SlabIterate(NamedTuple):
    iteration: int
    update: float  # the update's norm over the volume's
    misfit: float  # the residual's norm over the data's
    volume: Callable[[], np.ndarray]  # makes the box's rows, in the unit of the images' slabs


class Method(ABC):
    """It holds none of the images, so that a cluster can run it."""

    iterations = 1
    halo = 0  # the rows that a slab needs at each side; a parallel beam's rows are independent
    row_step = 1  # slabs begin at multiples of this

    @property
    @abstractmethod
    def row_bytes(self) -> int:
        """The working memory for each row of a slab."""

    @abstractmethod
    def steps(self, band: Band, first_row: int, backend: Backend) -> Iterator[SlabIterate]:
        """From the images' rows from `first_row` on. The last one is the result."""

    def describe(self) -> str:
        """What was chosen from the data, if anything, as a sentence."""
        return ""


def row_bytes(geometry: Geometry) -> int:
    depth, width = geometry.section
    return BYTES_A_VOXEL * depth * width + BYTES_A_PIXEL * len(geometry.angles) * geometry.width


def as_step(iterate: Iterate, data: np.ndarray, volume: Callable[[], np.ndarray]) -> SlabIterate:
    update = iterate.update_norm / (norm(iterate.volume) or 1)
    return SlabIterate(iterate.iteration, update, iterate.misfit / (norm(data) or 1), volume)


#: A fiducial begins at this share of the densest one's density, and its rays stay below that.
_FIDUCIAL_EDGE = 0.2
_ROWS_AT_ONCE = 32


@dataclass
class BackProjection(Method):
    box: Geometry
    goes_on: bool  # whether the specimen goes on beyond the images

    @property
    def row_bytes(self) -> int:
        return row_bytes(self.box)

    def steps(self, band: Band, first_row: int, backend: Backend) -> Iterator[SlabIterate]:
        projector = self.box.projector(band.data.shape[1], backend)
        volume = filtered_back_projection(projector, band.data, self.goes_on)
        yield SlabIterate(1, 1.0, math.nan, lambda: volume)


def add_fiducials(
    volume: np.ndarray, shadows: np.ndarray, density: float, box: Geometry, backend: Backend
) -> None:
    """Put the fiducials, but not their rays, into a slab that was made without their shadows."""
    edge = _FIDUCIAL_EDGE * density
    shadowed = np.flatnonzero(shadows.any(axis=(0, 2)))
    for first in range(0, len(shadowed), _ROWS_AT_ONCE):
        part = shadowed[first : first + _ROWS_AT_ONCE]
        fiducials = filtered_back_projection(box.projector(len(part), backend), shadows[:, part])
        z, y, x = np.nonzero(fiducials > edge if edge > 0 else fiducials < edge)
        volume[z, part[y], x] += fiducials[z, y, x]


# Least squares, total variation, and the paper's proximal method with the junction prior


ITERATIONS = {"foj": 40, "tv": 40, "cgls": 8}
#: The junction prior's share is a power law of the series' noisiness, and total variation's weight
#: follows the noise. benchmarks/fit_priors.py fits them again.
BLEND_FACTOR = 0.25
BLEND_POWER = 0.45
TV_WEIGHT = 0.7


def halo_of(settings: ReconstructionSettings) -> int:
    return {"foj": settings.prior.patch_size + 3, "tv": 8}.get(settings.method, 0)


class Descent(Method):
    def __init__(
        self,
        geometry: Geometry,
        settings: ReconstructionSettings,
        noise: float,
        noisiness: float,
        prior_memory: int,
    ) -> None:
        """`noise` is that of a pixel in a slab, and `noisiness` a `CtScan`'s."""
        self.iterations = settings.iterations or ITERATIONS[settings.method]
        self.halo = halo_of(settings)
        self._geometry = geometry
        self._settings = settings
        self._noise = noise
        self._prior_memory = prior_memory
        share = float(np.clip(BLEND_FACTOR * noisiness**BLEND_POWER, 0.04, 0.8))
        #: The junction prior's share of each iterate.
        self._blend = min(share * settings.strength, 1)
        self._step = 0.0

    @property
    def row_bytes(self) -> int:
        return row_bytes(self._geometry)

    def describe(self) -> str:
        return f"The prior's blend is {self._blend:.2f}." if self._settings.method == "foj" else ""

    def steps(self, band: Band, first_row: int, backend: Backend) -> Iterator[SlabIterate]:
        projector = self._geometry.projector(band.data.shape[1], backend)
        # A residual of zero needs no weight going back.
        operator = Operator(lambda x: projector.forward(x) * band.measured, projector.adjoint)
        data = band.data * band.measured
        for iterate in self._iterates(operator, data, first_row, backend):
            yield as_step(iterate, data, partial(self._geometry.inner, iterate.volume))

    def _iterates(
        self, operator: Operator, data: np.ndarray, first_row: int, backend: Backend
    ) -> Iterator[Iterate]:
        settings = self._settings
        if settings.method == "cgls":
            return solver.cgls(operator, data, self.iterations)
        if (
            not self._step
        ):  # a cone beam has only one slab, and all rows of a parallel one are alike
            probe = self._geometry.projector(
                data.shape[1] if settings.source_distance else 1, backend
            )
            self._step = 1 / Operator(probe.forward, probe.adjoint).norm_squared(probe.shape)
        if settings.method == "foj":
            executor = Executor.inside_tile(backend, self._prior_memory)
            prior = solver.junction_prior(self._blend, settings.prior, executor, (0, first_row, 0))
        else:  # the weight is the noise that one gradient step brings in
            noise = self._step * self._noise * math.sqrt(TV_WEIGHT * len(data))
            prior = TotalVariation(settings.strength * noise)
        return solver.proximal_gradient(
            operator, data, prior, self._step, self.iterations, True, settings.nonnegative
        )
