"""Cleaning a cloud: each point is scored, part by part, in the geometry that suits the cloud."""

from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import as_array
from ..core.machine import parse_memory
from ..core.mapped import PIECE, in_memory, release_pages, unpacked_array
from ..errors import InputError, warn
from ..execution.executor import Executor
from ..execution.progress import Stage, as_share, finish
from ..junctions.backend import Backend
from ..junctions.params import Params
from . import patches, surfaces, weather
from .neighbours import Neighbours, lengths
from .paper import brightest_voxels
from .parts import part_size, repeat_distance, sample_cloud, slabs, split_cloud, without_repeats
from .scanner import find_sensor, sensor_at
from .settings import PointSettings
from .spacing import NEIGHBOURS
from .surfaces import THRESHOLD

#: Heavy snow is about a fifth of a scan, and few clouds are worse.
_SURPRISING = 0.25


class Scored(NamedTuple):
    scores: np.ndarray  # float32; -1 for a point with a coordinate that is not a number
    positions: np.ndarray  # of all the points, some perhaps moved
    voxel_size: float  # the usual one
    sensor: tuple[float, ...] | None  # if the cloud was scored as a scan

    def kept(self, threshold: float) -> np.ndarray:
        return self.scores >= np.float64(threshold)

    def summary(self, keep: np.ndarray) -> str:
        kept = np.count_nonzero(keep)
        unusable = np.count_nonzero(self.scores < 0)
        words = f"kept {kept:,} of {len(keep):,} points and removed {1 - kept / len(keep):.1%}"
        if unusable:
            words += f"; {unusable:,} had a coordinate that is not a number"
        if self.sensor is not None:
            decimals = max(1 - int(np.floor(np.log10(self.voxel_size))), 0)
            place = ",".join(f"{value:z.{decimals}f}" for value in self.sensor)
            words += f"; cleaned as a scan from {place}"
        return words

    def surprise(self, keep: np.ndarray) -> str:
        """A warning if far more is removed than usual, and else nothing."""
        removed = 1 - np.count_nonzero(keep) / np.count_nonzero(self.scores >= 0)
        if removed <= _SURPRISING:
            return ""
        return (
            f"{removed:.0%} of the points were removed, which is unusually many. Look at the "
            "result, and lower the threshold if the cloud is not that noisy."
        )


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
    executor = Executor(device, backend, parse_memory(max_memory))
    threshold = THRESHOLD if threshold is None else threshold
    settings = PointSettings().replace(
        method=method,
        threshold=threshold,
        project=bool(project),
        sensor=sensor,
        count=count,
        seed=seed,
    )
    if unused := settings.about_unused(f"the method {method}"):
        warn(None, unused)
    if method == "paper":
        return Cleaned(finish(new_points(points, settings, executor)))
    scored = finish(score_points(points, executor, settings.sensor, threshold if project else None))
    keep = scored.kept(threshold)
    scores = scored.scores.astype(np.float64)
    if doubt := scored.surprise(keep):
        warn(None, doubt)
    survivors = np.asarray(scored.positions[keep], np.float64)
    return Cleaned(survivors, keep, scores, threshold, scored.voxel_size, scored.sensor)


def score_points(
    points: ArrayLike,
    executor: Executor,
    sensor: ArrayLike | None = None,
    project_from: float | None = None,
) -> Stage[Scored]:
    place = None if sensor is None else np.array(sensor)
    backend = executor.main_backend()
    return _score(_checked(points), backend, executor.memory, place, project_from)


def new_points(points: ArrayLike, settings: PointSettings, executor: Executor) -> Stage[np.ndarray]:
    """The paper's method."""
    return brightest_voxels(_checked(points), settings.count, settings.seed, Params(), executor)


def _checked(points: ArrayLike) -> np.ndarray:
    if isinstance(points, np.ndarray | list | tuple) and not len(points):
        raise InputError("the cloud holds no points")
    points = points if isinstance(points, np.memmap) else np.asarray(as_array(points))
    if points.ndim != 2 or points.shape[1] != 3 or points.dtype.kind not in "iuf":
        raise InputError(f"expected real coordinates of shape (N, 3), not {points.shape}")
    return points


def _score(
    points: np.ndarray,
    backend: Backend,
    memory: int,
    sensor_place: np.ndarray | None = None,
    project_from: float | None = None,
) -> Stage[Scored]:
    """Yields the share that is done. Points that score `project_from` or more are moved."""
    size = part_size(len(points), memory)
    scale = metres_a_unit(points)
    if scale is None:
        cloud = points
        scale = np.ones(3)
    else:
        warn(None, "x and y are taken for degrees, and z for metres")
        cloud = _scaled(points, scale)

    in_one = list(split_cloud(cloud, size)) if len(cloud) <= size else []
    found = sample_cloud(in_one or split_cloud(cloud, size), len(cloud), backend)
    sensor = find_sensor(found) if sensor_place is None else sensor_at(sensor_place * scale, found)
    if sensor is None:
        usual = surfaces.Usual.of(found, backend)
        parts = in_one or split_cloud(cloud, size)
        score_part = partial(surfaces.score, usual=usual)
        voxel_size = surfaces.VOXEL * usual.spacing
        place = None
    else:
        parts = in_one or split_cloud(cloud, size, sensor.directions)
        score_part = partial(weather.score, sensor=sensor)
        voxel_size = weather.VOXEL * sensor.step * np.median(lengths(found.places - sensor.place))
        place = tuple((sensor.place / scale).tolist())

    scores = np.full(len(points), -1, np.float32)
    done = 0.0
    positions = points if project_from is None else _scaled(points, np.ones(3))
    for part in map(partial(without_repeats, distance=repeat_distance(found)), parts):
        share = len(part.rows) / len(points) / (1 if project_from is None else 2)
        values = np.zeros(len(part.points), np.float32)
        if len(part.points) > NEIGHBOURS:
            values[:] = yield from as_share(score_part(part.points, backend), done, share)
        scores[part.rows] = values[part.places]
        done += share
        if project_from is not None and len(part.points) > NEIGHBOURS:
            moving = _moves(part.points, values >= np.float64(project_from), backend)
            moves = yield from as_share(moving, done, share)
            _add(positions, part.rows, moves[part.places] / scale)
            done += share
        yield min(done, 1.0)
    return Scored(scores, positions, float(voxel_size), place)


def _moves(points: np.ndarray, is_moved: np.ndarray, backend: Backend) -> Stage[np.ndarray]:
    moves = np.zeros_like(points)
    moved = np.flatnonzero(is_moved)
    moves[moved] = yield from patches.moves_to_sheet(Neighbours(points), moved, backend)
    return moves


def _scaled(points: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """A copy, which lies in a temporary file if it is large."""
    copy = unpacked_array(points.shape, np.float64)
    for index, slab in enumerate(slabs(points)):
        target = copy[index * PIECE :][:PIECE]
        target[:] = slab * scale
        release_pages(target)
    return copy


def _add(positions: np.ndarray, rows: np.ndarray, moves: np.ndarray) -> None:
    for some in np.array_split(np.arange(len(rows)), 64):  # the rows may span a whole mapped file
        positions[rows[some]] += moves[some]
        release_pages(positions)


# Longitudes and latitudes beside heights in metres


_METRES_A_DEGREE = 111_200
#: Such a cloud is a needle: this many times as tall as it is wide, and far narrower than its
#: distance from the origin.
_NEEDLE = 100
_AWAY = 10
_DEGREES_SAMPLE = 100_000


def metres_a_unit(points: np.ndarray) -> np.ndarray | None:
    """For each axis, if x and y seem to be degrees. The latitude is y, unless only x can be."""
    some = in_memory(points[:: -(-len(points) // _DEGREES_SAMPLE)]).astype(np.float64)
    some = some[np.isfinite(some).all(axis=1)]
    if not len(some):
        return None
    low, middle, high = np.quantile(some, [0.1, 0.5, 0.9], axis=0)
    width = (high - low)[:2].max()
    height = (high - low)[2]
    place = np.abs(middle[:2])
    is_on_earth = place.max() <= 360 and place.min() <= 90 and width < 5
    if not (is_on_earth and 0 < width < min(height / _NEEDLE, place.max() / _AWAY)):
        return None
    latitude = 1 if place[1] <= 90 else 0
    scale = np.array([_METRES_A_DEGREE, _METRES_A_DEGREE, 1.0])
    scale[1 - latitude] *= np.cos(np.radians(place[latitude]))
    return scale
