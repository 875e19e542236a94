"""Telling foliage from scatter, among the loose points that lie on no surface.

Both fill a volume. Scatter fills it smoothly, and surrounds the surfaces in it. Foliage has clumps
and gaps and grows on one side of a surface, or it stands clear of all surfaces. No single point
shows that, so the evidence is pooled over many. Densities are logarithms throughout.
"""

from typing import NamedTuple

import numpy as np

from .neighbours import Neighbours, principal_axes, sample
from .spacing import Spacing

#: A density is that of this many neighbours, and a chord leads to about the neighbour `_CHORD`.
_NEIGHBOURS = 8
_CHORD = 2048
#: The most points that are probed, the probes in a pool, and the probes for each pool's centre.
_MOST_PROBES = 60_000
_POOL = 1500
_POOL_STEP = 200
#: The quantiles of a pool's densities that stand for its gaps and for its thick parts.
_GAPS = 0.05
_THICK = 0.85
#: The least mean falls in density: from a chord's ends to its middle, from a point to its mirror
#: image in the nearest surface, and to that surface. Smooth scatter reaches about half of each.
_CLUMPED = 0.2
_ONE_SIDED = 1.0
_CLEAR = 1.5
#: A layer's variance across it is less than this share of that along it.
_LAYER = 0.22
#: Against the surfaces' spacing: one sign is enough up to the first, and none beyond the second.
_CLOSE = 1.7
_SPARSEST = 8
#: Within foliage, a point is a stray if it is only this much denser than the gaps, and between
#: these two amounts thinner than the thick parts.
_ABOVE_GAPS = 1.4
_STRAY = (3.7, 6)


class _Probes(NamedTuple):
    """Some of the loose points, and the density of loose points at places that each leads to."""

    places: np.ndarray
    here: np.ndarray
    far_end: np.ndarray
    middle: np.ndarray
    foot: np.ndarray  # the nearest point of a surface; NaN if the cloud has none
    mirror: np.ndarray


def foliage_margins(
    points: np.ndarray, loose: np.ndarray, drawn: np.ndarray, spacing: Spacing, is_solid: bool
) -> np.ndarray:
    """For each loose point: above 1 if it is part of foliage, and 0 amid scatter.

    In a cloud that `is_solid`, there is no surface for scatter to surround.
    """
    if len(loose) < 4 * _NEIGHBOURS:
        return np.zeros(len(loose))
    cloud = Neighbours(points[loose])
    drawn = drawn[loose]
    everyone = np.arange(len(loose))
    densities = _density(cloud, cloud.points, itself=1)
    probed = sample(everyone, drawn, _MOST_PROBES)
    ends = sample(everyone, 1 - drawn, max(_NEIGHBOURS * len(loose) // _CHORD, 4 * _NEIGHBOURS))
    probes = _probe(cloud, densities, probed, ends, points[spacing.flat])
    centres = cloud.points[sample(everyone, drawn, max(len(probed) // _POOL_STEP, 30))]
    pools = Neighbours(probes.places).nearest(centres, _POOL)
    least = _least_density(probes, pools, spacing.usual, is_solid)
    return np.exp((densities - least[Neighbours(centres).closest(cloud.points)]) / 2)


def _density(cloud: Neighbours, places: np.ndarray, itself: int = 0) -> np.ndarray:
    return -3 * np.log(cloud.radius(places, _NEIGHBOURS + itself))


def _probe(
    cloud: Neighbours,
    densities: np.ndarray,
    probed: np.ndarray,
    ends: np.ndarray,
    surfaces: np.ndarray,
) -> _Probes:
    places = cloud.points[probed]
    far = ends[Neighbours(cloud.points[ends]).nearest(places, _NEIGHBOURS)[:, -1]]
    middle = _density(cloud, (places + cloud.points[far]) / 2)
    foot = mirror = np.full(len(places), np.nan)
    if len(surfaces):
        feet = surfaces[Neighbours(surfaces).closest(places)]
        foot = _density(cloud, feet)
        mirror = _density(cloud, 2 * feet - places)
    return _Probes(places, densities[probed], densities[far], middle, foot, mirror)


def _least_density(
    probes: _Probes, pools: np.ndarray, usual_spacing: float, is_solid: bool
) -> np.ndarray:
    """For each pool, the density that a point needs to count as foliage; infinite in scatter."""
    places, here, far_end, middle, foot, mirror = (values[pools] for values in probes)
    thick = np.quantile(here, _THICK, axis=1)
    capped = np.minimum([here, far_end, middle], thick[:, None])  # a few dense points say little
    is_clumped = _mean_fall((capped[0] + capped[1]) / 2, capped[2]) > _CLUMPED
    is_one_sided = _mean_fall(here, mirror) > _ONE_SIDED
    is_clear = _mean_fall(here, foot) > _CLEAR
    has_no_surface = np.isnan(foot[:, 0])
    sparseness = np.exp(-thick / 3) / np.sqrt(_NEIGHBOURS / np.pi) / usual_spacing

    is_thicket = has_no_surface & (is_clumped.mean() > 0.5)
    has_a_sign = is_clumped | is_one_sided | _is_layer(places) | is_thicket | is_solid
    is_sure = is_clear | (is_clumped & (is_one_sided | has_no_surface))
    is_foliage = is_sure | (has_a_sign & (sparseness < _CLOSE))
    gaps = np.quantile(middle, _GAPS, axis=1)
    least = np.clip(gaps + _ABOVE_GAPS, thick - _STRAY[1], thick - _STRAY[0])
    return np.where(is_foliage & (sparseness < _SPARSEST), least, np.inf)


def _mean_fall(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    return np.clip(start - end, -3, 3).mean(axis=1)


def _is_layer(places: np.ndarray) -> np.ndarray:
    variances = principal_axes(places)[0]
    return variances[:, 0] < _LAYER * variances[:, 1]
