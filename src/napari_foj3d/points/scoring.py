"""Scoring a whole cloud, part by part, in the geometry that suits it."""

import warnings
from functools import partial

import numpy as np

from ..junctions.backend import Backend
from ..pipeline.mapped import PIECE, release_pages, unpacked_array
from . import patches, surfaces
from .degrees import metres_a_unit
from .neighbours import Neighbours, lengths
from .parts import part_size, slabs, split
from .repeats import repeat_distance, without_repeats
from .result import Scored
from .scanner import weather
from .scanner.sensor import find_sensor, sensor_at
from .spacing import NEIGHBOURS
from .stages import Stage, within
from .survey import survey


def score(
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
        warnings.warn("x and y are taken for degrees, and z for metres", stacklevel=2)
        cloud = _scaled(points, scale)

    in_one = list(split(cloud, size)) if len(cloud) <= size else []
    found = survey(in_one or split(cloud, size), len(cloud), backend)
    sensor = find_sensor(found) if sensor_place is None else sensor_at(sensor_place * scale, found)
    if sensor is None:
        usual = surfaces.Usual.of(found, backend)
        parts = in_one or split(cloud, size)
        score_part = partial(surfaces.score, usual=usual)
        voxel_size = surfaces.VOXEL * usual.spacing
        place = None
    else:
        parts = in_one or split(cloud, size, sensor.directions)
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
            values[:] = yield from within(score_part(part.points, backend), done, share)
        scores[part.rows] = values[part.places]
        done += share
        if project_from is not None and len(part.points) > NEIGHBOURS:
            moving = _moves(part.points, values >= np.float64(project_from), backend)
            moves = yield from within(moving, done, share)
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
