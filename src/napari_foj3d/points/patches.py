"""A junction for a point: its neighbours become a small volume, turned and scaled to suit them.

The point itself is left out, so the junction says what its neighbours expect at its place.
"""

import numpy as np

from ..execution.progress import Stage
from ..junctions.backend import Backend
from ..junctions.field import Field
from ..junctions.fits import Fits
from ..junctions.levels import Levels
from ..junctions.model import voxel_width
from ..junctions.params import Params
from .neighbours import Neighbours, in_batches, lengths, principal_axes

_SIDE = 7
PATCH_POINTS = 48
_PARAMS = Params(patch_size=_SIDE, regions=8, refine_iterations=4)
_FIELD = Field.of(_PARAMS, (_SIDE,) * 3, Levels())
#: The width in voxels of the Gaussian within which a sheet counts as flat.
_FLAT_WITHIN = 1.9
#: A sheet's variance across it is less than this share of that along it.
_THICKEST_SHEET = 0.4


def densities(
    cloud: Neighbours, indices: np.ndarray, voxel_sizes: np.ndarray, backend: Backend
) -> Stage[np.ndarray]:
    """The denoised number of points in a voxel, at each of these. Yields the share that is done."""
    found = np.empty(len(indices))
    for batch in in_batches(np.arange(len(indices)), PATCH_POINTS):
        steps = cloud.around(indices[batch], PATCH_POINTS)[1] / voxel_sizes[batch, None, None]
        found[batch] = density_at_centre(steps, backend)
        yield (batch[-1] + 1) / len(indices)
    return found


def moves_to_sheet(cloud: Neighbours, indices: np.ndarray, backend: Backend) -> Stage[np.ndarray]:
    """What takes each point to the middle of its junction's sheet; nothing, if there is none."""
    moves = np.empty((len(indices), 3))
    for batch in in_batches(np.arange(len(indices)), PATCH_POINTS):
        steps = cloud.around(indices[batch], PATCH_POINTS)[1]
        voxel_sizes = lengths(steps[:, -1:, None]) / (_SIDE / 2)
        steps /= voxel_sizes
        turned = steps @ _own_axes(steps)
        inside = _values_at(_fit(turned, backend), turned) ** 2 + 1e-6
        weights = inside * np.exp(-0.5 * (lengths(steps) / _FLAT_WITHIN) ** 2)
        moves[batch] = voxel_sizes[:, 0] * _step_to_plane(steps, weights)
        yield (batch[-1] + 1) / len(indices)
    return moves


def density_at_centre(steps: np.ndarray, backend: Backend) -> np.ndarray:
    """`steps` (patches, neighbours, 3) lead from each centre to the points around it, in voxels."""
    return _values_at(_fit(steps @ _own_axes(steps), backend), np.zeros((len(steps), 1, 3)))[:, 0]


def _own_axes(steps: np.ndarray) -> np.ndarray:
    """The principal axes of each patch, as columns that point toward most of its points."""
    axes = principal_axes(steps)[1]
    return np.where(steps.mean(axis=1, keepdims=True) @ axes < 0, -axes, axes)


def _fit(steps: np.ndarray, backend: Backend) -> Fits:
    parts = np.array_split(steps.astype(np.float32), 16)
    block = np.concatenate(backend.in_threads(_counts, parts)).reshape(1, -1, _SIDE, _SIDE)
    origins = np.outer(np.arange(len(steps)), (_SIDE, 0, 0))
    return _FIELD.fit(block, origins, backend)


def _counts(steps: np.ndarray) -> np.ndarray:
    """The points in each voxel of each patch; a point is shared among the eight nearest."""
    centres = np.arange(_SIDE, dtype=np.float32)[:, None] - _SIDE // 2
    z, y, x = (np.maximum(1 - np.abs(steps[:, None, :, axis] - centres), 0) for axis in range(3))
    return (z[:, :, None] * y[:, None]).reshape(-1, _SIDE**2, steps.shape[1]) @ x.mT


def _values_at(fits: Fits, steps: np.ndarray) -> np.ndarray:
    """(patches, places): each junction's value at its own places."""
    normals = fits.planes[..., :3]
    offsets = fits.planes[:, None, :, 3]
    distances = steps * voxel_width(_PARAMS) @ normals.mT - offsets
    beyond = 0.5 + np.arctan(distances / _FIELD.model.eta) / np.pi
    values = fits.values.mT
    for plane in 2, 1, 0:  # the last plane parts the first half of the sectors from the second
        below, above = np.split(values, 2, axis=2)
        values = below + (above - below) * beyond[..., plane, None]
    return np.maximum(values[..., 0], 0)


def _step_to_plane(steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weights = (weights / weights.sum(axis=1, keepdims=True))[..., None]
    middle = (weights * steps).sum(axis=1)
    centred = steps - middle[:, None]
    variances, axes = np.linalg.eigh((weights * centred).mT @ centred)
    normals = axes[..., 0]
    is_sheet = variances[:, 0] < _THICKEST_SHEET * variances[:, 1]
    return normals * (is_sheet * (middle * normals).sum(axis=1))[:, None]
