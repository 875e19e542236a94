"""The density across a membrane, which gives its thickness and tells it from an edge."""

from typing import NamedTuple, Self

import numpy as np
from scipy import interpolate, ndimage

from ..core.boxes import Block, corner
from ..junctions.numba_backend.lanes import inlined, kernel
from .discs import DEPTHS, Discs

#: The Gaussian, in Å, under which the faces are sought.
_SMOOTHING = 4.0
#: The mid-surface is sought up to this far from the crest, and the faces from there, in Å.
_OFF_CREST = 20
_FARTHEST = 65
#: Detail is what a Gaussian of this many Å takes away. It counts this far from the crest.
_DETAIL = 12.0
_ACROSS = 50


def sample_profiles(density: Block, spacing: tuple[float, ...], discs: Discs) -> np.ndarray:
    """(N, depths), by linear interpolation. Beyond the block, its outermost values go on."""
    places = discs["centre"] / spacing - 0.5 - corner(density.box)
    return _along_lines(density.values, places, discs["normal"] / spacing, DEPTHS)


@kernel
def _along_lines(
    values: np.ndarray, places: np.ndarray, steps: np.ndarray, depths: np.ndarray
) -> np.ndarray:
    profiles = np.empty((len(places), len(depths)), np.float32)
    for line, (place, step) in enumerate(zip(places, steps)):  # noqa: B905
        for index, depth in enumerate(depths):
            z, z1, c = _between(place[0] + depth * step[0], values.shape[0])
            y, y1, b = _between(place[1] + depth * step[1], values.shape[1])
            x, x1, a = _between(place[2] + depth * step[2], values.shape[2])
            total = 0.0
            for k, j, share in (
                (z, y, (1 - c) * (1 - b)),
                (z, y1, (1 - c) * b),
                (z1, y, c * (1 - b)),
                (z1, y1, c * b),
            ):
                total += share * ((1 - a) * values[k, j, x] + a * values[k, j, x1])
            profiles[line, index] = total
    return profiles


@inlined
def _between(place: float, length: int) -> tuple[int, int, float]:
    """The voxels at either side of a place, and the share of the second."""
    place = min(max(place, 0), length - 1)
    below = int(place)
    return below, min(below + 1, length - 1), place - below


class Faces(NamedTuple):
    """A membrane's two faces, which are where its mean profile falls most steeply outward."""

    thickness: float
    middle: float  # how far along the normals the mid-surface lies from the discs
    evenness: float  # the gentler face's slope over the steeper one's

    @classmethod
    def of(cls, profiles: np.ndarray) -> Self:
        profile = profiles.mean(axis=0, dtype=float)
        smooth = ndimage.gaussian_filter1d(profile, _SMOOTHING / (DEPTHS[1] - DEPTHS[0]))
        slope = interpolate.CubicSpline(DEPTHS, smooth).derivative()
        middles = np.arange(-_OFF_CREST, _OFF_CREST + 0.1, 0.5)[:, None]
        halves = np.arange(0, _FARTHEST + 0.1, 0.5)
        before = slope(middles - halves)
        behind = -slope(middles + halves)
        centred = np.vecdot(before, behind).argmax()  # where the profile is its own mirror image
        before = before[centred]
        behind = behind[centred]
        face = (before + behind).argmax()
        gentler, steeper = sorted([before[face], behind[face]])
        evenness = gentler / steeper if steeper > 0 else 0
        return cls(2 * halves[face].item(), middles[centred].item(), float(evenness))


def sharpness(profiles: np.ndarray) -> float:
    """How far the fine detail that the profiles share stands above its standard error.

    Crests are found without that detail, so a sheet that chance has made has about 1.
    """
    detail = _detail(profiles)
    error = detail.var(axis=0).mean() / len(detail) + 1e-30
    return float(np.sqrt(np.mean(detail.mean(axis=0) ** 2) / error))


def likeness(profiles: np.ndarray) -> np.ndarray:
    """How much of their common detail each profile has; the mean is 1."""
    detail = _detail(profiles)
    common = detail.mean(axis=0)
    return np.vecdot(detail, common) / (np.vecdot(common, common) + 1e-30)


def _detail(profiles: np.ndarray) -> np.ndarray:
    values = profiles.astype(np.float32)
    step = DEPTHS[1] - DEPTHS[0]
    values -= ndimage.gaussian_filter1d(values, _DETAIL / step)
    return ndimage.gaussian_filter1d(values, _SMOOTHING / step)[:, np.abs(DEPTHS) < _ACROSS]
