"""The plan of one field of junctions, on the volume's own voxels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..junctions import field
from ..junctions.backend import Backend
from ..junctions.detail import Blocks, block_lattice
from ..junctions.lattice import Box, Lattice, corner, grown, shape_of, within
from ..junctions.model import Fits, Model, Shape
from ..junctions.params import Params
from .plan import Plan, Reader
from .survey import Scaling, Survey
from .tiles import Block, Tile


@dataclass(frozen=True)
class FieldPlan(Plan):
    shape: Shape
    params: Params
    scaling: Scaling
    levels: field.Levels
    noise: np.ndarray | None = None  # for the detail stage
    phase: Shape = (0, 0, 0)  # of the lattice

    @classmethod
    def of(cls, survey: Survey, params: Params, backend: Backend) -> Self:
        noise = survey.noise_spectrum(backend) if params.detail else None
        return cls(survey.shape, params, survey.scaling, survey.levels(params, backend), noise)

    @property
    def channels(self) -> int:
        return len(self.scaling.centre)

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

    def origins(self, box: Box) -> np.ndarray:
        """The patches that take part in finishing `box`."""
        return self.lattice.origins(self.fitted(box))

    def covered(self, box: Box) -> Box:
        """The voxels of those patches."""
        return self.lattice.extent(self.fitted(box))

    def reach(self, box: Box) -> Box:
        return grown(self.covered(box), 1, self.shape)  # the last voxel is for filling in a NaN

    def patches(self, box: Box) -> int:
        return self.lattice.count(self.fitted(box))

    def memory(self, box: Box) -> int:
        reach = self.reach(box)
        voxel = 20 + 24 * self.channels + 16 * bool(self.params.detail)
        patch = 300 + 180 * self.channels
        return math.prod(shape_of(reach)) * voxel + self.lattice.count(reach) * patch

    def denoise(self, read: Reader, box: Box, backend: Backend) -> Tile:
        raw = read(self.reach(box))
        first = raw[:, :1, :1, :1]
        if np.isfinite(first).all() and (raw[:, -1] == first[:, 0]).all() and (raw == first).all():
            denoised = np.broadcast_to(first, (len(raw), *shape_of(box))).astype(np.float32)
            return Tile(box, denoised, np.zeros(shape_of(box), np.float32))
        block = Block(self.reach(box), self.scaling.normalise(raw))
        return self.finish(block, self.fit(block, box, self.origins(box), backend), box, backend)

    def read(self, read: Reader, box: Box) -> Block:
        """The normalised input that `box` depends on."""
        return Block(self.reach(box), self.scaling.normalise(read(self.reach(box))))

    def fit(self, block: Block, box: Box, origins: np.ndarray, backend: Backend) -> Fits:
        """Fit the patches at `origins`, given the normalised input that covers those of `box`."""
        if field.consistency_rounds(self.params):  # the global maps need a block of patches alone
            block = Block(self.covered(box), block.over(self.covered(box)).copy())
        start = corner(block.box)
        channels = block.values.reshape(-1, *shape_of(block.box))
        fits = field.fit(backend, channels, origins - start, self.params, self.model, self.levels)
        return fits.moved(start)

    def average(self, fits: Fits, box: Box, backend: Backend) -> np.ndarray:
        """(K + 1, z, y, x): the junctions' normalised volume over `box`, then their steps."""
        return field.average(backend, *self._rendering(fits, box))

    def finish(self, block: Block | None, fits: Fits, box: Box, backend: Backend) -> Tile:
        """Make `box` from its fits. Only the detail stage reads `block`, the normalised input."""
        area = self.rendered(box)
        volume, boundaries = field.render(backend, *self._rendering(fits, area))
        if self.noise is not None and block is not None:
            lattice = block_lattice(self.shape, self.params.stride)
            origins = lattice.origins(box) - corner(area)
            for channel, noise in enumerate(self.noise):
                data = block.over(area)[channel].copy()
                blocks = Blocks.of(origins, lattice.patch, noise, self.params.detail)
                volume[channel] = backend.restore_detail(data, volume[channel], blocks)
        inner = within(box, area)
        denoised = self.scaling.restore(volume[:, *inner])
        return Tile(box, denoised, np.ascontiguousarray(boundaries[inner]))

    def _rendering(self, fits: Fits, box: Box) -> tuple[Fits, Shape, Params, Model, field.Levels]:
        if field.consistency_rounds(self.params):
            fits = fits[self.lattice.touching(fits.origins, box)]
        return fits.moved(-corner(box)), shape_of(box), self.params, self.model, self.levels


#: `FieldPlan.fit`, or a stand-in for it that keeps the fits.
Fitter = Callable[[FieldPlan, Block, Box, np.ndarray, Backend], Fits]
