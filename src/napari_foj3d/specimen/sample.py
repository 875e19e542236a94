"""Blocks from all over a tomogram, on the coarse or the fine grid, on which it is surveyed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft, ndimage

from ..core.boxes import Block, Box, box_between, corner, shape_of, whole
from ..core.source import Source
from ..junctions.backend import Backend, Outcome
from .filters import Filter, Spectrum, cosine_frequencies, masked_power
from .grids import Grid, Grids
from .noise import UNSCALED, NoiseSample, spread_evenly
from .wedge import Axes, turned

#: The blocks have about this side, on either grid.
_SIDE = 48
#: The survey reads as many coarse voxels as this many of the input's give, within these bounds.
_INPUT_VOXELS = 24e6
_COARSE_VOXELS = 1e6, 4e6
#: They are in about this many parts, which are no deeper than so many voxels.
_PARTS = 6
_DEEPEST_PART = 320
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


def sampled_parts(source: Source, grids: Grids, axes: Axes) -> tuple[Box, list[Box]]:
    """The surveyed area of the coarse grid, and the parts of it that are read.

    They are of one shape, do not overlap, and reach through the slab. A small area is its own.
    """
    shares = np.divide(grids.coarse.shape, grids.native.shape)
    first = np.floor(corner(source.surveyed) * shares).astype(int)
    shape = np.ceil(shape_of(source.surveyed) * shares).astype(int)
    shape = np.minimum(shape, grids.coarse.shape - first)
    area = box_between(first, first + shape)
    budget = np.clip(_INPUT_VOXELS * shares.prod(), *_COARSE_VOXELS)
    if shape.prod() <= budget:
        return area, [area]
    depth = min(shape[axes[0]], _DEEPEST_PART)
    width = np.clip(budget / (_PARTS * depth * _SIDE), _SIDE, 4 * _SIDE)
    counts = np.maximum(np.rint(shape / turned((depth, _SIDE, width), axes)), 1).astype(int)
    size = shape // counts
    wanted = max(round(budget / size.prod()), _PARTS // 2)
    spots = spread_evenly(50 * wanted) * counts
    if source.mask is not None:
        spots = (
            np.random.default_rng(0).permutation(source.mask.places) / source.factors * shares
            - first
        ) / size
    places = dict.fromkeys(map(tuple, np.clip(spots[: 50 * wanted], 0, counts - 1).astype(int)))
    return area, [
        box_between(start, start + size) for start in first + np.array(list(places)[:wanted]) * size
    ]


def blocks_of(parts: list[tuple[Block, Block]], grid: Grid, backend: Backend) -> Sample:
    """The fullest blocks of some parts of one shape, each of which is its values and its mask."""
    shape = np.array(parts[0][0].values.shape)
    counts = np.maximum(np.rint(shape / _SIDE), 1).astype(int)
    size = shape // counts
    blocks = []
    for values, mask in parts:
        for start in corner(values.box) + np.array(list(np.ndindex(*counts))) * size:
            box = box_between(start, start + size)
            blocks.append((box, values.over(box), mask.over(box)))
    blocks.sort(key=lambda block: -np.count_nonzero(block[2]))
    least = _LEAST_SHARE * np.count_nonzero(blocks[0][2])
    chosen = [block for block in blocks[:_MOST_BLOCKS] if np.count_nonzero(block[2]) >= least]
    boxes, stack, masks = zip(*chosen, strict=True)
    return Sample.of(grid, list(boxes), list(stack), backend).counting(np.array(masks))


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
