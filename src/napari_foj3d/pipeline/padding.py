"""A constant border around noisy data, which must not bleed into the voxels beside it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy import ndimage

from ..junctions.lattice import Box, box_between, corner, shape_of

#: Padding repeats its value this often along some axis, which noise does not.
RUN = 8
#: A value within these quantiles of the measured ones is too close to them to bleed.
_USUAL = 0.1, 0.9
#: Padding takes the mean of the measured voxels this near, or failing that, of a patch's reach.
_NEAR = 3


@dataclass(frozen=True)
class Padding:
    values: tuple[float, ...]

    @classmethod
    def of(cls, corners: list[np.ndarray], sample: list[np.ndarray]) -> Self | None:
        """The values that run out of a corner of the volume, if its other voxels are noisy."""
        found = {value for block in corners for value in _running_values(block)}
        values = tuple(sorted(value for value in found if _is_foreign(value, sample)))
        return cls(values) if values else None

    def find(self, raw: np.ndarray) -> np.ndarray:
        """(z, y, x): which voxels of `raw` (K, z, y, x) are padding."""
        is_padding = np.zeros(raw.shape[1:], bool)
        for value in self.values:
            equal = (raw == value).all(axis=0)
            for axis in np.flatnonzero(np.array(equal.shape) >= RUN) if equal.any() else ():
                starts = ndimage.minimum_filter1d(equal, RUN, axis, mode="constant")
                is_padding |= ndimage.maximum_filter1d(
                    starts, RUN, axis, mode="constant", origin=-1
                )
        return is_padding


def corners_of(box: Box) -> list[Box]:
    size = np.minimum(shape_of(box), RUN)
    ends = zip(corner(box), corner(box) + shape_of(box) - size, strict=True)
    return [box_between(start, start + size) for start in sorted(set(product(*ends)))]


def fill_in(block: np.ndarray, is_padding: np.ndarray, reach: int) -> None:
    """Continue the measured voxels of a normalised block (K, z, y, x) into its padding."""
    block[:, is_padding] = 0
    filling = np.zeros((len(block), np.count_nonzero(is_padding)), np.float32)
    for radius in reach, _NEAR:
        side = 2 * min(radius, reach) + 1
        share = ndimage.uniform_filter(~is_padding, side, np.float32, "constant")[is_padding]
        has_neighbours = share > 0.5 / side**3
        for values, filled in zip(block, filling, strict=True):
            total = ndimage.uniform_filter(values, side, mode="constant")[is_padding]
            filled[has_neighbours] = total[has_neighbours] / share[has_neighbours]
    block[:, is_padding] = filling


def edge_of(is_padding: np.ndarray) -> np.ndarray:
    """The voxels on either side of the padding's surface."""
    return ndimage.binary_dilation(is_padding) & ndimage.binary_dilation(~is_padding)


def _running_values(block: np.ndarray) -> Iterator[float]:
    for axis in np.flatnonzero(np.array(block.shape[1:]) == RUN) + 1:
        first = np.take(block[:1], [0], axis)
        is_run = (block == first).all(axis=(0, axis), keepdims=True) & np.isfinite(first)
        yield from np.unique(first[is_run]).tolist()


def _is_foreign(value: float, sample: list[np.ndarray]) -> bool:
    """False for the background of a clean phantom or of a few counts, which is data."""
    measured = []
    noisy = 0
    for block in sample:
        others = (block[0] != value) & np.isfinite(block[0])
        inside = ndimage.binary_erosion(others, border_value=1)
        noisy += int(np.count_nonzero(inside & (block[0] != np.roll(block[0], 1, axis=2))))
        measured.append(block[0][others].astype(np.float64))
    values = np.concatenate(measured)
    if 2 * noisy <= values.size:
        return False
    low, high = np.quantile(values, _USUAL)
    return not low <= value <= high
