"""Noticing longitudes and latitudes beside heights in metres."""

import numpy as np

from ..pipeline.mapped import in_memory

_METRES_A_DEGREE = 111_200
#: Such a cloud is a needle: this many times as tall as it is wide, and far narrower than its
#: distance from the origin.
_NEEDLE = 100
_AWAY = 10
_SAMPLE = 100_000


def metres_a_unit(points: np.ndarray) -> np.ndarray | None:
    """For each axis, if x and y seem to be degrees. The latitude is y, unless only x can be."""
    some = in_memory(points[:: -(-len(points) // _SAMPLE)]).astype(np.float64)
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
