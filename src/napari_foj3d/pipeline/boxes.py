"""Boxes that overlap, and what is left of one under others."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..junctions.lattice import Box, box_between, corner, shape_of


def overlap(first: Box, second: Box) -> Box | None:
    starts = [max(a.start, b.start) for a, b in zip(first, second, strict=True)]
    stops = [min(a.stop, b.stop) for a, b in zip(first, second, strict=True)]
    is_empty = any(stop <= start for start, stop in zip(starts, stops, strict=True))
    return None if is_empty else box_between(starts, stops)


def with_side(box: Box, axis: int, start: int, stop: int) -> Box:
    return (*box[:axis], slice(start, stop), *box[axis + 1 :])


def uncovered(box: Box, covers: Iterable[Box]) -> list[Box]:
    """Boxes that together hold every voxel of `box` that none of the `covers` holds."""
    left = [box]
    for cover in covers:
        left = [piece for part in left for piece in _without(part, cover)]
    return left


def centre(box: Box) -> np.ndarray:
    return corner(box) + np.array(shape_of(box)) / 2


def _without(box: Box, cover: Box) -> Iterator[Box]:
    common = overlap(box, cover)
    if common is None:
        yield box
        return
    for axis, inner in enumerate(common):
        outer = box[axis]
        for start, stop in (outer.start, inner.start), (inner.stop, outer.stop):
            if start < stop:
                yield with_side(box, axis, start, stop)
        box = with_side(box, axis, inner.start, inner.stop)
