"""Blocks from all over a tomogram, on which the `cell` method takes its measurements."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy import fft, ndimage

from ...junctions.backend import Backend
from ...junctions.lattice import Box, box_between, corner, whole
from ..survey import UNSCALED, Survey, spread_evenly
from .filters import Filter, Spectrum, cosine_frequencies
from .grids import Grid, Grids

#: The blocks have about this side, on either grid.
_SIDE = 48
#: There are as many coarse blocks as this many of the input's voxels give, within these bounds.
_INPUT_VOXELS, _FEWEST_BLOCKS, _MOST_BLOCKS = 40e6, 8, 32
_FINE_BLOCKS = 12
#: Masks that leave less than this share of one block are not used.
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Sample:
    grid: Grid
    boxes: list[Box]
    blocks: np.ndarray  # (block, z, y, x)
    masks: np.ndarray  # the voxels that count

    @classmethod
    def of(cls, grid: Grid, boxes: list[Box], blocks: list[np.ndarray]) -> Self:
        stack = np.array(blocks)
        return cls(grid, boxes, stack, np.ones(stack.shape, bool))

    def holding(self, blocks: np.ndarray) -> Self:
        return replace(self, blocks=blocks)

    def counting(self, masks: np.ndarray) -> Self:
        """With these masks, unless they leave too little to measure on."""
        is_enough = masks.mean() * len(masks) > _LEAST_SHARE
        return replace(self, masks=masks if is_enough else np.ones_like(masks))

    def mean(self) -> float:
        return float(np.mean(self.blocks, where=self.masks, dtype=np.float64))

    def centred(self) -> Self:
        return self.holding(self.blocks - self.mean())

    def spectrum(self) -> Spectrum:
        return Spectrum.measure(self.centred().blocks, self.masks, self.grid.spacing)

    def weighted(self, gains: Spectrum, power: int = 1) -> Self:
        """With each frequency multiplied by its gain, raised to `power`."""
        frequencies = cosine_frequencies(self.blocks.shape[1:], self.grid.spacing)
        cosines = fft.dctn(self.blocks, axes=(1, 2, 3))
        cosines *= gains(frequencies).astype(np.float32) ** power
        return self.holding(fft.idctn(cosines, axes=(1, 2, 3)))

    def filtered(self, convolution: Filter, backend: Backend) -> Self:
        box = whole(self.blocks.shape[1:])
        blocks = [backend.convolve(block, convolution.terms, box) for block in self.blocks]
        return self.holding(np.array(blocks))

    def survey(self) -> Survey:
        """The same blocks, ready for fits of junctions."""
        return Survey(self.grid.shape, UNSCALED, list(self.blocks[:, None]), list(self.masks))


def coarse_boxes(grids: Grids) -> list[Box]:
    """Boxes of one shape that do not overlap, from all over the coarse grid."""
    shape = np.array(grids.coarse.shape)
    counts = np.maximum(np.rint(shape / _SIDE), 1).astype(int)
    size = shape // counts
    input_voxels = np.prod(size * grids.coarse.spacing / grids.native.spacing)
    wanted = int(np.clip(_INPUT_VOXELS / input_voxels, _FEWEST_BLOCKS, _MOST_BLOCKS))
    places = np.array(list(product(*map(range, counts))))
    if len(places) > wanted:
        places = np.unique((spread_evenly(wanted) * counts).astype(int), axis=0)
    return [box_between(place * size, (place + 1) * size) for place in places]


def fine_boxes(coarse: Sample, grid: Grid) -> tuple[list[Box], np.ndarray]:
    """Boxes of `grid` where the coarse sample's masks are fullest, and those masks over them."""
    ratios = np.divide(coarse.grid.spacing, grid.spacing)
    size = np.minimum(grid.shape, _SIDE)
    fullest_first = np.argsort(-coarse.masks.mean(axis=(1, 2, 3)), kind="stable")
    boxes, masks = [], []
    for index in fullest_first[:_FINE_BLOCKS]:
        mask, offset = coarse.masks[index], corner(coarse.boxes[index])
        fullness = ndimage.uniform_filter(mask.astype(np.float32), size / ratios, mode="constant")
        middle = offset + np.unravel_index(fullness.round(3).argmax(), mask.shape)
        start = np.clip(middle * ratios - size / 2, 0, grid.shape - size).astype(int)
        boxes.append(box_between(start, start + size))
        for axis in range(3):
            under = (start[axis] + np.arange(size[axis])) / ratios[axis] - offset[axis]
            mask = mask.take(under.astype(int), axis, mode="clip")
        masks.append(mask)
    return boxes, np.array(masks)
