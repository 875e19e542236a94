"""Cutting a cloud into parts that fit a memory budget, each with a margin of its neighbours."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..core.mapped import PIECE, in_pieces, release_pages
from ..core.wording import format_bytes
from ..errors import InputError, warn
from ..junctions.backend import Backend
from .neighbours import Neighbours, in_batches, lengths, lots, sample
from .patches import PATCH_POINTS
from .spacing import NEIGHBOURS

#: What a run holds for each point of the cloud: while it makes the first cut, and afterwards.
_BYTES_TO_CUT = 20
_BYTES_HELD = 9
#: What the work on a part takes for each of its points, and whatever their number.
_BYTES_IN_PART = 400
_FIXED_BYTES = 80 * 10**6
#: The points in a part, with its margin, and the margin's share of them.
_FEWEST = 50_000
_MOST = 1_000_000
_MARGIN = 0.15
#: Some programs mark a missing coordinate by the largest number that there is.
_LARGEST = 1e30

#: From points to the coordinates in which they are cut.
View = Callable[[np.ndarray], np.ndarray]


class CloudPart(NamedTuple):
    rows: np.ndarray  # the rows of the cloud that this part answers for
    points: np.ndarray  # theirs and the margin's, each once: repeats would look like a surface
    places: np.ndarray  # where in `points` each of the rows is


class _Region(NamedTuple):
    rows: np.ndarray  # ascending, like those of the margin
    margin: np.ndarray
    beyond: np.ndarray  # how far each point of the margin lies outside the region's cuts


def part_size(count: int, memory: int) -> int:
    """The most points in a part of a cloud of `count`."""
    held = _FIXED_BYTES + _BYTES_HELD * count
    least = max(held + _BYTES_IN_PART * min(count, _FEWEST), _BYTES_TO_CUT * count)
    if memory < least:
        amounts = f"{format_bytes(least)}, which is more than the budget of {format_bytes(memory)}"
        warn(None, f"{count:,} points need {amounts}")
    return int(np.clip((memory - held) // _BYTES_IN_PART, _FEWEST, _MOST))


def slabs(points: np.ndarray) -> Iterator[np.ndarray]:
    """Pieces, as float64, of points that may lie in a mapped file."""
    return (piece.astype(np.float64, copy=False) for piece in in_pieces(points))


def split_cloud(points: np.ndarray, size: int, view: View = np.asarray) -> Iterator[CloudPart]:
    """The finite points. A cut halves a region across its length, however the cloud is turned."""
    regions = [_all_finite(points)]
    while regions:
        region = regions.pop()
        if len(region.rows) + len(region.margin) <= size:
            yield _part(points, region.rows, region.margin)
        elif halves := _halves(points, region, view, int(_MARGIN * size)):
            regions += halves
            del halves
        else:  # one point, repeated
            alone = _part(points, region.rows[:1], region.margin)
            yield CloudPart(
                region.rows, alone.points, np.broadcast_to(alone.places, len(region.rows))
            )


def _all_finite(points: np.ndarray) -> _Region:
    is_finite = np.concatenate([(np.abs(slab) < _LARGEST).all(axis=1) for slab in slabs(points)])
    rows = np.arange(len(points), dtype=np.min_scalar_type(len(points)))[is_finite]
    return _Region(rows, rows[:0].copy(), np.empty(0, np.float32))


def _gather(points: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
    """The points in ascending `rows`, a slab at a time."""
    starts = np.arange(0, len(points), PIECE).astype(rows.dtype)
    for start, some in zip(starts, np.split(rows, np.searchsorted(rows, starts[1:])), strict=True):
        slab = points[start:][:PIECE]
        yield np.asarray(slab[some - start], np.float64)
        release_pages(slab)


def _part(points: np.ndarray, rows: np.ndarray, margin: np.ndarray) -> CloudPart:
    taken = np.concatenate([*_gather(points, rows), *_gather(points, margin)])
    order = np.lexsort(taken.T[::-1])  # several times as fast as np.unique
    taken = taken[order]
    is_new = np.ones(len(taken), bool)
    is_new[1:] = (taken[1:] != taken[:-1]).any(axis=1)
    places = np.empty(len(taken), np.int32)
    places[order] = np.cumsum(is_new) - 1
    return CloudPart(rows, taken[is_new], places[: len(rows)])


def _halves(points: np.ndarray, region: _Region, view: View, margin_size: int) -> list[_Region]:
    """Nothing, if all the region's points are in one place."""
    centre, axis = _long_axis(points, region.rows, view)

    def along(rows: np.ndarray) -> np.ndarray:
        offsets = (view(some) - centre for some in _gather(points, rows))
        return np.concatenate([np.einsum("ij,j", each, axis).astype("f4") for each in offsets])

    inside = along(region.rows)
    outside = along(region.margin)
    cut = np.median(inside)
    is_above = inside > cut if inside.max() > cut else inside >= cut
    if is_above.all():
        return []
    halves = []
    for is_own, outward in (is_above, -1), (~is_above, 1):
        across = _nearest(region.rows[~is_own], outward * (inside[~is_own] - cut), margin_size)
        rows = np.append(across[0], region.margin)
        beyond = np.append(across[1], np.maximum(region.beyond, outward * (outside - cut)))
        order = np.argsort(rows)
        margin = _nearest(rows[order], beyond[order], margin_size)
        halves.append(_Region(region.rows[is_own], *margin))
    return halves


def _long_axis(points: np.ndarray, rows: np.ndarray, view: View) -> tuple[np.ndarray, np.ndarray]:
    """The points' mean, and the direction in which they spread most."""
    centre = np.sum([view(some).sum(axis=0) for some in _gather(points, rows)], axis=0) / len(rows)
    offsets = (view(some) - centre for some in _gather(points, rows))
    return centre, np.linalg.eigh(np.sum([each.T @ each for each in offsets], axis=0))[1][:, -1]


def _nearest(rows: np.ndarray, beyond: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    is_near = beyond < (np.partition(beyond, count)[count] if len(rows) > count else np.inf)
    return rows[is_near], beyond[is_near]


# A first look at the whole cloud


_SAMPLE = 4000


class CloudSample(NamedTuple):
    places: np.ndarray  # (points, 3)
    steps: np.ndarray  # (points, neighbours, 3): from each to its neighbours, the nearest first


def sample_cloud(parts: Iterable[CloudPart], total: int, backend: Backend) -> CloudSample:
    """`total` is the number of points in all the parts."""
    places = []
    steps = []
    distinct = 0
    for part in parts:
        backend.check_cancelled()
        distinct = max(distinct, len(part.points))
        if len(part.points) > NEIGHBOURS:
            count = max(_SAMPLE * len(part.rows) // total, NEIGHBOURS)
            chosen = sample(np.unique(part.places), lots(part.points), count)
            places.append(part.points[chosen])
            steps.append(Neighbours(part.points).around(chosen, PATCH_POINTS)[1])
    if not places:
        few = f"{distinct} distinct points with finite coordinates"
        raise InputError(f"{few} are too few to tell a surface from outliers")
    fewest = min(some.shape[1] for some in steps)
    return CloudSample(np.concatenate(places), np.concatenate([some[:, :fewest] for some in steps]))


# A point that was stored several times, with slightly different rounding, counts once


#: Points are one if they are closer than this share of a neighbourhood's radius.
_SAME = 0.01
_MOST_COMPARED = 32


def repeat_distance(found: CloudSample) -> float:
    return _SAME * float(np.quantile(lengths(found.steps[:, NEIGHBOURS - 1]), 0.25))


def without_repeats(part: CloudPart, distance: float) -> CloudPart:
    """Each point yields to the one with the lowest lot within `distance`, and so on."""
    if len(part.points) <= NEIGHBOURS:
        return part
    cloud = Neighbours(part.points)
    drawn = lots(part.points)
    leaders = np.arange(len(part.points))
    for batch in in_batches(cloud.with_neighbour_within(distance), _MOST_COMPARED):
        near = cloud.nearest(part.points[batch], _MOST_COMPARED)
        is_same = lengths(part.points[near] - part.points[batch, None]) < distance
        first = np.argmin(np.where(is_same, drawn[near], np.inf), axis=1)
        leaders[batch] = near[np.arange(len(batch)), first]
    while not np.array_equal(further := leaders[leaders], leaders):
        leaders = further
    distinct, places = np.unique(leaders, return_inverse=True)
    return CloudPart(part.rows, part.points[distinct], places[part.places])
