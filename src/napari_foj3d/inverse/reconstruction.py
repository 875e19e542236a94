"""Running a reconstruction, in slabs along the tilt axis."""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ..junctions.lattice import Box, shape_of, whole
from ..junctions.params import Params
from ..pipeline.boxes import uncovered, with_side
from ..pipeline.mapped import release_pages, temporary_array
from ..pipeline.source import Source
from ..pipeline.tiles import split
from .budget import SLAB_SHARE, THINNEST_SLAB
from .methods.back_projection import add_beads
from .problem import Problem
from .tilts.series import TiltSeries

#: So that an interrupted run loses little, a slab is at most this many times as long as its halo,
#: or this many rows.
_LONGEST_SLAB = 16
_MOST_ROWS = 128
#: The share of the time of the `cell` method that its back-projection takes.
_BACK_PROJECTION_SHARE = 0.3


class Progress(NamedTuple):
    done: float
    iteration: int  # within the slab
    update: float  # the update's norm over the volume's
    misfit: float  # the residual's norm over the data's; NaN for a method without iterations
    finished: Box | None = None  # a part of the volume that will not change again


def run(
    problem: Problem, volume: np.ndarray, finished: Sequence[Box] = (), live: bool = False
) -> Generator[Progress, None, None]:
    """Fill in `volume`, but for the boxes that are `finished`: if `live`, after each iteration."""
    if problem.recipe.method != "cell":
        yield from _slabs(problem, [volume], finished, live)
        return
    compute = problem.compute
    plain = temporary_array(problem.shape, np.float32, compute.memory // 8, problem.folder)
    for progress in _slabs(problem, [plain, volume] if live else [plain], (), False):
        yield progress._replace(done=_BACK_PROJECTION_SHARE * progress.done, finished=None)
    for done, box in _denoised(problem, plain, volume, finished):
        share = _BACK_PROJECTION_SHARE + (1 - _BACK_PROJECTION_SHARE) * done
        yield Progress(share, 1, math.nan, math.nan, box)


def _slabs(
    problem: Problem, volumes: list[np.ndarray], finished: Sequence[Box], live: bool
) -> Iterator[Progress]:
    method = problem.method
    series = problem.series
    height = problem.shape[1]
    boxes = _middle_first(problem)
    todo = [box for box in boxes if uncovered(box, finished)]
    for index, box in enumerate(todo, len(boxes) - len(todo)):
        rows = box[1]
        held = slice(max(rows.start - method.halo, 0), min(rows.stop + method.halo, height))
        for step in method.steps(held):
            problem.compute.check_cancelled()
            is_last = step.iteration == method.iterations
            if live or is_last:
                slab = step.volume()[:, rows.start - held.start : rows.stop - held.start]
                if is_last and isinstance(series, TiltSeries):
                    add_beads(slab, rows, series, problem.box)
                _store(slab, box, volumes, problem)
                del slab
            done = (index + step.iteration / method.iterations) / len(boxes)
            progress = Progress(done, *step[:3], box if is_last else None)
            del step  # with its volume, before the next one is made
            yield progress


def _store(slab: np.ndarray, box: Box, volumes: list[np.ndarray], problem: Problem) -> None:
    for z, section in enumerate(slab):
        values = section * np.float32(problem.series.scale)
        for volume in volumes:
            volume[z, box[1]] = np.maximum(values, 0) if problem.recipe.nonnegative else values
            release_pages(volume[z, box[1]])


def _middle_first(problem: Problem) -> list[Box]:
    method = problem.method
    height = problem.shape[1]
    step = method.row_step
    room = int(SLAB_SHARE * problem.compute.memory / method.row_bytes)
    most = max(_LONGEST_SLAB * method.halo, _MOST_ROWS)
    if problem.recipe.source_distance or height <= min(room, most + 2 * method.halo):
        return [whole(problem.shape)]
    rows = max(min(room - 2 * method.halo, most), THINNEST_SLAB)
    parts = split((slice(0, -(-height // step)),), [max(rows // step, 1)])
    boxes = [
        with_side(whole(problem.shape), 1, part.start * step, min(part.stop * step, height))
        for (part,) in parts
    ]
    return sorted(boxes, key=lambda box: abs(box[1].start + box[1].stop - height))


def _denoised(
    problem: Problem, plain: np.ndarray, volume: np.ndarray, finished: Sequence[Box]
) -> Iterator[tuple[float, Box]]:
    """The `cell` preset, tile by tile, with the share that is done."""
    compute = problem.compute
    source = Source.of(plain, voxel_size=problem.pixel_size)
    plan = compute.plan(source, Params.preset("cell"))
    todo = [box for box in compute.tiles(plan, whole(source.shape)) if uncovered(box, finished)]
    left = sum(math.prod(shape_of(box)) for box in todo)
    with closing(compute.run(source, plan, todo)) as tiles:
        for tile in tiles:
            for z, section in enumerate(tile.denoised[0]):
                volume[tile.box][z] = section
                release_pages(volume[tile.box][z])
            left -= tile.boundaries.size
            yield 1 - left / plain.size, tile.box
