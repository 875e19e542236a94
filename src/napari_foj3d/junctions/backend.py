"""The narrow interface behind which the voxel work is done. NumPy arrays go in and come out."""

from abc import ABC, abstractmethod
from threading import Event

import numpy as np

from ..errors import Cancelled
from .detail import Blocks
from .model import Fits, Model, Shape


class Backend(ABC):
    """Blocks are contiguous float32 of shape (K, z, y, x), and origins count from their corner."""

    #: The back end and its device, as users are told.
    name: str

    def __init__(self, stop: Event | None = None) -> None:
        self._stop = stop

    def check_cancelled(self) -> None:
        if self._stop is not None and self._stop.is_set():
            raise Cancelled("cancelled")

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
    def restore_detail(self, data: np.ndarray, smooth: np.ndarray, blocks: Blocks) -> np.ndarray:
        """The detail stage for one channel (z, y, x), which the blocks must cover."""
