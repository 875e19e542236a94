"""Coarse voxels that are kept between previews, since each is made from many of the input's."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ...junctions.backend import Backend
from ...junctions.lattice import Box, box_between, corner, grown, holds, shape_of
from ..plan import Reader
from ..tiles import Block, split
from .loading import Loader, Measured

#: This holds the whole coarse grid of a tomogram of 1024 × 1024 × 500 voxels of 10 Å.
_MOST_VOXELS = 40_000_000
#: Loading ahead goes in parts of this shape, so that little is lost when it is cancelled.
_PART = (48, 256, 256)


class _Window:
    """A part of the grid, in which some voxels have been loaded."""

    def __init__(self, box: Box) -> None:
        self.box = box
        self.values = Block(box, np.empty(shape_of(box), np.float32))
        self.uncovered = Block(box, np.zeros(shape_of(box), np.float32))
        self.is_loaded = Block(box, np.zeros(shape_of(box), bool))

    def missing(self, box: Box) -> Box | None:
        """The bounds of the voxels of `box` that are not loaded yet."""
        is_loaded = self.is_loaded.over(box)
        if is_loaded.all():
            return None
        gaps = [np.flatnonzero(~is_loaded.all(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        first, last = np.transpose([(gap[0], gap[-1]) for gap in gaps])
        return box_between(corner(box) + first, corner(box) + last + 1)

    def store(self, measured: Measured) -> None:
        values, cover = measured
        self.values.over(values.box)[...] = values.values
        if cover is not None:
            self.uncovered.over(values.box)[...] = 1 - cover.values
        self.is_loaded.over(values.box)[...] = True

    def copy_of(self, box: Box) -> Measured:
        uncovered = self.uncovered.over(box)
        cover = Block(box, 1 - uncovered) if uncovered.any() else None
        return Measured(Block(box, self.values.over(box).copy()), cover)


@dataclass(frozen=True)
class KeepingLoader(Loader):
    """Gives what its `Loader` would, and reads only what it has not read before."""

    _windows: list[_Window] = field(default_factory=list, compare=False)  # none, or one

    @classmethod
    def like(cls, load: Loader) -> Self:
        return cls(load.resampling, load.centre, load.span, load.known)

    def __call__(self, read: Reader, box: Box, backend: Backend) -> Measured:
        if not (self._windows and holds(self._windows[0].box, box)):
            self._windows[:] = [_Window(self._room_around(box))]
        self._load_missing(read, box, backend)
        return self._windows[0].copy_of(box)

    def load_ahead(self, read: Reader, backend: Backend) -> None:
        """Load all that there is room for, around what was last asked for."""
        for part in split(self._windows[0].box, _PART) if self._windows else ():
            self._load_missing(read, part, backend)

    def _load_missing(self, read: Reader, box: Box, backend: Backend) -> None:
        if missing := self._windows[0].missing(box):
            self._windows[0].store(super().__call__(read, missing, backend))

    def _room_around(self, box: Box) -> Box:
        shape = self.resampling.target.shape
        wider = (grown(box, margin, shape) for margin in range(max(shape), 0, -8))
        return next((room for room in wider if math.prod(shape_of(room)) <= _MOST_VOXELS), box)
