"""An array that is sliced like any other, and works out only the part that is asked for."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ..junctions.lattice import Box, box_between, shape_of

_Index = int | slice


class ComputedArray:
    """`read` gives the values over a box of this shape."""

    def __init__(
        self,
        shape: tuple[int, ...],
        read: Callable[[Box], np.ndarray],
        dtype: DTypeLike = np.float32,
    ) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self.ndim = len(shape)
        self.size = math.prod(shape)
        self._read = read

    def __getitem__(self, key: _Index | tuple[_Index, ...]) -> np.ndarray:
        given = np.index_exp[key]
        indices = (*given, *[slice(None)] * (self.ndim - len(given)))
        picks = [np.arange(n)[index] for n, index in zip(self.shape, indices, strict=True)]
        if any(pick.size == 0 for pick in picks):
            return np.empty([pick.size for pick in picks if pick.ndim], self.dtype)
        box = box_between((pick.min() for pick in picks), (pick.max() + 1 for pick in picks))
        steps = (slice(None, None, i.step) if isinstance(i, slice) else 0 for i in indices)
        return self._read(box).reshape(shape_of(box))[*steps]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)
