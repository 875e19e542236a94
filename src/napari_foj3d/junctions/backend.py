"""The narrow interface behind which the voxel work is done. NumPy arrays go in and come out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import TypeVar

import numpy as np

from ..errors import Cancelled
from .detail import Blocks
from .lattice import Box
from .model import Fits, Model, Shape

Part = TypeVar("Part")


class Backend(ABC):
    """Blocks are contiguous float32 of shape (K, z, y, x), and origins count from their corner."""

    #: The back end and its device, as users are told.
    name: str
    #: How many of the CPU's cores it may keep busy.
    threads: int

    def __init__(self, stop: Event | None = None) -> None:
        self._stop = stop

    def check_cancelled(self) -> None:
        if self._stop is not None and self._stop.is_set():
            raise Cancelled("cancelled")

    def in_threads(
        self, work: Callable[[Part], None], parts: Iterable[Part], most: int | None = None
    ) -> None:
        """Work on the parts side by side, on the CPU; in no more than `most` threads."""

        def run(part: Part) -> None:
            self.check_cancelled()
            work(part)

        with ThreadPoolExecutor(min(self.threads, most or self.threads)) as pool:
            list(pool.map(run, parts))

    @abstractmethod
    def search(self, block: np.ndarray, origins: np.ndarray, model: Model, rounds: int) -> Fits:
        """The discrete initialisation. Of a constant patch, only mean and variation are set."""

    @abstractmethod
    def refine(
        self, block: np.ndarray, fits: Fits, model: Model, steps: np.ndarray,
        consensus: np.ndarray | None = None,
    ) -> Fits:  # fmt: skip
        """Take the rows of a `schedule`. `consensus` is the global volume and boundary map."""

    @abstractmethod
    def average(
        self, fits: Fits, values: np.ndarray, weights: np.ndarray, model: Model, shape: Shape
    ) -> np.ndarray:
        """(K + 1, *shape): the junctions with these `values`, averaged, then their boundaries.

        Patches may overhang the box, and must cover it.
        """

    @abstractmethod
    def superpose(self, fits: Fits, values: np.ndarray, model: Model, shape: Shape) -> np.ndarray:
        """The plain sum of one channel's junctions, each under its window, over `shape`."""

    @abstractmethod
    def restore_detail(self, data: np.ndarray, smooth: np.ndarray, blocks: Blocks) -> np.ndarray:
        """The detail stage for one channel (z, y, x), which the blocks must cover."""

    @abstractmethod
    def convolve(self, values: np.ndarray, terms: np.ndarray, box: Box) -> np.ndarray:
        """`box` of one channel (z, y, x), mirrored at its faces and convolved.

        The kernel is the sum of the `terms` (T, 3, radius + 1). Each is the product of an even
        profile along each axis, given from its centre outward.
        """
