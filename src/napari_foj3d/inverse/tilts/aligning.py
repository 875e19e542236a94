"""Applying an alignment, which leaves the tilt axis along y through the middle of each view."""

import numpy as np
from scipy import ndimage

from ...junctions.model import Shape
from .images import measured_mean


def aligned_shape(shape: Shape, transforms: np.ndarray | None) -> Shape:
    """As in IMOD, a turn of more than 45° exchanges the height and the width."""
    if transforms is None:
        return shape
    cos, sin = np.median(np.abs(transforms[:, 0, :2]), axis=0)
    return shape[::-1] if sin > cos else shape


def aligned(view: np.ndarray, transform: np.ndarray, raw_shape: Shape, shape: Shape) -> np.ndarray:
    """A view that was binned from `raw_shape`, under a transform in raw pixels.

    The result has this `shape`, and NaN wherever the view has no measurement.
    """
    factors = np.floor_divide(raw_shape, view.shape)
    inverse = np.linalg.inv(transform[::-1, 1::-1])  # in (y, x)
    raw_centre = np.divide(raw_shape, 2) - inverse @ transform[::-1, 2]
    offset = raw_centre / factors - 0.5 - inverse @ (np.subtract(shape, 1) / 2)
    is_on_grid = all(np.allclose(part, np.rint(part), atol=1e-4) for part in (inverse, offset))
    is_missing = np.isnan(view)

    def moved(image: np.ndarray, order: int, mode: str) -> np.ndarray:
        return ndimage.affine_transform(image, inverse, offset, shape, order=order, mode=mode)

    filled = np.where(is_missing, np.float32(measured_mean(view)), view)
    result = moved(filled, 0 if is_on_grid else 3, "reflect")
    result[moved((~is_missing).astype(np.float32), 1, "grid-constant") < 0.7] = np.nan
    return result
