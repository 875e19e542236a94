"""Lumps of ice in an overview: bodies that are large, solid and dense. Lengths are in Å.

The search needs no sign of the contrast, since that is judged only once the dirt is known.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.boxes import whole
from ..junctions.backend import Backend
from .filters import Filter
from .grids import Grid
from .overview import Overview

#: Bodies are sought under the difference of two Gaussians of these widths.
_BODY_WIDTHS = 52.0, 230.0
#: A body stands this many deviations high, over the volume of a ball of this radius.
BODY_HEIGHT = 5.6
BODY_RADIUS = 125.0
#: It is a lump if this share of it lies outside the slab, or if it stands this high in any case.
_OUTSIDE = 0.5
_HIGHER_THAN_LIFE = 16.0
#: A solid body is at least this deep.
_SOLID = 125.0
#: A lump is this much wider than its body, which the wedge wears down.
_LUMP_MARGIN = 70.0


class Bodies(NamedTuple):
    """Whatever is large and dense: lumps of ice, but also granules and full vesicles."""

    numbers: np.ndarray  # of the body at each voxel of the overview's density, or 0
    heights: np.ndarray  # of each, in deviations
    cores: np.ndarray  # True where a body has much of its height
    voxel: float

    def on_faces(self, in_slab: np.ndarray) -> np.ndarray:
        """Which voxels belong to those that lie mostly outside the slab."""
        count = len(self.heights) + 1
        sizes = np.bincount(self.numbers.ravel(), minlength=count)[1:]
        outside = np.bincount(self.numbers[~in_slab], minlength=count)[1:]
        return self._voxels_of(outside > _OUTSIDE * sizes)

    def denser_than_life(self) -> np.ndarray:
        """Which voxels belong to those that are very high, and solid as no membrane is."""
        is_high = self.heights > _HIGHER_THAN_LIFE
        if is_high.any():
            deep = ndimage.binary_erosion(self.cores, iterations=max(round(_SOLID / self.voxel), 1))
            is_high &= np.bincount(self.numbers[deep], minlength=len(is_high) + 1)[1:] > 0
        return self._voxels_of(is_high)

    def _voxels_of(self, is_chosen: np.ndarray) -> np.ndarray:
        chosen = np.append(False, is_chosen)[self.numbers]
        rounds = max(round(_LUMP_MARGIN / self.voxel), 1)
        return ndimage.binary_dilation(chosen, iterations=rounds) if is_chosen.any() else chosen


def find_bodies(overview: Overview, grid: Grid, backend: Backend) -> Bodies:
    binned = overview.grid(grid)
    voxel = min(binned.spacing)
    terms = Filter.gaussians(binned, np.divide(_BODY_WIDTHS, voxel).tolist()).terms
    terms[1, 0] *= -1
    heights = backend.convolve(overview.density, terms, whole(binned.shape))
    usual = np.abs(heights[overview.is_measured][::5])
    deviation = 1.48 * np.median(usual) + 1e-30 if usual.size else np.inf
    heights /= deviation
    plain = (overview.density - np.median(overview.density[::2, ::2, ::2])) / deviation
    least = 4 / 3 * np.pi * BODY_RADIUS**3 / np.prod(binned.spacing)

    def bodies_of(sign: int) -> Bodies:
        signed = sign * heights
        numbers, _ = ndimage.label((signed > BODY_HEIGHT) & overview.is_measured)
        is_large = np.bincount(numbers.ravel()) > least
        is_large[0] = False
        numbers = (np.cumsum(is_large) * is_large)[numbers]
        tops = np.zeros(np.count_nonzero(is_large) + 1)
        np.maximum.at(tops, numbers[numbers > 0], signed[numbers > 0])
        if tops.max() <= _HIGHER_THAN_LIFE:
            return Bodies(numbers, tops[1:], np.zeros(numbers.shape, bool), voxel)
        # The filter makes a body of a vesicle's lumen too, but the plain density does not.
        shares = np.minimum(signed, sign * ndimage.uniform_filter(plain, 3)) / (
            tops[numbers] + 1e-9
        )
        return Bodies(numbers, tops[1:], (numbers > 0) & (shares > 0.4), voxel)

    # What has the other sign is the halo of the densest.
    return max(map(bodies_of, (1, -1)), key=lambda each: each.heights.max(initial=0))
