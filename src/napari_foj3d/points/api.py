"""Points in, points out."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..errors import InputError
from ..junctions.params import Params
from ..pipeline.run import Compute
from .paper import GRID, brightest_voxels
from .scoring import THRESHOLD, score


@dataclass(frozen=True)
class Cleaned:
    """What `denoise_points` returns. The paper's method makes new points, and sets only those."""

    points: np.ndarray  #: the survivors, float64, in their original order
    keep: np.ndarray | None = None  #: for each input point, whether it survived
    scores: np.ndarray | None = (
        None  #: about 1 on a clean surface, 0 far from any, -1 if not finite
    )
    threshold: float | None = None  #: the lowest score that is kept
    voxel_size: float | None = None  #: of the grid, in the points' unit


def denoise_points(
    points: Any,
    *,
    threshold: float | None = None,
    project: bool = False,
    method: Literal["score", "paper"] = "score",
    count: int = 100_000,
    seed: int = 0,
    device: str = "auto",
    backend: str = "auto",
) -> Cleaned:
    """Remove the outliers from a cloud (N, 3) that samples surfaces.

    The result has `points`, and for the input `keep` and `scores`, with the `threshold` that was
    used; a higher one keeps fewer. `project` moves the survivors onto the fitted planes. Rows with
    NaN are never kept. `method="paper"` instead returns `count` new points, in the brightest
    voxels of a 256³ grid, placed by `seed`.

    Raises `ValueError` for a cloud with too few distinct points.
    """
    steps = clean(points, Compute(device, backend), threshold, project, method, count, seed)
    return next(step for step in steps if isinstance(step, Cleaned))


def clean(
    points: Any, compute: Compute, threshold: float | None = None, project: bool = False,
    method: str = "score", count: int = 100_000, seed: int = 0,
) -> Generator[float | Cleaned, None, None]:  # fmt: skip
    """Yields the share that is done, and lastly the result."""
    points = np.asarray(points)
    if not points.size:
        raise InputError("the cloud holds no points")
    if points.ndim != 2 or points.shape[1] != 3 or points.dtype.kind not in "iuf":
        raise InputError(f"expected real coordinates of shape (N, 3), not {points.shape}")
    if method not in ("score", "paper"):
        raise InputError(f"unknown method {method!r}; choose score or paper")
    if threshold is not None and not 0 <= threshold < math.inf:
        raise InputError(f"the threshold must be 0 or more, not {threshold}")
    points = points.astype(np.float64)
    finite = np.isfinite(points).all(axis=1)
    # Repeats would look like a dense surface. Meshes and merged scans often have them.
    distinct, inverse = np.unique(points[finite], axis=0, return_inverse=True)
    if len(distinct) < 2:
        raise InputError(f"the cloud has {len(distinct)} distinct points with finite coordinates")
    if method == "paper":
        if not 1 <= count <= GRID**3:
            raise InputError(f"the count must be from 1 to {GRID**3}, not {count}")
        yield Cleaned((yield from brightest_voxels(points[finite], count, seed, Params(), compute)))
        return
    found = yield from score(distinct, project, compute.backends()[0])
    scores, threshold = np.full(len(points), -1.0), THRESHOLD if threshold is None else threshold
    scores[finite], points[finite] = found.values[inverse.ravel()], found.moved[inverse.ravel()]
    keep = scores >= threshold
    yield Cleaned(points[keep], keep, scores, threshold, found.voxel_size)
