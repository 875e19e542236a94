"""Films of carbon in an overview: thin sheets of grain behind a long and gently curved edge.

Lengths are in Å, and the axes are in the order beam, tilt axis, x.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .grids import Grid
from .overview import Overview
from .slab import Face

#: An edge is tried through the steepest voxels of so many cubes, in each of these ways.
_SEEDS = 48
_SEED_CUBE = 6
_TURNS = np.radians([-10, 0, 10])
_CURVATURES = np.array([-2, -1, 0, 1, 2]) / 8000
_RISES = -0.05, 0, 0.05
#: So many of the best are looked at more closely.
_TRIED = 4
#: A longer edge counts for more.
_EDGE_LENGTHS = 750, 1400, 3500
_FULLNESS = 0.5, 1, 1.5
#: It is this many times as steep as the usual slope. Once one is, this share serves for others.
EDGE_HEIGHT = 3.0
_FURTHER_EDGE = 0.8
#: That is the median, or in a very clear specimen this fraction of the 97th percentile.
_CLEAREST = 4.0
#: An edge fades within this thickness, as a membrane that stands upright does not.
_THICKEST_FILM = 480.0
#: An edge is a step. Beside it the density turns back by up to 0.4 of its slope, through the CTF;
#: beside the wall of a tube, by all of it.
_MOST_REVERSAL = 0.6
_ASIDE = np.linspace(-480, 480, 41)
#: The film's own grain adds this much to the logarithm of the power, at these distances from it.
FILM_GRAIN = 0.04
_BEHIND_EDGE = np.arange(160.0, 700, 130)
#: People aim at holes, so a film that covers more than this share of the view must show more.
_USUAL_SHARE = 0.35
#: It may lean against the slab, if that gains this much power for each unit of slope.
_LEANS = np.linspace(-0.2, 0.2, 17)
_LEAN_COST = 0.7
#: The film is left out with this margin beyond its edge, and beyond its faces.
_EDGE_MARGIN = 70.0
_FILM_MARGIN = 25.0


class _Edge(NamedTuple):
    """An arc that runs along the slab. Each field may be an array, for many arcs at once."""

    depth: np.ndarray  # from the slab's middle
    y: np.ndarray
    x: np.ndarray
    direction: np.ndarray  # of its normal there, in radians
    curvature: np.ndarray  # positive if it bends toward its normal
    rise: np.ndarray  # of its depth, for each Å along its tangent

    def points(self, lengths: np.ndarray, aside: np.ndarray | float = 0.0) -> "_Edge":
        """The arcs at these lengths along them, moved `aside` toward their normals."""
        depth, y, x, direction, curvature, rise = (
            each[..., None] for each in np.broadcast_arrays(*self)
        )
        turn = curvature * lengths
        chord = lengths * np.sinc(turn / (2 * np.pi))
        heading = direction - turn / 2
        return _Edge(
            depth + rise * chord * np.cos(turn / 2),
            y + chord * np.cos(heading) + aside * np.sin(direction - turn),
            x - chord * np.sin(heading) + aside * np.cos(direction - turn),
            direction - turn,
            curvature,
            rise,
        )

    def beside(self, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the places of a grid lie toward one arc's normal; and its sheet's depth there."""
        y, x = np.meshgrid(y - self.y, x - self.x, indexing="ij")
        sine, cosine = np.sin(self.direction), np.cos(self.direction)
        power = y * sine + x * cosine - self.curvature / 2 * (y**2 + x**2)
        distance = 2 * power / (1 + np.sqrt(np.maximum(1 - 2 * self.curvature * power, 0)))
        return distance, self.depth + self.rise * (y * cosine - x * sine)


class _Film(NamedTuple):
    height: float  # of its edge
    excess: float  # of the grain on the side of the edge's normal, over that on the other
    voxels: np.ndarray


def find_carbon(
    overview: Overview, coarse: Grid, middle: Face | None, is_sought: np.ndarray
) -> np.ndarray:
    """Which voxels of the overview's density lie in a film. `middle` is the slab's."""
    carbon = np.zeros(overview.density.shape, bool)
    if min(carbon.shape) < _SEED_CUBE:
        return carbon
    search = _Search(overview, coarse, middle, is_sought)
    films = [film for edge in search.best_edges() if (film := search.film_behind(edge))]
    if any(film.height > EDGE_HEIGHT for film in films):
        # The sign of the contrast puts every film on the same side of its edge.
        side = np.sign(sum(film.excess for film in films))
        for film in films:
            if np.sign(film.excess) == side:
                carbon |= film.voxels
    return carbon


class _Search:
    def __init__(
        self, overview: Overview, coarse: Grid, middle: Face | None, is_sought: np.ndarray
    ) -> None:
        self._overview = overview
        self._coarse = coarse
        self._z, self._y, self._x = overview.places(coarse)
        self._spacing = overview.grid(coarse).spacing
        self._middle = np.zeros((len(self._y), len(self._x)))
        if middle is not None:
            self._middle = (middle.over(self._y, self._x) + 0.5) * coarse.spacing[0]
        smooth = ndimage.gaussian_filter(overview.density, 0.7, truncate=2.5)
        slopes = np.array(np.gradient(smooth, axis=(1, 2)))
        median, high = np.quantile(np.hypot(*slopes[:, ::2, ::2, ::2]), (0.5, 0.97))
        usual = max(median, high / _CLEAREST, 1e-30)
        self._slopes = slopes * (is_sought / usual).astype(np.float32)
        longest = np.hypot(np.ptp(self._y), np.ptp(self._x))
        self._step = max(60.0, longest / 50)
        self._lengths = np.arange(-longest, longest, self._step)

    def best_edges(self) -> list[_Edge]:
        z, y, x = _highest_of_cubes(np.hypot(*self._slopes))
        seeds = np.zeros((len(_Edge._fields), len(z)))
        seeds[:3] = self._z[z] - self._middle[y, x], self._y[y], self._x[x]
        seeds[3] = np.arctan2(*self._slopes[:, z, y, x])
        ways = np.array([(0, 0, 0, *way) for way in product(_TURNS, _CURVATURES, _RISES)])
        tried = seeds[:, :, None] + ways.T[:, None]
        scores = self._score(_Edge(*tried))
        best = tried[:, np.arange(len(z)), scores.argmax(axis=1)].T
        order = np.argsort(-scores.max(axis=1), kind="stable")[:_TRIED]
        return [self._improved(best[i]) for i in order if scores[i].max() > EDGE_HEIGHT / 3]

    def film_behind(self, edge: _Edge) -> _Film | None:
        """None unless this may be the edge of one."""
        height = float(self._score(edge))
        low, high = self._depths_of(edge)
        excess = self._grain(edge, low, high, 1) - self._grain(edge, low, high, -1)
        side = int(np.sign(excess))
        distance, depth = edge.beside(self._y, self._x)
        least = FILM_GRAIN * max(np.mean(side * distance > 0) / _USUAL_SHARE, 1) ** 2
        if (
            height < _FURTHER_EDGE * EDGE_HEIGHT
            or high - low >= _THICKEST_FILM
            or abs(excess) < least
            or self._is_a_ridge(edge)
        ):
            return None
        depth += self._middle + self._lean(edge, side, low, high) * side * distance
        heights = self._z[:, None, None] - depth
        is_level = (heights > low - _FILM_MARGIN) & (heights < high + _FILM_MARGIN)
        return _Film(height, excess, is_level & (side * distance > -_EDGE_MARGIN))

    def _improved(self, edge: np.ndarray) -> _Edge:
        for scale in 1, 1, 1, 0.5, 0.5, 0.25:
            across = 0, 30 * np.sin(edge[3]), 30 * np.cos(edge[3]), 0, 0, 0
            in_plan = [across, (0, 0, 0, 0.04, 0, 0), (0, 0, 0, 0, 4e-5, 0)]
            in_depth = [(48, 0, 0, 0, 0, 0), (0, 0, 0, 0, 0, 0.025)]
            for moves in in_plan, in_depth:
                signs = np.array(list(product((0, -1, 1), repeat=len(moves))))
                tried = edge + scale * signs @ moves
                edge = tried[self._score(_Edge(*tried.T)).argmax()]
        return _Edge(*edge)

    def _score(self, edge: _Edge) -> np.ndarray:
        """The slope across each arc, less its scatter: an edge is steep from end to end."""
        slopes, is_inside = self._across(edge)
        count = np.maximum(is_inside.sum(axis=-1), 1)
        mean = slopes.sum(axis=-1) / count
        scatter = np.abs(slopes - is_inside * mean[..., None]).sum(axis=-1) / count
        fullness = np.interp(count * self._step, _EDGE_LENGTHS, _FULLNESS, left=0)
        return (mean - 0.7 * scatter) * fullness

    def _across(self, edge: _Edge) -> tuple[np.ndarray, np.ndarray]:
        """The slope across the arcs at each of their points, and whether that lies in the box."""
        depth, y, x, direction, *_ = edge.points(self._lengths)
        is_inside = (y > self._y[0]) & (y < self._y[-1]) & (x > self._x[0]) & (x < self._x[-1])
        z = self._from_middle(depth[is_inside], y[is_inside], x[is_inside])
        voxels = (z - self._z[0]) / self._spacing[0], *self._in_plan(y[is_inside], x[is_inside])
        by_y, by_x = (ndimage.map_coordinates(each, voxels, order=1) for each in self._slopes)
        slopes = np.zeros(y.shape)
        slopes[is_inside] = by_y * np.sin(direction[is_inside]) + by_x * np.cos(
            direction[is_inside]
        )
        return slopes, is_inside

    def _mean_slopes(self, edge: _Edge) -> np.ndarray:
        """Across each arc, over the part of it that lies in the box."""
        slopes, is_inside = self._across(edge)
        return slopes.sum(axis=-1) / np.maximum(is_inside.sum(axis=-1), 1)

    def _depths_of(self, edge: _Edge) -> tuple[float, float]:
        """How far the edge reaches on either side at half its height, even if it leans."""
        depths = np.arange(-_THICKEST_FILM, _THICKEST_FILM + 1, 16)
        shifts = np.outer(depths, np.linspace(-0.6, 0.6, 7))
        moved = edge._replace(
            depth=edge.depth + depths[:, None],
            y=edge.y + shifts * np.sin(edge.direction),
            x=edge.x + shifts * np.cos(edge.direction),
        )
        heights = self._mean_slopes(moved).max(axis=1)
        middle = len(depths) // 2
        runs, _ = ndimage.label(heights >= heights[middle] / 2)
        reached = depths[runs == runs[middle]]
        return reached[0], reached[-1]

    def _is_a_ridge(self, edge: _Edge) -> bool:
        moved = edge._replace(
            y=edge.y + _ASIDE * np.sin(edge.direction), x=edge.x + _ASIDE * np.cos(edge.direction)
        )
        heights = self._mean_slopes(moved)
        return bool(-heights.min() > _MOST_REVERSAL * heights[len(_ASIDE) // 2])

    def _grain(self, edge: _Edge, low: float, high: float, side: int) -> float:
        """By how much the power on one side of the edge exceeds that above it and below it."""
        depth, y, x, *_ = edge.points(self._lengths, side * _BEHIND_EDGE[:, None])
        z = self._from_middle(depth, y, x)

        def power_between(first: float, last: float) -> np.ndarray:
            places = np.broadcast_arrays(z + np.linspace(first, last, 4)[:, None, None], y, x)
            return self._overview.power_at(np.stack(places, axis=-1), self._coarse).mean(axis=0)

        film = power_between(0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high)
        beside = power_between(low - 110, low - 30), power_between(high + 30, high + 110)
        excesses = [(film - each)[np.isfinite(film - each)] for each in beside]
        return float(np.mean([np.median(each) for each in excesses if each.size] or 0))

    def _lean(self, edge: _Edge, side: int, low: float, high: float) -> float:
        """The film's slope against the slab, away from its edge: where its grain is strongest."""
        distances = np.arange(200.0, 3000, 200)[:, None]
        depth, y, x, *_ = edge.points(self._lengths, side * distances)
        z = self._from_middle(depth, y, x) + np.linspace(low, high, 7)[1:-1, None, None]
        places = np.broadcast_arrays(z + _LEANS[:, None, None, None] * distances, y, x)
        powers = self._overview.power_at(np.stack(places, axis=-1), self._coarse)
        is_known = np.isfinite(powers).all(axis=(0, 1))
        if not is_known.any():
            return 0.0
        means = powers[:, :, is_known].mean(axis=(1, 2))
        return float(_LEANS[np.argmax(means - _LEAN_COST * np.abs(_LEANS))])

    def _in_plan(self, y: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
        return [(y - self._y[0]) / self._spacing[1], (x - self._x[0]) / self._spacing[2]]

    def _from_middle(self, depth: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        voxels = self._in_plan(y, x)
        return depth + ndimage.map_coordinates(self._middle, voxels, order=0, mode="nearest")


def _highest_of_cubes(values: np.ndarray) -> np.ndarray:
    """(3, N): the highest voxel in each of the cubes that have the highest."""
    counts = np.array(values.shape) // _SEED_CUBE
    cubes = values[*(slice(n * _SEED_CUBE) for n in counts)]
    cubes = cubes.reshape(*(n for count in counts for n in (count, _SEED_CUBE)))
    cubes = cubes.transpose(0, 2, 4, 1, 3, 5).reshape(-1, _SEED_CUBE**3)
    chosen = np.argsort(-cubes.max(axis=1), kind="stable")[:_SEEDS]
    inner = np.unravel_index(cubes[chosen].argmax(axis=1), (_SEED_CUBE,) * 3)
    return _SEED_CUBE * np.array(np.unravel_index(chosen, counts)) + inner
