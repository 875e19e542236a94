"""The field of junctions at each scale, with a share of its data."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...junctions.backend import Backend
from ...junctions.lattice import Box, corner, shape_of, touching
from ...junctions.params import Params
from ..field_plan import FieldPlan, Fitter
from ..tiles import Block, split
from .filters import Filter
from .grids import Grid

#: The Gaussian, in coarse voxels, under which density is pooled to choose the fine patches.
_POOLING_WIDTH = 1.5
#: The fine junctions are drawn in slabs of about this many voxels, whose memory is used again.
_SLAB_VOXELS = 6_000_000


def lightened(params: Params) -> Params:
    """The fine field's settings, given the coarse one's: a wider stride, and fewer steps."""
    return params.replace(
        stride=min(math.ceil(1.5 * params.stride), params.patch_size),
        refine_iterations=math.ceil(2 * params.refine_iterations / 3),
        lambda_boundary=0,
        lambda_color=0,
    )


def density_pooling(coarse_grid: Grid) -> Filter:
    """Takes the mean nearby of the squares of the data that are denser than the cell's mean."""
    return Filter.gaussians(coarse_grid, [_POOLING_WIDTH])


@dataclass(frozen=True)
class CoarseField:
    """Finds whole particles and membranes, and gives the boundary map."""

    plan: FieldPlan
    data_share: float

    def __call__(self, data: Block, box: Box, backend: Backend, fit: Fitter) -> tuple[Block, Block]:
        """The density over `box`, and the steps across the junctions' planes."""
        fits = fit(self.plan, data, box, self.plan.origins(box), backend)
        density, steps = self.plan.field.average(fits, box, backend)
        density = density + np.float32(self.data_share) * (data.over(box) - density)
        return Block(box, density), Block(box, steps)


@dataclass(frozen=True)
class FineField:
    """Finds leaflets and the parts of particles. It is fitted only where there is density."""

    plan: FieldPlan
    data_share: float
    gains: Filter  # what is added to the coarse scale, by frequency
    coarse_grid: Grid
    least_density: float  # under `density_pooling`, at the middle of a patch

    def needed(self, box: Box) -> Box:
        """The fine data that `box` is made from."""
        return self.plan.covered(self.gains.reach(box))

    def coarse_needed(self, box: Box) -> Box:
        """The coarse data that choose the patches of `box`."""
        return density_pooling(self.coarse_grid).reach(self._middles(box))

    def __call__(
        self, data: Block, coarse: Block, box: Box, backend: Backend, fit: Fitter
    ) -> Block:
        plan = self.plan
        area = self.gains.reach(box)
        fits = fit(plan, data, area, self.dense_patches(coarse, box, backend), backend)
        field = plan.field
        contrasts = field.shrunk_values(fits) - fits.means[:, None]
        is_kept = contrasts.any(axis=(1, 2))
        fits = fits[is_kept]
        contrasts = contrasts[is_kept]

        # All other patches count as flat, so the weights' sum is that of the whole lattice.
        by_z, by_y, by_x = (1 / sums for sums in plan.lattice.sums(field.model.windows(), area))
        by_yx = reduce(np.multiply.outer, (by_y, by_x))
        result = Block(area, np.empty(shape_of(area), np.float32))
        for slab in split(area, (max(_SLAB_VOXELS // by_yx.size, 16), *by_yx.shape)):
            near = touching(fits.origins, field.model.shape, slab)
            moved = fits[near].moved(-corner(slab))
            sums = backend.superpose(moved, contrasts[near], field.model, shape_of(slab))

            def add_up(z: int, slab: Box = slab, sums: np.ndarray = sums) -> None:
                section = result.over(slab)[z]
                np.multiply(sums[z], by_yx, out=section)
                section *= by_z[slab[0].start - area[0].start + z]
                section += np.float32(self.data_share) * data.over(slab)[z]

            backend.in_threads(add_up, range(len(sums)))
        return self.gains(result, box, backend)

    def dense_patches(self, coarse: Block, box: Box, backend: Backend) -> np.ndarray:
        """The origins of the patches that are fitted to make `box`."""
        origins = self.plan.origins(self.gains.reach(box))
        squares = Block(coarse.box, np.square(coarse.values.clip(0)))
        density = density_pooling(self.coarse_grid)(squares, self._middles(box), backend)
        under = self._under_middle(origins) - corner(density.box)
        return origins[density.values[*under.T] >= self.least_density]

    def _middles(self, box: Box) -> Box:
        """The coarse voxels under the middles of the patches that make `box`."""
        covered = self.needed(box)
        last = corner(covered) + shape_of(covered) - self.plan.lattice.patch
        start, end = self._under_middle(np.array([corner(covered), last]))
        return tuple(map(slice, start.tolist(), (end + 1).tolist()))

    def _under_middle(self, origins: np.ndarray) -> np.ndarray:
        middles = (origins + np.divide(self.plan.lattice.patch, 2)) * self.gains.grid.spacing
        voxels = (middles / self.coarse_grid.spacing).astype(int)
        return np.minimum(voxels, np.subtract(self.coarse_grid.shape, 1))
