"""Blocks from all over a tomogram, on the coarse or the fine grid, on which it is surveyed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy import fft, ndimage

from ..core.boxes import Box, box_between, corner, shape_of, whole
from ..junctions.backend import Backend, Outcome
from .filters import Filter, Spectrum, cosine_frequencies, masked_power
from .grids import Grid, Grids
from .noise import UNSCALED, NoiseSample, spread_evenly

#: The blocks have about this side, on either grid.
_SIDE = 48
#: There are as many coarse blocks as this many of the input's voxels give, within these bounds.
_INPUT_VOXELS = 40e6
_FEWEST_BLOCKS = 8
_MOST_BLOCKS = 32
_FINE_BLOCKS = 12
#: Masks that leave less than this share of one block are not used.
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Sample:
    grid: Grid
    boxes: list[Box]
    blocks: np.ndarray  # (block, z, y, x)
    masks: np.ndarray  # the voxels that count
    backend: Backend  # whose threads take one block each

    @classmethod
    def of(cls, grid: Grid, boxes: list[Box], blocks: list[np.ndarray], backend: Backend) -> Self:
        stack = np.array(blocks)
        return cls(grid, boxes, stack, np.ones(stack.shape, bool), backend)

    def each(self, work: Callable[[np.ndarray, np.ndarray], Outcome]) -> list[Outcome]:
        """What `work` makes of each block and its mask."""
        pairs = zip(self.blocks, self.masks, strict=True)
        return self.backend.in_threads(lambda pair: work(*pair), pairs)

    def mapped(self, change: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Self:
        """With what `change` makes of each block and its mask."""
        changed = np.empty_like(self.blocks)

        def work(index: int) -> None:
            changed[index] = change(self.blocks[index], self.masks[index])

        self.backend.in_threads(work, range(len(changed)))
        return replace(self, blocks=changed)

    def counting(self, masks: np.ndarray) -> Self:
        """With these masks, unless they leave too little to measure on."""
        is_enough = np.count_nonzero(masks) > _LEAST_SHARE * masks[0].size
        return replace(self, masks=masks if is_enough else np.ones_like(masks))

    def mean(self, power: int = 1) -> float:
        sums = self.each(lambda block, mask: np.sum(block[mask] ** power, dtype=np.float64))
        return float(sum(sums) / np.count_nonzero(self.masks))

    def centred(self, gain: float = 1.0) -> Self:
        mean = self.mean()
        return self.mapped(lambda block, _: gain * (block - mean))

    def spectrum(self) -> Spectrum:
        mean = self.mean()
        powers = self.each(lambda block, mask: masked_power(block - mean, mask))
        return Spectrum.of_powers(powers, self.grid.spacing)

    def weighted(self, gains: Spectrum, power: int = 1) -> Self:
        """With each frequency multiplied by its gain, raised to `power`."""
        frequencies = cosine_frequencies(self.blocks.shape[1:], self.grid.spacing)
        factors = gains(frequencies).astype(np.float32) ** power
        return self.mapped(lambda block, _: fft.idctn(fft.dctn(block) * factors))

    def filtered(self, convolution: Filter) -> Self:
        box = whole(self.blocks.shape[1:])
        return self.mapped(lambda block, _: self.backend.convolve(block, convolution.terms, box))

    def for_fits(self) -> NoiseSample:
        """The same blocks, ready for fits of junctions."""
        return NoiseSample(self.grid.shape, UNSCALED, list(self.blocks[:, None]), list(self.masks))


def coarse_boxes(grids: Grids, area: Box) -> list[Box]:
    """Coarse boxes of one shape that do not overlap, from all over an area of the native grid."""
    shares = np.divide(grids.coarse.shape, grids.native.shape)
    first = np.floor(corner(area) * shares).astype(int)
    shape = np.minimum(np.ceil(shape_of(area) * shares), grids.coarse.shape - first).astype(int)
    counts = np.maximum(np.rint(shape / _SIDE), 1).astype(int)
    size = shape // counts
    input_voxels = np.prod(size * grids.coarse.spacing / grids.native.spacing)
    wanted = int(np.clip(_INPUT_VOXELS / input_voxels, _FEWEST_BLOCKS, _MOST_BLOCKS))
    places = np.array(list(product(*map(range, counts))))
    if len(places) > wanted:
        places = np.unique((spread_evenly(wanted) * counts).astype(int), axis=0)
    return [box_between(start, start + size) for start in first + places * size]


def fine_boxes(coarse: Sample, grid: Grid) -> tuple[list[Box], np.ndarray]:
    """Boxes of `grid` where the coarse sample's masks are fullest, and those masks over them."""
    ratios = np.divide(coarse.grid.spacing, grid.spacing)
    size = np.minimum(grid.shape, _SIDE)
    fullest_first = np.argsort(-np.count_nonzero(coarse.masks, axis=(1, 2, 3)), kind="stable")

    def box_and_mask(index: int) -> tuple[Box, np.ndarray]:
        mask = coarse.masks[index]
        offset = corner(coarse.boxes[index])
        fullness = ndimage.uniform_filter(mask.astype(np.float32), size / ratios, mode="constant")
        middle = offset + np.unravel_index(fullness.round(3).argmax(), mask.shape)
        start = np.clip(middle * ratios - size / 2, 0, grid.shape - size).astype(int)
        for axis in range(3):
            under = (start[axis] + np.arange(size[axis])) / ratios[axis] - offset[axis]
            mask = mask.take(under.astype(int), axis, mode="clip")
        return box_between(start, start + size), mask

    found = coarse.backend.in_threads(box_and_mask, fullest_first[:_FINE_BLOCKS])
    return [box for box, _ in found], np.array([mask for _, mask in found])
