"""How closely the surfaces are sampled at each place, told apart from the outliers around them.

A spacing is the side of the square of surface that each point has to itself.
"""

from typing import NamedTuple

import numpy as np

from ..execution.progress import Stage
from .neighbours import Neighbours, in_batches, lengths, principal_axes

NEIGHBOURS = 16
#: Neighbours lie in a plane if their variance across it is less than this share of that along it.
_FLAT = 0.08
#: If fewer of the points than this seem to lie in planes, this share of the most crowded ones
#: stands in for them.
_CROWDED = 0.08
#: Planes that hold a smaller share of the points are too rare to be the cloud's surfaces.
_FEWEST_FLAT = 0.03
#: By chance, the median spacing is nearly this much wider than that of the most crowded points.
_EVEN = 1.25


class Spacing(NamedTuple):
    own: np.ndarray  # each point's, if it were on a surface
    local: np.ndarray  # that of the surface near each point, or else the usual one
    usual: float
    flat: np.ndarray  # indices of the points that lie in planes; none, if they are rare
    heights: np.ndarray  # of each point above the plane of its neighbours
    normals: np.ndarray  # of those planes


class Typical(NamedTuple):
    is_typical: np.ndarray  # which points surely lie on a surface
    spacing: float  # theirs
    is_solid: bool  # the cloud is one evenly filled body, in which no surface stands out


def typical_points(steps: np.ndarray) -> Typical:
    """`steps` lead from a sample of the points to their neighbours."""
    own = _own_spacing(steps)
    is_flat = _planes(steps[:, :NEIGHBOURS])[0]
    if is_flat.mean() >= _CROWDED:
        return Typical(is_flat, float(np.median(own[is_flat])), is_solid=False)
    is_crowded = own <= np.quantile(own, _CROWDED)
    spacing = float(np.median(own[is_crowded]))
    return Typical(is_crowded, spacing, is_solid=bool(np.median(own) < _EVEN * spacing))


def measure_spacing(cloud: Neighbours, usual: float) -> Stage[Spacing]:
    count = len(cloud.points)
    near = np.empty((count, NEIGHBOURS), np.int32)
    own = np.empty(count)
    heights = np.empty(count)
    is_flat = np.empty(count, bool)
    normals = np.empty((count, 3), np.float32)
    for batch in in_batches(np.arange(count), NEIGHBOURS):
        near[batch], steps = cloud.around(batch, NEIGHBOURS)
        own[batch] = _own_spacing(steps)
        is_flat[batch], heights[batch], normals[batch] = _planes(steps)
        yield (batch[-1] + 1) / count

    # Scatter makes a plane by chance now and then, but not many of one spacing side by side.
    local = np.full(count, usual)
    seems_flat = is_flat.copy()
    for batch in in_batches(np.flatnonzero(seems_flat), NEIGHBOURS):
        theirs = own[near[batch]]
        is_alike = seems_flat[near[batch]] & (np.abs(np.log2(theirs / own[batch, None])) < 1)
        local[batch] = np.median(theirs, axis=1)
        is_flat[batch] = (is_alike.mean(axis=1) >= 0.5) & (heights[batch] < local[batch])

    flat = np.flatnonzero(is_flat if is_flat.mean() >= _FEWEST_FLAT else [])
    return Spacing(own, _spread(local, is_flat, near, usual), usual, flat, heights, normals)


def _spread(
    spacings: np.ndarray, is_flat: np.ndarray, near: np.ndarray, usual: float
) -> np.ndarray:
    """Hand the planes' spacings on to their neighbours, and to those points' neighbours."""
    known = np.where(is_flat, spacings, 0)
    for _ in range(2):
        before = known.copy()
        for batch in in_batches(np.flatnonzero(known == 0), NEIGHBOURS):
            offered = before[near[batch]]
            known[batch] = offered.sum(axis=1) / np.maximum((offered > 0).sum(axis=1), 1)
    return np.where(known > 0, known, usual)


def _own_spacing(steps: np.ndarray) -> np.ndarray:
    return lengths(steps[:, NEIGHBOURS - 1]) * np.sqrt(np.pi / NEIGHBOURS)


def _planes(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether each point's neighbours lie in a plane, its height above that, and the normal."""
    middle = steps.mean(axis=1)
    variances, axes = principal_axes(steps)
    thickness, width, length = variances.T
    is_flat = thickness <= _FLAT * np.maximum(width, 0.01 * length)  # a straight line is flat too
    return is_flat, np.abs((middle * axes[..., 0]).sum(axis=1)), axes[..., 0]
