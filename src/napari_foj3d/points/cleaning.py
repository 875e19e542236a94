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
    """Remove the outliers, snow or rain from a point cloud.

    Parameters
    ----------
    points
        An array (N, 3) of x, y and z. Rows with NaN are never kept.
    threshold
        The lowest score that is kept, so a higher one keeps fewer. None stands for 0.28.
    project
        Whether to move the survivors onto the fitted planes.
    method
        "score" keeps some of your own points. "paper" instead makes new ones, in the brightest
        voxels of a denoised grid of 256³.
    count, seed
        For "paper": how many points it makes, and the seed that places each inside its voxel.
    device, backend
        Where the work is done, as for `denoise`.
    sensor
        The x, y and z of a rotating scanner, if the cloud is one of its turns and is not
        recognised as such.
    max_memory
        The working memory beside the input and the result, as for `denoise`.

    Returns
    -------
    Cleaned
        The surviving points, and for each of the input's its score and whether it was kept.

    Raises
    ------
    InputError
        If the cloud has too few distinct points, or an argument cannot be used.

    Warns
    -----
    UserWarning
        If more than a quarter of the points are removed.

    References
    ----------
    N. Moeini, N. Kim, J. Romberg and S. Fridovich-Keil, "3D Field of Junctions: A Noise-Robust,
    Training-Free Structural Prior for Volumetric Inverse Problems", arXiv:2603.02149 (2026).

    Examples
    --------
    >>> import numpy as np
    >>> from napari_foj3d import denoise_points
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
