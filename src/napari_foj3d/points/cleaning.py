"""Cleaning an array of points."""

import math
import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..junctions.params import Params
from ..pipeline.run import Compute
from ..pipeline.tiles import parse_memory
from .paper import brightest_voxels
from .result import Scored
from .scoring import score
from .stages import Stage, finish
from .surfaces import THRESHOLD


@dataclass(frozen=True)
class Cleaned:
    """What `denoise_points` returns. The paper's method makes new points, and sets only those."""

    #: The survivors, float64, in their original order.
    points: np.ndarray
    #: For each input point, whether it survived.
    keep: np.ndarray | None = None
    #: For each input point: about 1 on a clean surface, 0 far from any, and -1 if not finite.
    scores: np.ndarray | None = None
    #: The lowest score that is kept.
    threshold: float | None = None
    #: The usual width of a junction's voxel, in the points' unit.
    voxel_size: float | None = None
    #: The sensor's x, y and z, if the cloud was cleaned as a rotating scanner's.
    sensor: tuple[float, ...] | None = None


def denoise_points(
    points: ArrayLike,
    *,
    threshold: float | None = None,
    project: bool = False,
    method: Literal["score", "paper"] = "score",
    count: int = 100_000,
    seed: int = 0,
    device: str = "auto",
    backend: str = "auto",
    sensor: ArrayLike | None = None,
    max_memory: int | str | None = None,
) -> Cleaned:
    """Remove the outliers, snow or rain from a cloud (N, 3) of x, y and z.

    The result has `points`, and for the input `keep` and `scores`, with the `threshold` that was
    used; a higher one keeps fewer. `project` moves the survivors onto the fitted planes. Rows with
    NaN are never kept. One turn of a rotating scanner is recognised as such; `sensor` says where
    the scanner stood, if it is not. `max_memory` bounds what is needed beside the input and the
    result. `method="paper"` instead returns `count` new points, in the brightest voxels of a 256³
    grid, placed by `seed`.

    Raises `ValueError` for a cloud with too few distinct points. Warns if more than a quarter of
    the points are removed.

    Examples
    --------
    >>> floor = np.random.default_rng(0).random((2000, 3)) * (1, 1, 0)
    >>> result = denoise_points(np.vstack([floor, (0.5, 0.5, 0.2)]))
    >>> result.keep[-3:].tolist()
    [True, True, False]
    """
    compute = Compute(device, backend, parse_memory(max_memory))
    if method not in ("score", "paper"):
        raise InputError(f"unknown method {method!r}; choose score or paper")
    threshold = THRESHOLD if threshold is None else threshold
    if not 0 <= threshold < math.inf:
        raise InputError(f"the threshold must be 0 or more, not {threshold}")
    if method == "paper":
        return Cleaned(finish(new_points(points, compute, count, seed)))
    scored = finish(score_points(points, compute, sensor, threshold if project else None))
    keep = scored.kept(threshold)
    scores = scored.scores.astype(np.float64)
    if doubt := scored.surprise(keep):
        warnings.warn(doubt, stacklevel=2)
    survivors = np.asarray(scored.positions[keep], np.float64)
    return Cleaned(survivors, keep, scores, threshold, scored.voxel_size, scored.sensor)


def score_points(
    points: ArrayLike,
    compute: Compute,
    sensor: ArrayLike | None = None,
    project_from: float | None = None,
) -> Stage[Scored]:
    place = None if sensor is None else sensor_place(sensor)
    backend = compute.main_backend()
    return score(_checked(points), backend, compute.memory, place, project_from)


def new_points(
    points: ArrayLike, compute: Compute, count: int = 100_000, seed: int = 0
) -> Stage[np.ndarray]:
    """The paper's method."""
    return brightest_voxels(_checked(points), count, seed, Params(), compute)


def sensor_place(given: ArrayLike) -> np.ndarray:
    """From three numbers, or from text such as "0,0,1.8"."""
    try:
        place = np.array(given.split(",") if isinstance(given, str) else given, np.float64)
    except (TypeError, ValueError):
        place = np.empty(0)
    if place.shape != (3,) or not np.isfinite(place).all():
        raise InputError(f"the sensor's place must be three numbers, X,Y,Z, not {given!r}")
    return place


def _checked(points: ArrayLike) -> np.ndarray:
    points = points if isinstance(points, np.memmap) else np.asarray(points)
    if not points.size:
        raise InputError("the cloud holds no points")
    if points.ndim != 2 or points.shape[1] != 3 or points.dtype.kind not in "iuf":
        raise InputError(f"expected real coordinates of shape (N, 3), not {points.shape}")
    return points
