"""A scan in the sensor's own coordinates, in which near and far surfaces are sampled alike."""

from typing import NamedTuple, Self

import numpy as np

from .sensor import Sensor, ranges_from

#: One unit of depth is this many times the distance between neighbouring beams.
_DEPTH_UNIT = 8
#: A band of elevations counts as a ring if it holds this share of the points of a full one.
_FAINTEST_RING = 0.03
_MOST_BANDS = 100_000


class Beams(NamedTuple):
    coordinates: np.ndarray  # (N, 3): column, ring and depth, from 0; beams are 1 apart
    turn: float  # the columns in a whole turn
    log_ranges: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, sensor: Sensor) -> Self:
        rays = points - sensor.place
        ranges = ranges_from(points, sensor.place)
        forward = np.cross(np.eye(3)[np.argmin(np.abs(sensor.axis))], sensor.axis)
        left = np.cross(sensor.axis, forward)
        azimuths = np.arctan2(rays @ left, rays @ forward) + np.pi
        elevations = np.arcsin(np.clip(rays @ sensor.axis / ranges, -1, 1))
        log_ranges = np.log(ranges / ranges.min())
        turn = 2 * np.pi / sensor.step
        columns = azimuths / sensor.step % turn
        depths = log_ranges / (_DEPTH_UNIT * sensor.step)
        return cls(
            np.column_stack([columns, _rings(elevations, sensor.step), depths]), turn, log_ranges
        )


def _rings(elevations: np.ndarray, step: float) -> np.ndarray:
    """Elevations in steps, with the empty bands between the rings closed up."""
    width = max(step / 2, np.pi / _MOST_BANDS)
    bands = np.arange(-np.pi / 2 - 1.25 * width, np.pi / 2 + 2 * width, width)
    counts = np.histogram(elevations, bands)[0]
    full = np.quantile(counts, 0.5, weights=counts, method="inverted_cdf")
    filled = np.minimum(np.convolve(counts, [1, 1], "same") / (_FAINTEST_RING * full), 1)
    lowest, highest = np.flatnonzero(filled == 1)[[0, -1]]
    filled[:lowest] = filled[highest:] = 1
    return np.interp(elevations, bands, np.append(0, np.cumsum(filled) * width / step))
