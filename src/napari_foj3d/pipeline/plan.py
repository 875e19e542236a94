"""How any box of one volume is denoised. A voxel's result does not depend on the box."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..errors import InputError
from ..junctions.backend import Backend
from ..junctions.lattice import Box, box_between, shape_of
from ..junctions.model import Shape
from ..junctions.params import Params
from .tiles import Tile, format_bytes, split

#: Gives the input (K, z, y, x) over a box.
Reader = Callable[[Box], np.ndarray]

#: Larger tiles would save under a tenth of the work, and lose more of it when a run is killed.
LONGEST_SIDE = 320
#: Tiles are not made shorter than this for the sake of working on several at once.
_FAIR_SIDE = 128


class Tiling(ABC):
    """Work on a volume that can be done box by box, each from the input around it."""

    shape: Shape

    @property
    @abstractmethod
    def efficient_side(self) -> int:
        """Shorter tiles would spend most of their time on their halos."""

    @abstractmethod
    def reach(self, box: Box) -> Box:
        """The input that `box` depends on."""

    @abstractmethod
    def memory(self, box: Box) -> int:
        """The most bytes that `box` takes while it is worked on."""

    def tiles_that_fit(self, budget: int, most: int) -> int:
        """How many tiles can share `budget` without becoming wastefully small; from 1 to `most`."""
        central = self._central(np.minimum(max(self.efficient_side, _FAIR_SIDE), self.shape))
        return int(np.clip(budget // self.memory(central), 1, most))

    def tiles(
        self, box: Box, budget: int, longest: int = LONGEST_SIDE, shipped: bool = False
    ) -> list[Box]:
        """The largest tiles of `box` that can each be worked on in `budget` bytes.

        They are no longer than `longest`, unless that would be wasteful. A tile that is `shipped`
        to a worker holds a copy of all its input as well.
        """
        for side in range(max(longest, self.efficient_side), 0, -8):
            size = np.minimum(side, shape_of(box))
            central = self._central(size)
            needed = self.memory(central) + shipped * 4 * math.prod(shape_of(self.reach(central)))
            if needed <= budget:
                return split(box, size)
        least = format_bytes(1.1 * needed + 1e6)
        raise InputError(f"the memory budget is too small: each device needs at least {least}")

    def _central(self, size: np.ndarray) -> Box:
        start = (self.shape - size) // 2
        return box_between(start, start + size)


class Plan(Tiling):
    """The settings and the measurements of one run: small, and all that a worker needs."""

    params: Params

    @property
    @abstractmethod
    def channels(self) -> int: ...

    @property
    def efficient_side(self) -> int:
        return 0

    @abstractmethod
    def denoise(self, read: Reader, box: Box, backend: Backend) -> Tile:
        """Finish `box`, reading nothing beyond its reach."""

    @abstractmethod
    def patches(self, box: Box) -> int:
        """About how many patches are fitted to finish `box`, which is the measure of its time."""
