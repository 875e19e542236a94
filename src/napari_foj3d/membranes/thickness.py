"""A membrane's thickness, from the density along its normal. Lengths are in Å.

The CTF and the voxels push a profile's peaks and slopes apart, by 5 to 20 Å. So two leaflets are
fitted under a blur that is free. Whatever the blur, they cancel at a wavelength of twice their
distance, and that fixes it even where no dip is left between them.
"""

from functools import cache

import numpy as np
from scipy import interpolate
from scipy.special import ndtr

from .discs import DEPTHS

#: A face lies this far outside the middle of its leaflet.
_LEAFLET_DEPTH = 9.0
_THICKNESSES = np.arange(18.0, 151.0)
#: The blur is any sum of a Gaussian of one of these widths and one that is half as wide again.
_BLURS = np.array([7, 8.5, 10, 12.5, 15, 18, 22])
#: A profile is fitted at these distances, up to a little beyond the trough outside its face.
_DISTANCES = np.arange(0.0, 91.0, 3.0)
_NEAREST_TROUGH = 27.0
_BEYOND_TROUGH = 4
#: Beyond a nearer trough than this lies a neighbour, and no fringe.
_NEIGHBOURS_TROUGH = 41.0
#: A sheet is even, with no leaflets, if a step under one of these blurs leaves no more misfit.
_EVEN_BLURS = np.array([4.0, 6, 8, 10])
_EVEN_MISFIT = 0.003
#: The steepest slopes lie at the faces, within `_SLACK`; or a blur has moved them up to `_WIDENED`
#: apart. Below `_THIN` there is little blur, and no room for two leaflets.
_SLACK, _WIDENED, _THIN = 5, 24, 42
#: So many profiles are fitted at a time.
_BATCH = 1024


def thicknesses(profiles: np.ndarray) -> np.ndarray:
    """Of profiles (N, `DEPTHS`) with bright densities, each about its membrane's middle."""
    spline = interpolate.CubicSpline(DEPTHS, profiles, axis=1)
    ahead, behind = spline(_DISTANCES), spline(-_DISTANCES)
    troughs = np.minimum(_trough(ahead), _trough(behind))
    # Beside a neighbour, no blur can be fitted; but the leaflets push on each other evenly.
    from_middle = np.arange(0, _NEAREST_TROUGH, 0.5)
    peaks = from_middle[(spline(from_middle) + spline(-from_middle)).argmax(axis=1)]
    found = 2 * (peaks + _LEAFLET_DEPTH)
    is_alone = (_DISTANCES[troughs] >= _NEIGHBOURS_TROUGH) | (peaks < _LEAFLET_DEPTH)
    lengths = troughs + _BEYOND_TROUGH
    for length in np.unique(lengths[is_alone]).tolist():
        alike = np.flatnonzero(is_alone & (lengths == length))
        for some in np.split(alike, range(_BATCH, len(alike), _BATCH)):
            found[some] = _fitted((ahead[some] + behind[some])[:, :length])
    return found


def _trough(sides: np.ndarray) -> np.ndarray:
    """Where each rises again, after it has fallen to half its height."""
    highest = sides[:, _DISTANCES <= _NEAREST_TROUGH].max(axis=1, keepdims=True)
    is_low = sides < (highest + sides.min(axis=1, keepdims=True)) / 2
    is_trough = is_low & (np.diff(sides, append=np.inf) > 0) & (_DISTANCES >= _NEAREST_TROUGH)
    is_trough[:, -_BEYOND_TROUGH] = True
    return is_trough.argmax(axis=1)


def _fitted(halves: np.ndarray) -> np.ndarray:
    halves = halves - halves.mean(axis=1, keepdims=True)
    halves /= np.linalg.norm(halves, axis=1, keepdims=True) + 1e-30
    leaflets, even = _models(halves.shape[1])
    parts = np.tensordot(halves, leaflets, (1, -2))
    explained = np.where(parts[..., 0] > 0, np.sum(parts**2, axis=-1), 0).max(axis=1)
    steepest = np.diff(halves).argmin(axis=1, keepdims=True)
    apart = _DISTANCES[steepest] + _DISTANCES[steepest + 1]
    least = np.maximum(apart - _WIDENED, np.minimum(apart - _SLACK, _THIN))
    explained[(least > _THICKNESSES) | (apart + _SLACK < _THICKNESSES)] = -1
    evenly = np.tensordot(halves, even, (1, -2))[..., 0].max(axis=1)
    is_even = evenly.max(axis=1) ** 2 > 1 - _EVEN_MISFIT
    return _THICKNESSES[np.where(is_even, evenly.argmax(axis=1), explained.argmax(axis=1))]


@cache
def _models(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases (blur, thickness, distance, term) of two leaflets and an even sheet."""
    distances = _DISTANCES[:length, None]
    face = _THICKNESSES[:, None, None] / 2
    widths = _BLURS[:, None, None, None] * (1, 1.5)
    near, far = (distances + side * (face - _LEAFLET_DEPTH) for side in (-1, 1))
    leaflets = np.exp(-0.5 * (near / widths) ** 2) + np.exp(-0.5 * (far / widths) ** 2)
    edges = _EVEN_BLURS[:, None, None, None]
    even = ndtr((distances + face) / edges) - ndtr((distances - face) / edges)
    return _orthonormal(leaflets), _orthonormal(even)


def _orthonormal(terms: np.ndarray) -> np.ndarray:
    bases, sizes = np.linalg.qr(terms - terms.mean(axis=-2, keepdims=True))
    return bases * np.sign(sizes[..., :1, :1])
