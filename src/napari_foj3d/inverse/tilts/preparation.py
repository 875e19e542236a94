"""What is to be done to a stack's views, and with which means."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ...junctions.model import Shape
from ...pipeline.mapped import temporary_array
from ...pipeline.run import Compute
from ..account import Account

#: Working on one view takes about so many bytes for each of its pixels.
_BYTES_A_PIXEL = 40
#: A stack may take this share of the memory budget, and goes to a file if it is larger.
_STACK_SHARE = 0.1

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Preparation:
    steps: set[str]
    subtracts_background: bool
    exclude: tuple[int, ...]  # counted from 1
    binning: int
    pixel_size: float | None  # in Å, after binning
    compute: Compute
    folder: Path | None  # for arrays that are too large for memory
    account: Account

    def array(self, shape: Shape, dtype: DTypeLike) -> np.ndarray:
        return temporary_array(shape, dtype, int(_STACK_SHARE * self.compute.memory), self.folder)

    def each_view(self, work: Callable[[int], Outcome], shape: Shape) -> list[Outcome]:
        """For a stack of this shape, in as many threads as the memory budget allows."""
        at_once = max(self.compute.memory // (_BYTES_A_PIXEL * shape[1] * shape[2]), 1)
        return self.compute.main_backend().in_threads(work, range(shape[0]), at_once)
