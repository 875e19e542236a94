"""Counting once a point that was stored several times with slightly different rounding."""

import numpy as np

from .neighbours import Neighbours, in_batches, lengths, lots
from .parts import Part
from .spacing import NEIGHBOURS
from .survey import Survey

#: Points are one if they are closer than this share of a neighbourhood's radius.
_SAME = 0.01
_MOST_COMPARED = 32


def repeat_distance(found: Survey) -> float:
    return _SAME * float(np.quantile(lengths(found.steps[:, NEIGHBOURS - 1]), 0.25))


def without_repeats(part: Part, distance: float) -> Part:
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
    return Part(part.rows, part.points[distinct], places[part.places])
