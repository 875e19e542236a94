"""How closely the surface is sampled, told apart from the outliers around it."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..machine import usable_cores

NEIGHBOURS = 16
_SAMPLE = 20_000


class Spacing(NamedTuple):
    distance: float  # the side of the square of surface that each point has to itself
    typical: np.ndarray  # indices of points that surely lie on the surface
    sparseness: np.ndarray  # each point's neighbourhood radius, over that of the typical ones


def measure_spacing(points: np.ndarray) -> Spacing:
    """From the points whose neighbourhood is a plane; where few are, from the most crowded ones."""
    if len(points) <= NEIGHBOURS:
        raise InputError(
            f"{len(points)} distinct points are too few to tell a surface from outliers"
        )
    tree = KDTree(points)
    radius = tree.query(points, [NEIGHBOURS + 1], workers=usable_cores())[0][:, 0]
    sample = np.random.default_rng(0).permutation(len(points))[:_SAMPLE]
    near = points[tree.query(points[sample], NEIGHBOURS + 1, workers=usable_cores())[1]]
    near -= near.mean(axis=1, keepdims=True)
    thickness, width, _ = np.linalg.eigvalsh(near.mT @ near).T
    typical = sample[thickness < 0.08 * width]
    if len(typical) < 0.03 * len(sample):
        typical = np.flatnonzero(radius <= np.quantile(radius, 0.08))
    usual = float(np.median(radius[typical]))
    return Spacing(usual * np.sqrt(np.pi / NEIGHBOURS), typical, radius / usual)


def density_around(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How many of `others` there are in a unit of volume, about each point."""
    count = 2 * NEIGHBOURS
    radius = KDTree(others).query(points, [count], eps=0.2, workers=usable_cores())[0][:, 0]
    return count / (4 / 3 * np.pi * radius**3)
