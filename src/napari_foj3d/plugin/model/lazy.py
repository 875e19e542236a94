"""Arrays that napari slices like any other, and that work out only the slice it asks for."""

from collections.abc import Callable
from typing import NoReturn

import numpy as np
from numpy.typing import DTypeLike

from ...core.arrays import Array, ComputedArray
from ...core.boxes import Box, shape_of
from ...errors import FojError
from .selection import Selection

ONLY_A_VIEW = (
    "previews, pins and the like hold only what is in view, so they cannot be saved. "
    "Press Save in the widget, which works on the whole volume first"
)


class LazyArray(ComputedArray):
    """Has the shape of a selection's result, of which only a part is known."""

    def __array__(self, dtype: object = None, copy: bool | None = None) -> NoReturn:
        """Writers ask for this, and would save mostly grey."""
        raise FojError(ONLY_A_VIEW)


def over(
    selection: Selection, read: Callable[[Box], np.ndarray], dtype: DTypeLike = np.float32
) -> LazyArray:
    """For a selection of one source, of which `read` gives (K, z, y, x) over a box."""

    def read_part(part: Box) -> np.ndarray:
        channels = slice(None) if selection.channel_axis is None else part[selection.channel_axis]
        return read(selection.under(part).box)[channels]

    return LazyArray(selection.shape, read_part, dtype)


def residual(selection: Selection, denoised: Array) -> LazyArray:
    """Raw less denoised."""

    def read_part(part: Box) -> np.ndarray:
        under = selection.under(part)
        raw = [source.read(under.box) for source, _ in under.sources()]
        return np.reshape(raw, shape_of(part)).astype(np.float32) - denoised[part]

    return LazyArray(selection.shape, read_part)
