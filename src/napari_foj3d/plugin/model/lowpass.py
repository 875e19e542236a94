"""A quick blur of the raw data, which are too noisy to compare anything with."""

import math

import numpy as np
from scipy import ndimage

from ...junctions.lattice import Box, grown, shape_of, within
from ...pipeline.source import Source

#: The blur's standard deviation in Å, and its limits in voxels.
_WIDTH = 25.0
_NARROWEST = 1.0
_WIDEST = 4.0
#: Larger boxes are binned down to about this many voxels first, so that no blur stalls the viewer.
_MOST_VOXELS = 200_000


def low_passed(source: Source, box: Box) -> np.ndarray:
    """(K, z, y, x) over `box`."""
    spacing = source.spacing or (_WIDTH / 1.5,) * 3
    widths = np.clip(np.divide(_WIDTH, spacing), _NARROWEST, _WIDEST)
    is_flat = np.equal(shape_of(box), 1)
    reach = grown(box, np.rint(np.where(is_flat, 1.5, 2.5) * widths).astype(int), source.shape)
    binning = math.ceil((math.prod(shape_of(box)) / _MOST_VOXELS) ** (1 / max(sum(~is_flat), 1)))
    # Across a single slice, the mean of its neighbours serves as the blur.
    factors = np.where(is_flat, shape_of(reach), np.minimum(binning, shape_of(reach)))
    values = source.read(reach)
    for axis, factor in enumerate(factors, 1):
        values = _binned(values, axis, factor)
    values = ndimage.gaussian_filter(values, (0, *np.where(is_flat, 0, widths / factors)))
    for axis in 3, 2, 1:
        side = within(box, reach)[axis - 1]
        bins = np.arange(side.start, side.stop) // factors[axis - 1]
        values = values.take(bins, axis, mode="clip")
    return values


def _binned(values: np.ndarray, axis: int, factor: int) -> np.ndarray:
    """The means of whole bins along `axis`, as float32."""
    lines = values.swapaxes(0, axis)
    count = len(lines) // factor
    total = lines[: count * factor : factor].astype(np.float32)
    for first in range(1, factor):
        total += lines[first : count * factor : factor]
    total /= factor
    return total.swapaxes(0, axis)
