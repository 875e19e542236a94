"""Padding and masks that two half maps share, whose edges would correlate at every frequency."""

import numpy as np
from scipy import ndimage

#: Both halves are constant over at least this many steps along an axis of the padding.
_SHORTEST_RUN = 7
#: The weight rises over half as many voxels beside the padding.
_SOFTNESS = 13


def measured_weight(even: np.ndarray, odd: np.ndarray) -> np.ndarray | None:
    """0 in the padding, rising softly to 1 away from it. None for blocks without padding."""
    is_padding = ~(np.isfinite(even) & np.isfinite(odd))
    for axis in range(3):
        with np.errstate(invalid="ignore"):
            is_level = (np.diff(even, axis=axis) == 0) & (np.diff(odd, axis=axis) == 0)
        if is_level.any():
            runs = ndimage.minimum_filter1d(is_level, _SHORTEST_RUN, axis, mode="constant")
            runs = np.moveaxis(ndimage.maximum_filter1d(runs, _SHORTEST_RUN, axis), axis, 0)
            np.moveaxis(is_padding, axis, 0)[1:] |= runs
            np.moveaxis(is_padding, axis, 0)[:-1] |= runs
    if not is_padding.any():
        return None
    nearby = ndimage.uniform_filter(~is_padding, _SOFTNESS, np.float32)
    return np.sin(np.pi / 2 * np.clip(2 * nearby - 1, 0, 1)) ** 2 * ~is_padding
