"""Padding: stretches of one value, which were not measured and must not bleed into the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy import ndimage

from ..core.boxes import Box, box_between, corner, grown, shape_of, within
from ..core.source import Reader

#: Padding repeats its value this often along some axis, which noise does not.
RUN = 8
#: A value within these quantiles of the measured ones is too close to them to bleed.
_USUAL = 0.1, 0.9
#: Padding takes the mean of the measured voxels this near, or failing that, of a patch's width.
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


def fill_in(block: np.ndarray, is_padding: np.ndarray, farthest: int) -> None:
    """Continue the measured voxels of a normalised block (K, z, y, x) into its padding."""
    block[:, is_padding] = 0
    filling = np.zeros((len(block), np.count_nonzero(is_padding)), np.float32)
    for radius in farthest, _NEAR:
        side = 2 * min(radius, farthest) + 1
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


# Padding in a tomogram, of whatever value

#: Padding is any stretch in which a cube of this side holds one value.
_CUBE = 4


def read_padding(
    read: Reader, box: Box, shape: tuple[int, ...], known: Padding | None
) -> tuple[np.ndarray, np.ndarray]:
    """Which voxels of `box` are padding, and their values."""
    area = grown(box, padding_halo(known), shape)
    raw = read(area)[0]
    inner = within(box, area)
    padding = find_padding(raw, known)
    if padding is None:
        padding = np.zeros(raw.shape, bool)
    padding = padding[inner] & np.isfinite(raw[inner])
    return padding, raw[inner][padding]


def padding_halo(known: Padding | None) -> int:
    """How far around a voxel one must look to tell whether it is padding."""
    return (RUN if known else _CUBE) - 1


def find_padding(raw: np.ndarray, known: Padding | None = None) -> np.ndarray | None:
    """True in every cube of one value, and in the `known` padding; None if there is neither."""
    cubes = _constant_cubes(raw)
    if known is None or not (runs := known.find(raw[None])).any():
        return cubes
    return runs if cubes is None else runs | cubes


def _constant_cubes(raw: np.ndarray) -> np.ndarray | None:
    sides = np.minimum(raw.shape, _CUBE)
    if not _constant_runs(raw[:: sides[0], :: sides[1]], 2, sides[2]).any():
        return None  # every such cube holds a run in one of these rows
    # A cube is constant if its rows are, and one of its columns in each slice, and one pillar.
    _, ny, nx = raw.shape - sides + 1
    cubes = _all_in_run(_constant_runs(raw, 2, sides[2]), 1, sides[1])
    cubes &= _constant_runs(raw, 1, sides[1])[:, :, :nx]
    cubes = _all_in_run(cubes, 0, sides[0])
    cubes &= _constant_runs(raw, 0, sides[0])[:, :ny, :nx]
    if not cubes.any():
        return None
    outside = np.pad(~cubes, np.c_[sides - 1, sides - 1], constant_values=True)
    for axis, side in enumerate(sides):
        outside = _all_in_run(outside, axis, side)
    return ~outside


def _constant_runs(values: np.ndarray, axis: int, length: int) -> np.ndarray:
    """Whether the `length` values from each one on are equal."""
    if length == 1:
        return np.ones(values.shape, bool)
    lines = values.swapaxes(0, axis)
    return _all_in_run((lines[1:] == lines[:-1]).swapaxes(0, axis), axis, length - 1)


def _all_in_run(flags: np.ndarray, axis: int, length: int) -> np.ndarray:
    """Whether the `length` flags from each one on are all set."""
    lines = flags.swapaxes(0, axis)
    count = len(lines) - length + 1
    result = lines[:count].copy("K")
    for step in range(1, length):
        result &= lines[step : step + count]
    return result.swapaxes(0, axis)


# Padding that two half maps share, whose edges would correlate at every frequency


#: Both halves are constant over at least this many steps along an axis of the padding.
_SHORTEST_RUN = 7
#: The weight rises over half as many voxels beside the padding.
_SOFTNESS = 13


def measured_weight(
    even: np.ndarray, odd: np.ndarray, mask: np.ndarray | bool = True
) -> np.ndarray | None:
    """0 in the padding and outside the mask, and rising softly to 1. None if it is 1 all over."""
    is_padding = ~(np.isfinite(even) & np.isfinite(odd) & (mask != 0))
    for axis in range(3):
        with np.errstate(invalid="ignore"):
            is_level = (np.diff(even, axis=axis) == 0) & (np.diff(odd, axis=axis) == 0)
        if is_level.any():
            runs = ndimage.minimum_filter1d(is_level, _SHORTEST_RUN, axis, mode="constant")
            runs = np.moveaxis(ndimage.maximum_filter1d(runs, _SHORTEST_RUN, axis), axis, 0)
            np.moveaxis(is_padding, axis, 0)[1:] |= runs
            np.moveaxis(is_padding, axis, 0)[:-1] |= runs
    if not is_padding.any():
        return None
    nearby = ndimage.uniform_filter(~is_padding, _SOFTNESS, np.float32)
    return np.sin(np.pi / 2 * np.clip(2 * nearby - 1, 0, 1)) ** 2 * ~is_padding
