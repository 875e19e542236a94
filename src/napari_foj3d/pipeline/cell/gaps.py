"""Gold beads, padding and NaNs, which must not ring: the mean nearby takes their place."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from ...junctions.backend import Backend
from ...junctions.lattice import Box, grown, shape_of, whole, within
from ..tiles import Block, split
from .filters import Filter
from .grids import Grid, Resampling
from .loading import Measured

#: The Gaussians, in coarse voxels, under which a bead is sought and the mean nearby is taken.
_BEAD_WIDTH = 0.9
_NEARBY_WIDTH = 2.5
#: A bead's hole is this many coarse voxels wider than the bead, and then fades over one more.
_MARGIN = 3
#: A bead stands this far above the 99th percentile of a busy block. A membrane, however clear,
#: fills more than a hundredth of a block that it crosses, and so never does.
_ABOVE_SPECIMEN = 2.5
#: Values beyond this many times the threshold fade out of the mean nearby.
_TAMED_FROM = 1.5
#: Where less than this share of the voxels nearby is measured, their mean fades to zero.
_LEAST_COVER = 0.05
#: Gaps are rare, so they are worked on in small parts, most of which can be passed over.
_PART = (48, 48, 96)


class Gaps(NamedTuple):
    """On the coarse grid."""

    holes: Block  # 1 in a bead and its margin, and 0 elsewhere
    beads: Block  # the smoothed values, in units of the least that counts as a bead
    nearby: Block  # the mean of what is measured nearby
    cover: Block | None  # the share of each voxel that is neither padding nor NaN

    def mend(self, measured: Measured, box: Box, onto: Resampling, backend: Backend) -> None:
        """Fill the gaps of `box` in place; `onto` leads from the coarse grid to its own."""
        values, cover = measured

        def work(part: Box) -> None:
            share = 1 if cover is None else cover.over(part)
            if np.all(share == 1) and not self.holes.over(onto.reach(part)).any():
                return
            kept = 1 - np.clip(onto(self.holes, part), 0, 1)
            mended = values.over(part)
            mended[...] = kept * mended + (1 - kept * share) * onto(self.nearby, part)

        backend.in_threads(work, split(box, _PART))


@dataclass(frozen=True)
class GapFinder:
    grid: Grid
    threshold: float  # of the smoothed values, for a bead

    @classmethod
    def of(cls, grid: Grid, sample: Sequence[Measured], backend: Backend) -> Self:
        """From blocks that each fill `grid`."""
        smooth = Filter.gaussians(grid, [_BEAD_WIDTH])

        def high_of(block: Measured) -> float | None:
            heights = np.abs(smooth(block.values, whole(grid.shape), backend).values)
            heights = heights.ravel() if block.cover is None else heights[block.cover.values > 0.5]
            return np.quantile(heights[::3], 0.99) if heights.size else None

        highs = [high for high in backend.in_threads(high_of, sample) if high is not None]
        high = float(np.quantile(highs, 0.85, method="nearest")) if highs else 0.0
        return cls(grid, _ABOVE_SPECIMEN * high or 1.0)

    def reach(self, box: Box) -> Box:
        return Filter.gaussians(self.grid, [_NEARBY_WIDTH]).reach(box)

    def __call__(self, measured: Measured, box: Box, backend: Backend) -> Gaps | None:
        """The gaps of `box`, or None if it has none."""
        values, cover = measured
        sought = grown(box, _MARGIN + 1, self.grid.shape)
        beads = Filter.gaussians(self.grid, [_BEAD_WIDTH])(values, sought, backend)
        beads.values[...] /= np.float32(self.threshold)
        _discount_faces(beads, self.grid)
        if cover is None and -1 <= beads.values.min() <= beads.values.max() <= 1:
            return None
        holes = Block(box, np.zeros(shape_of(box), np.float32))

        def open_holes(part: Box) -> None:
            around = grown(part, _MARGIN + 1, self.grid.shape)
            height = np.abs(beads.over(around))
            if height.max() > 1:  # a hole opens gradually, so that rounding cannot decide on one
                wide = ndimage.maximum_filter(np.clip(5 * (height - 1), 0, 1), 2 * _MARGIN + 1)
                holes.over(part)[...] = ndimage.uniform_filter(wide, 3)[within(part, around)]

        backend.in_threads(open_holes, split(box, _PART))
        mean_of = Filter.gaussians(self.grid, [_NEARBY_WIDTH])
        nearby = mean_of(_tamed(values, _TAMED_FROM * self.threshold), box, backend)
        if cover is not None:
            nearby.values[...] /= np.maximum(mean_of(cover, box, backend).values, _LEAST_COVER)
        return Gaps(holes, beads, nearby, cover)


def _tamed(block: Block, limit: float) -> Block:
    """x / (1 + (x / limit)⁴), worked out in one array."""
    tamed = block.values / np.float32(limit)
    tamed *= tamed
    tamed *= tamed
    tamed += 1
    return Block(block.box, np.divide(block.values, tamed, out=tamed))


def _discount_faces(smooth: Block, grid: Grid) -> None:
    """At the volume's faces the mirror image doubles the noise, which is no bead."""
    for axis, (side, length) in enumerate(zip(smooth.box, grid.shape, strict=True)):
        layers = smooth.values.swapaxes(0, axis)
        for index, is_face in (0, side.start == 0), (-1, side.stop == length):
            if is_face and length > 1:
                layers[index] *= 0.75
