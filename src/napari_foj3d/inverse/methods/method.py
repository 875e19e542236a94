"""What all methods have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..solver import Iterate, norm
from ..wedge.model import Model

#: The working memory for each voxel that is solved for, and each pixel of the views.
BYTES_A_VOXEL = 44
BYTES_A_PIXEL = 40


class Step(NamedTuple):
    iteration: int
    update: float  # the update's norm over the volume's
    misfit: float  # the residual's norm over the data's
    volume: Callable[[], np.ndarray]  # makes the box's rows, in the unit of the views' slabs


class Method(ABC):
    iterations = 1
    halo = 0  # the rows that a slab needs at each side; a parallel beam's rows are independent
    row_step = 1  # slabs begin at multiples of this

    @property
    @abstractmethod
    def row_bytes(self) -> int:
        """The working memory for each row of a slab."""

    @abstractmethod
    def steps(self, rows: slice) -> Iterator[Step]:
        """The last one is the result."""

    def describe(self) -> str:
        """What was chosen from the data, if anything, as a sentence."""
        return ""


def row_bytes(model: Model) -> int:
    depth, width = model.section
    return BYTES_A_VOXEL * depth * width + BYTES_A_PIXEL * len(model.angles) * model.width


def as_step(iterate: Iterate, data: np.ndarray, volume: Callable[[], np.ndarray]) -> Step:
    update = iterate.update_norm / (norm(iterate.volume) or 1)
    return Step(iterate.iteration, update, iterate.misfit / (norm(data) or 1), volume)
