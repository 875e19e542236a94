"""Arrays that napari slices like any other, and that work out only the slice it asks for."""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ...errors import FojError
from ...junctions.lattice import Box, box_between, shape_of
from ...pipeline.source import Array
from .selection import Selection

_Index = int | slice
ONLY_A_VIEW = (
    "previews, pins and the like hold only what is in view, so they cannot be saved. "
    "Press Save in the Denoise widget, which denoises the whole volume first"
)


class LazyArray:
    """Has the shape of a selection's result. `read` gives the values over a box of that shape."""

    dtype = np.dtype(np.float32)

    def __init__(self, shape: tuple[int, ...], read: Callable[[Box], np.ndarray]) -> None:
        self.shape = shape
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

    def __array__(self, dtype: object = None, copy: bool | None = None) -> NoReturn:
        """Writers ask for this, and would save mostly grey."""
        raise FojError(ONLY_A_VIEW)


def over(selection: Selection, read: Callable[[Box], np.ndarray]) -> LazyArray:
    """For a selection of one source, of which `read` gives (K, z, y, x) over a box."""

    def read_part(part: Box) -> np.ndarray:
        channels = slice(None) if selection.channel_axis is None else part[selection.channel_axis]
        return read(selection.under(part).box)[channels]

    return LazyArray(selection.shape, read_part)


def residual(selection: Selection, denoised: Array) -> LazyArray:
    """Raw less denoised."""

    def read_part(part: Box) -> np.ndarray:
        under = selection.under(part)
        raw = [source.read(under.box) for source, _ in under.sources()]
        return np.reshape(raw, shape_of(part)).astype(np.float32) - denoised[part]

    return LazyArray(selection.shape, read_part)
