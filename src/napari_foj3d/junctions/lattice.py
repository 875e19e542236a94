"""Boxes of voxels, and the lattice of overlapping patches that covers a volume."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .model import Shape

#: One slice for each of z, y and x, with explicit ends.
Box = tuple[slice, ...]


def box_between(start: Iterable[int], stop: Iterable[int]) -> Box:
    return tuple(slice(int(a), int(b)) for a, b in zip(start, stop, strict=True))


def whole(shape: Shape) -> Box:
    return tuple(slice(0, n) for n in shape)


def corner(box: Box) -> np.ndarray:
    return np.array([side.start for side in box])


def shape_of(box: Box) -> Shape:
    return tuple(side.stop - side.start for side in box)


def within(inner: Box, outer: Box) -> Box:
    """`inner`, counted from the corner of `outer`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(own.start - other.start, own.stop - other.start) for own, other in pairs)


def holds(outer: Box, inner: Box) -> bool:
    return all(o.start <= i.start and i.stop <= o.stop for o, i in zip(outer, inner, strict=True))


def around(*boxes: Box) -> Box:
    """The smallest box that holds all of these."""
    starts = np.array([corner(box) for box in boxes])
    return box_between(starts.min(axis=0), (starts + [shape_of(b) for b in boxes]).max(axis=0))


def grown(box: Box, margin: int | np.ndarray, shape: Shape) -> Box:
    start = corner(box)
    stop = start + shape_of(box)
    return box_between(np.maximum(start - margin, 0), np.minimum(stop + margin, shape))


def touching(origins: np.ndarray, patch: Shape, box: Box) -> np.ndarray:
    """Which of the patches at `origins` touch `box`."""
    start = corner(box)
    return ((origins < start + shape_of(box)) & (origins + patch > start)).all(axis=1)


@dataclass(frozen=True)
class Lattice:
    """Patches every `stride` voxels, and one more against each far face.

    Nothing is padded: mirrored voxels would repeat their noise, which then looks like structure.
    Along an axis that is shorter than `size`, the patches are shorter too.
    """

    shape: Shape
    size: int
    stride: int
    phase: Shape = (0, 0, 0)  # moves the inner patches back by this many voxels

    @property
    def patch(self) -> Shape:
        return tuple(min(self.size, n) for n in self.shape)

    def origins(self, box: Box) -> np.ndarray:
        """(N, 3): the first voxel of every patch that touches `box`."""
        return np.stack(np.meshgrid(*self._starts(box), indexing="ij"), axis=-1).reshape(-1, 3)

    def count(self, box: Box) -> int:
        return math.prod(map(len, self._starts(box)))

    def extent(self, box: Box) -> Box:
        """The voxels of the patches that touch `box`."""
        first, last = np.array([(starts[0], starts[-1]) for starts in self._starts(box)]).T
        return box_between(first, last + self.patch)

    def sums(self, windows: list[np.ndarray], box: Box) -> list[np.ndarray]:
        """Along each axis of `box`, the sum of the patches' windows."""
        axes = []
        for starts, window, n, side in zip(
            self._starts(box), windows, self.shape, box, strict=True
        ):
            total = np.zeros(n, np.float32)
            np.add.at(total, starts[:, None] + np.arange(len(window)), window[None])
            axes.append(total[side])
        return axes

    def _starts(self, box: Box) -> list[np.ndarray]:
        axes = []
        for n, size, phase, side in zip(self.shape, self.patch, self.phase, box, strict=True):
            inner = np.arange(-phase % self.stride, n - size, self.stride, dtype=np.int64)
            starts = np.union1d(inner, (0, n - size))
            axes.append(starts[(starts < side.stop) & (starts + size > side.start)])
        return axes
