"""A first look at the whole cloud: a sample of its points, each with its neighbourhood."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..junctions.backend import Backend
from .neighbours import Neighbours, lots, sample
from .parts import Part
from .patches import PATCH_POINTS
from .spacing import NEIGHBOURS

_SAMPLE = 4000


class Survey(NamedTuple):
    places: np.ndarray  # (points, 3)
    steps: np.ndarray  # (points, neighbours, 3): from each to its neighbours, the nearest first


def survey(parts: Iterable[Part], total: int, backend: Backend) -> Survey:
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
    return Survey(np.concatenate(places), np.concatenate([some[:, :fewest] for some in steps]))
