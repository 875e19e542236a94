"""Recognising a rotating scanner's cloud, and finding its sensor.

Seen from the sensor, and from nowhere else, neighbouring points are the same angle apart whatever
their range. Most of them also share a ring, which lies on a cone whose tip is the sensor.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from .neighbours import lengths, lots, sample
from .parts import CloudSample

#: From a sensor, the angles between neighbours vary by less than this share of what their
#: distances do. The second share will do for a thinned scan, whose rings are still exact.
_EVEN = 0.7
_NEARLY_EVEN = 0.9
#: Below this share, no better place is looked for.
_SURELY_EVEN = 0.3
#: Rings are exact if this share of the shortest steps keeps to their cones within this sine.
_IN_RINGS = 0.3
_ALONG_RING = 0.02
#: The scales beyond which a misfit counts for little: of a spacing's logarithm, and of those sines.
_SPACING_SLACK = 0.2
_RING_SLACKS = (0.2, 0.05, 0.01)
_MOST_STEPS = 30
#: Fewer points than the first number may seem even by chance, and the second is enough to tell.
_FEWEST = 500
_ENOUGH = 1500


class Sensor(NamedTuple):
    place: np.ndarray
    axis: np.ndarray  # of its rotation
    step: float  # the angle between neighbouring beams, in radians

    def directions(self, points: np.ndarray) -> np.ndarray:
        rays = points - self.place
        return rays / (lengths(rays)[:, None] + 1e-300)


def find_sensor(found: CloudSample) -> Sensor | None:
    """None, unless the cloud is one turn of a scanner whose axis is near x, y or z."""
    if len(found.places) < _FEWEST:
        return None
    some = sample(np.arange(len(found.places)), lots(found.places), _ENOUGH)
    found = CloudSample(found.places[some], found.steps[some])
    poses = []
    for start in _starts(found):
        poses.append(_tip_of_cones(found, start, may_move=True))
        if _unevenness(found, poses[-1][0]) < _SURELY_EVEN:
            break
    place, axis = max(poses, key=lambda pose: _in_rings(found, *pose))
    if _in_rings(found, place, axis) >= _IN_RINGS and _unevenness(found, place) < _NEARLY_EVEN:
        return _unless_flat(Sensor(place, axis, _beam_step(found, place)), found)
    # Blurred rings do not show their tip well, and most scans have it at the origin.
    place = min(np.zeros(3), place, key=lambda source: _unevenness(found, source))
    if _unevenness(found, place) < _EVEN:
        return _unless_flat(sensor_at(place, found), found)
    return None


def sensor_at(place: np.ndarray, found: CloudSample) -> Sensor:
    axis = _tip_of_cones(found, place, may_move=False)[1]
    if _in_rings(found, place, axis) < _IN_RINGS:
        axis = _upright(found, place)[2]
    return Sensor(place, axis, _beam_step(found, place))


def _unless_flat(sensor: Sensor, found: CloudSample) -> Sensor | None:
    """A plane or a line through the sensor is all one ring, however it is sampled."""
    sines = sensor.directions(found.places) @ sensor.axis
    return sensor if np.ptp(np.quantile(sines, [0.1, 0.9])) > 3 * sensor.step else None


def _in_rings(found: CloudSample, place: np.ndarray, axis: np.ndarray) -> float:
    sines = _sines_to_cones(found.places - place, found.steps[:, 0], axis)
    return float(np.mean(np.abs(sines) < _ALONG_RING))


def _upright(found: CloudSample, place: np.ndarray) -> np.ndarray:
    """The coordinate axes as rows. The last is z, unless the cloud is far lower along another."""
    sines = np.abs(found.places - place) / ranges_from(found.places, place)[:, None]
    return np.roll(np.eye(3), 2 - np.argmin(sines.mean(axis=0) * (2, 2, 1)), axis=0)


def ranges_from(places: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Never quite 0, though some scanners mark a miss by a point at the sensor."""
    ranges = lengths(places - source)
    return np.maximum(ranges, 1e-6 * np.median(ranges))


def _angles(found: CloudSample, source: np.ndarray) -> np.ndarray:
    """(points, 2): from each point to the nearest two of its neighbours that other beams hit."""
    across = lengths(np.cross((found.places - source)[:, None], found.steps))
    angles = across / ranges_from(found.places, source)[:, None] ** 2
    is_same_beam = angles <= 0.01 * np.median(angles[:, :4])
    return np.sort(np.where(is_same_beam, np.pi, angles), axis=1)[:, :2]


def _beam_step(found: CloudSample, source: np.ndarray) -> float:
    return float(np.median(_angles(found, source)[:, 0]))


def _unevenness(found: CloudSample, source: np.ndarray) -> float:
    """How much the angles between neighbours vary, against how much their distances do."""
    angles = _angles(found, source)
    distances = angles * ranges_from(found.places, source)[:, None]
    return float(np.min((_spread(angles) + 0.05) / (_spread(distances) + 0.05)))


def _spread(values: np.ndarray) -> np.ndarray:
    return np.ptp(np.log(np.quantile(values, [0.2, 0.7], axis=0)), axis=0)


def _starts(found: CloudSample) -> Iterator[np.ndarray]:
    """Rough places of the sensor. The first suits any sector of a turn, and the second a whole."""
    yield _source_of_spacings(found.places, lengths(found.steps[:, 0]))
    middle = found.places.mean(axis=0)
    for _ in range(_MOST_STEPS):  # toward the place from which the points lie evenly on all sides
        middle = np.average(found.places, axis=0, weights=1 / ranges_from(found.places, middle))
    yield middle + 0.2 * np.median(ranges_from(found.places, middle)) * _upright(found, middle)[2]
    yield _source_of_spacings(found.places, lengths(found.steps[:, :2]).mean(axis=1))


def _source_of_spacings(places: np.ndarray, spacings: np.ndarray) -> np.ndarray:
    """The place whose distance to the points is most nearly in proportion to their spacing."""
    start = places[spacings <= np.quantile(spacings, 0.2)].mean(axis=0)
    unit = np.median(lengths(places - start))
    usual = np.median(spacings / ranges_from(places, start))

    def misfits(trial: np.ndarray) -> np.ndarray:
        ranges = ranges_from(places, start + unit * trial[:3])
        return np.log(spacings / ranges / usual) - trial[3]

    return start + unit * _robust_fit(misfits, np.zeros(4), _SPACING_SLACK)[:3]


def _tip_of_cones(
    found: CloudSample, start: np.ndarray, may_move: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The sensor's place and axis."""
    unit = np.median(lengths(found.places - start)) * may_move
    frame = _upright(found, start)

    def pose(trial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        axis = np.append(trial[3:], 1) @ frame
        return start + unit * trial[:3], axis / lengths(axis)

    def misfits(trial: np.ndarray) -> np.ndarray:
        place, axis = pose(trial)
        return _sines_to_cones(found.places - place, found.steps[:, 0], axis)

    best = np.zeros(5)
    for slack in _RING_SLACKS:
        best = _robust_fit(misfits, best, slack)
    return pose(best)


def _robust_fit(
    misfits: Callable[[np.ndarray], np.ndarray], start: np.ndarray, slack: float
) -> np.ndarray:
    return least_squares(
        misfits, start, loss="cauchy", f_scale=slack, ftol=1e-5, max_nfev=_MOST_STEPS
    ).x


def _sines_to_cones(rays: np.ndarray, steps: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Of the angle between each step and the cone about `axis` on which its middle lies."""
    rays = rays + steps / 2
    squares = np.einsum("ij,ij->i", rays, rays)
    normals = axis * squares[:, None] - rays * (rays @ axis)[:, None]
    return np.einsum("ij,ij->i", normals, steps) / (lengths(normals) * lengths(steps) + 1e-300)
