"""Scoring each point by the denoised density of the cloud, and moving it onto the fitted sheet."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..junctions import field
from ..junctions.backend import Backend
from ..junctions.lattice import Lattice, whole
from ..junctions.model import Model
from ..junctions.params import Params
from . import grid
from .spacing import density_around, measure_spacing

# benchmarks/fit_points.py fits the next four constants again.
#: A voxel's width in point spacings: a sheet then has a little over one point in each voxel.
_VOXEL = 1.15
#: A point whose neighbours lie this much further off than the surface's is not worth a fit.
_HOPELESS = 2.2
#: Scatter forms sheets by chance, as dense as its Poisson fluctuation times about this.
_CHANCE = 5.6
#: Scores count in the surface's own density and allow for the scatter, so one threshold serves.
THRESHOLD = 0.28
_PARAMS = Params(
    patch_size=grid.PATCH, stride=grid.STRIDE, regions=8, refine_iterations=4, strength=0
)
#: The density is in points a voxel whatever the cloud, so nothing about it needs measuring.
#: A residual this large gives all patches the same weight.
_LEVELS = field.Levels(residual=1e12)


class Scores(NamedTuple):
    values: np.ndarray  # about 1 on a clean surface, and 0 far from any
    moved: np.ndarray  # the points on the fitted sheet, if that was asked for
    voxel_size: float


def score(points: np.ndarray, project: bool, backend: Backend) -> Generator[float, None, Scores]:
    """Score distinct, finite points; yields the share that is done."""
    spacing = measure_spacing(points)
    size, centre = _VOXEL * spacing.distance, np.median(points[spacing.typical], axis=0)
    voxels, wanted = (points - centre) / size, spacing.sparseness < _HOPELESS
    density, moves, done = np.zeros(len(points)), np.zeros_like(points), 0
    for indices, positions, counts in grid.blocks(voxels, wanted):
        smooth = _denoised(counts, backend)
        density[indices] = ndimage.map_coordinates(smooth, positions.T, order=1)
        if project:
            moves[indices] = _steps_to_sheet(smooth, positions)
        done += len(indices)
        yield done / np.count_nonzero(wanted)
    surface = float(np.median(density[spacing.typical]))
    values = np.maximum(density / surface, 0)
    scatter = density_around(voxels[wanted], voxels[values < 0.5])
    values[wanted] /= 1 + _CHANCE * np.sqrt(scatter)
    # Far below the threshold, yet in order: a lower one lets the nearest in first.
    values[~wanted] = 0.05 * (_HOPELESS / spacing.sparseness[~wanted])
    return Scores(values, points + moves * size, size)


def _denoised(counts: np.ndarray, backend: Backend) -> np.ndarray:
    lattice = Lattice(counts.shape, grid.PATCH, grid.STRIDE)
    model, origins = Model.of(_PARAMS, lattice.patch), lattice.origins(whole(counts.shape))
    fits = field.fit(backend, counts[None], origins, _PARAMS, model, _LEVELS)
    return field.render(backend, fits, counts.shape, _PARAMS, model, _LEVELS)[0][0]


def _steps_to_sheet(density: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The fitted planes enclose a thin sheet: step along their common normal to its middle."""
    slopes = np.array(np.gradient(density))
    tensor = np.empty((len(positions), 3, 3))
    for a, b in zip(*np.tril_indices(3), strict=True):
        mean = ndimage.gaussian_filter(slopes[a] * slopes[b], 1.5)
        tensor[:, a, b] = ndimage.map_coordinates(mean, positions.T, order=1)
    normals, reach = np.linalg.eigh(tensor)[1][:, :, 2], np.linspace(-2.5, 2.5, 11)
    steps = np.zeros(len(positions))
    for _ in range(2):
        along = steps[:, None] + reach
        line = positions.T[:, :, None] + normals.T[:, :, None] * along
        weights = np.maximum(ndimage.map_coordinates(density, line, order=1), 1e-6) ** 2
        steps = np.average(along, axis=1, weights=weights)
    return normals * steps[:, None]
