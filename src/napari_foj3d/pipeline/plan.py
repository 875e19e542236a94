"""How any box of one volume is denoised. A voxel's result does not depend on the box."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import InputError
from ..junctions import field
from ..junctions.backend import Backend
from ..junctions.detail import Blocks, block_lattice
from ..junctions.lattice import Box, Lattice, box_between, corner, grown, shape_of, within
from ..junctions.model import Fits, Model, Shape
from ..junctions.params import Params
from .survey import Scaling, Survey
from .tiles import Tile, format_bytes, split

#: Larger tiles would save under a tenth of the work, and lose more of it when a run is killed.
LONGEST_SIDE = 320


@dataclass(frozen=True)
class Plan:
    """The settings and the measurements of one run: small, and all that a worker needs."""

    shape: Shape
    params: Params
    scaling: Scaling
    levels: field.Levels
    noise: np.ndarray | None  # for the detail stage
    phase: Shape = (0, 0, 0)  # of the lattice

    @classmethod
    def of(cls, survey: Survey, params: Params, backend: Backend) -> Self:
        noise = survey.noise_spectrum(backend) if params.detail else None
        levels = survey.levels(params, backend)
        return cls(survey.source.shape, params, survey.scaling, levels, noise)

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.shape, self.params.patch_size, self.params.stride, self.phase)

    @property
    def model(self) -> Model:
        return Model.of(self.params, self.lattice.patch)

    def rendered(self, box: Box) -> Box:
        """Where the junctions' result is needed to finish `box`."""
        return (
            block_lattice(self.shape, self.params.stride).extent(box) if self.params.detail else box
        )

    def fitted(self, box: Box) -> Box:
        """The patches that touch this take part in finishing `box`."""
        box = self.rendered(box)
        for _ in range(field.consistency_rounds(self.params)):
            box = self.lattice.extent(box)
        return box

    def reach(self, box: Box) -> Box:
        """The input that `box` depends on; the last voxel is for filling in a NaN."""
        return grown(self.lattice.extent(self.fitted(box)), 1, self.shape)

    def denoise(self, raw: np.ndarray, box: Box, backend: Backend) -> Tile:
        """Finish `box` from `raw`, the input over its reach."""
        first = raw[:, :1, :1, :1]
        if np.isfinite(first).all() and (raw[:, -1] == first[:, 0]).all() and (raw == first).all():
            denoised = np.broadcast_to(first, (len(raw), *shape_of(box))).astype(np.float32)
            return Tile(box, denoised, np.zeros(shape_of(box), np.float32))
        block = self.scaling.normalise(raw)
        fits = self.fit(block, box, self.lattice.origins(self.fitted(box)), backend)
        return self.finish(block, fits, box, backend)

    def fit(self, block: np.ndarray, box: Box, origins: np.ndarray, backend: Backend) -> Fits:
        """Fit the patches at `origins`, given the normalised input over the reach of `box`."""
        held = self.reach(box)
        if field.consistency_rounds(
            self.params
        ):  # the global maps need a block that is all patches
            covered = self.lattice.extent(self.fitted(box))
            block, held = block[:, *within(covered, held)].copy(), covered
        fits = field.fit(
            backend, block, origins - corner(held), self.params, self.model, self.levels
        )
        return fits.moved(corner(held))

    def finish(self, block: np.ndarray | None, fits: Fits, box: Box, backend: Backend) -> Tile:
        """Render `box`, from its fits; only the detail stage reads `block`, as `fit` takes it."""
        area = self.rendered(box)
        if field.consistency_rounds(self.params):
            fits = fits[self.lattice.touching(fits.origins, area)]
        volume, boundaries = field.render(
            backend, fits.moved(-corner(area)), shape_of(area), self.params, self.model, self.levels
        )
        if self.noise is not None and block is not None:
            lattice = block_lattice(self.shape, self.params.stride)
            origins = lattice.origins(box) - corner(area)
            for channel, noise in enumerate(self.noise):
                data = block[channel][within(area, self.reach(box))].copy()
                blocks = Blocks.of(origins, lattice.patch, noise, self.params.detail)
                volume[channel] = backend.restore_detail(data, volume[channel], blocks)
        inner = within(box, area)
        denoised = self.scaling.restore(volume[:, *inner])
        return Tile(box, denoised, np.ascontiguousarray(boundaries[inner]))

    def memory(self, size: Shape) -> int:
        """The most bytes that a tile of this size takes while it is worked on."""
        start = (np.array(self.shape) - size) // 2
        reach = self.reach(box_between(start, start + size))
        channels = len(self.scaling.centre)
        voxel = 20 + 24 * channels + 16 * bool(self.params.detail)
        patch = 300 + 180 * channels
        return math.prod(shape_of(reach)) * voxel + self.lattice.count(reach) * patch

    def tiles(self, box: Box, budget: int, longest: int = LONGEST_SIDE) -> list[Box]:
        """The largest tiles of `box` that can each be worked on in `budget` bytes."""
        for side in range(longest, 0, -8):
            size = tuple(min(side, n) for n in shape_of(box))
            if self.memory(size) <= budget:
                return split(box, size)
        needed = format_bytes(1.1 * self.memory(size) + 1e6)
        raise InputError(f"the memory budget is too small: each device needs at least {needed}")
