"""Each point's nearest neighbours, and samples that follow from a cloud's shape alone."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from ..core.machine import usable_cores

#: Neighbours that are looked up at one time, which bounds the memory.
_AT_ONCE = 2**18


class Neighbours:
    """A search among `points`. With `turn`, their first coordinate runs round from 0 to that."""

    def __init__(self, points: np.ndarray, turn: float | None = None) -> None:
        self.points = points
        self._turn = turn
        box = None if turn is None else [turn, *(2 * points[:, 1:].max(axis=0, initial=0) + 1)]
        self._tree = KDTree(points, boxsize=box, balanced_tree=False)

    def nearest(self, places: np.ndarray, count: int) -> np.ndarray:
        """(places, count): indices, the nearest first. There are fewer if the points run out."""
        ranks = list(range(1, min(count, len(self.points)) + 1))
        return self._tree.query(places, ranks, workers=usable_cores())[1]

    def closest(self, places: np.ndarray) -> np.ndarray:
        """The index of the point nearest to each place."""
        return self._tree.query(places, workers=usable_cores())[1]

    def radius(self, places: np.ndarray, count: int) -> np.ndarray:
        """Of the ball about each place that holds `count` points."""
        ranks = [min(count, len(self.points))]
        return self._tree.query(places, ranks, workers=usable_cores())[0][:, 0]

    def with_neighbour_within(self, distance: float) -> np.ndarray:
        gaps = self._tree.query(self.points, [2], distance_upper_bound=distance)[0]
        return np.flatnonzero(np.isfinite(gaps))

    def around(self, indices: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The neighbours of these points, and the steps (points, count, 3) that lead to them."""
        places = self.points[indices]
        near = self.nearest(places, count + 1)[:, 1:]
        steps = self.points[near] - places[:, None]
        if self._turn is not None:
            steps[..., 0] -= self._turn * np.round(steps[..., 0] / self._turn)
        return near, steps


def in_batches(indices: np.ndarray, neighbours: int) -> Iterator[np.ndarray]:
    size = _AT_ONCE // neighbours
    return (indices[start : start + size] for start in range(0, len(indices), size))


def lengths(steps: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", steps, steps))


def principal_axes(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each group of points: the sums of squares along its axes, ascending, and those axes."""
    centred = groups - groups.mean(axis=1, keepdims=True)
    return np.linalg.eigh(centred.mT @ centred)


def lots(points: np.ndarray) -> np.ndarray:
    """A number in 0..1 for each point, as if at random, whatever their order, unit and bearing."""
    order = np.argsort(lengths(points - points.mean(axis=0)), kind="stable")
    drawn = np.empty(len(points))
    drawn[order] = np.random.default_rng(0).random(len(points))
    return drawn


def sample(indices: np.ndarray, drawn: np.ndarray, count: int) -> np.ndarray:
    """About `count` of the `indices`, or all of fewer, by the lots that were `drawn`."""
    return indices[drawn[indices] * len(indices) <= count]
