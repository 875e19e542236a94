"""Bilayers in the profiles of discs: the disc's own, and those of its close neighbours.

Membranes under 100 Å apart blur into one broad crest, and their leaflets into an even grating. So
a profile is explained by as many bilayers as pay for themselves and do not overlap. Of two that lie
70 Å apart, the inner leaflets alone look like one, but would leave the outer ones unexplained.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..junctions.backend import Backend
from ..junctions.numba_backend.lanes import kernel
from ..specimen.grids import Grids
from .discs import DEPTH_STEP, DEPTHS, Discs
from .sheets import Averaging, thinned

#: The depths of the long profiles in which bilayers are sought, in Å.
LONG_DEPTHS = np.arange(-186.0, 187.0, DEPTH_STEP)
#: The places that are tried, as middles and as leaflets.
_STEP = 3.0
_PLACES = np.arange(-159.0, 160.0, _STEP)
#: A leaflet lies so many steps from its middle, and two middles at least so many apart.
_TO_LEAFLET = 5, 8
_CLOSEST = 21
_USUAL = 6.2
UNUSUAL = 0.04
#: A leaflet is sought under the difference of two Gaussians of these widths, in Å.
_LEAFLET_WIDTHS = 8.0, 22.0
#: Between voxels of these sizes, in Å, leaflets fade from sight, and only chance shows any.
_TOO_COARSE = 21.0, 29.0
#: A disc moves no farther than this, in Å.
_OWN = 33.0
#: Profiles are pooled in so many steps, which leaves about this share of one profile's noise.
POOLING_STEPS = 5
_POOLED_NOISE = 0.25
#: A bilayer begins to count, and counts in full, at so many deviations of the noise.
FAINTEST_BILAYER = 1.2
PLAIN_BILAYER = 2.3
#: It must explain this share of what the best one of its profile does.
LEAST_SHARE = 0.15
#: A thread takes so many profiles at a time.
_BATCH = 4096


class _Bilayers(NamedTuple):
    discs: np.ndarray  # the index of the disc in whose profile each lies
    depths: np.ndarray
    heights: np.ndarray  # of the fainter leaflet, in deviations of the noise


def on_bilayers(
    discs: Discs, profiles: np.ndarray, is_scout: np.ndarray, grids: Grids, backend: Backend
) -> Discs:
    """The discs on the middles of their bilayers, and new ones on the bilayers that had none.

    `profiles` are long ones. A scout is a disc that stays only if it finds a bilayer.
    """
    cube = grids.coarse.mean_spacing
    found = [
        batch
        for kind in (~is_scout, is_scout)
        for batch in _bilayers_in(discs, profiles, np.flatnonzero(kind), cube, backend)
    ]
    owners, depths, heights = map(np.concatenate, zip(*found, strict=True))
    heights *= np.interp(min(grids.fine.spacing), _TOO_COARSE, (1, 0))
    is_own = (np.abs(depths) < _OWN) & ~is_scout[owners]
    shifts, clarity = np.zeros((2, len(discs)), np.float32)
    shares = np.interp(heights, (FAINTEST_BILAYER, PLAIN_BILAYER), (0, 1))
    shifts[owners[is_own]] = (shares * depths)[is_own]
    clarity[owners[is_own]] = heights[is_own]
    own = np.flatnonzero(~is_scout)
    moved = _moved(discs[own], profiles[own], shifts[own], clarity[own])

    new = np.flatnonzero(~is_own & (shares == 1))
    new = new[np.argsort(-heights[new], kind="stable")]
    centres = discs["centre"][owners[new]] + depths[new, None] * discs["normal"][owners[new]]
    new = new[_in_free_places(centres, moved["centre"], cube)]
    further = _moved(discs[owners[new]], profiles[owners[new]], depths[new], heights[new])
    return np.concatenate([moved, further])


def _bilayers_in(
    discs: Discs, profiles: np.ndarray, chosen: np.ndarray, cube: float, backend: Backend
) -> list[_Bilayers]:
    """Each of the chosen profiles is first pooled with those around it on its sheet."""
    average = Averaging(discs[chosen], cube)
    own = profiles[chosen].astype(np.float32)
    pooled = average.of_profiles(own, POOLING_STEPS)
    leaflets = _leaflets()
    own -= pooled
    noise = _POOLED_NOISE * np.sqrt(
        average(np.mean((own @ leaflets[:, ::8]) ** 2, 1), POOLING_STEPS)
    )

    def search(first: int) -> _Bilayers:
        some = np.s_[first : first + _BATCH]
        heights = _best_bilayers(
            pooled[some] @ leaflets, noise[some], FAINTEST_BILAYER, LEAST_SHARE
        )
        rows, places = np.nonzero(heights)
        return _Bilayers(chosen[some][rows], _PLACES[places], heights[rows, places])

    return backend.in_threads(search, range(0, len(chosen) + 1, _BATCH))


def _leaflets() -> np.ndarray:
    """(depth, place): the filter for a leaflet at each place, of length 1."""
    narrow, broad = _LEAFLET_WIDTHS
    filters = np.exp(-0.5 * ((LONG_DEPTHS[:, None] - _PLACES) / narrow) ** 2).astype(np.float32)
    filters -= ndimage.gaussian_filter1d(filters, broad / DEPTH_STEP, axis=0)
    return filters / np.linalg.norm(filters, axis=0)


@kernel
def _best_bilayers(
    leaflets: np.ndarray, noise: np.ndarray, faintest: float, least_share: float
) -> np.ndarray:
    """The heights of the bilayers that together explain most of each row; 0 at other places."""
    nearest, farthest = _TO_LEAFLET
    chosen = np.zeros(leaflets.shape, np.float32)
    length = leaflets.shape[1]
    heights, fits = np.zeros(length), np.zeros(length)
    best = np.zeros(length + _CLOSEST)  # the greatest gain of the places from each on
    for index, row in enumerate(leaflets):
        for place in range(farthest, length - farthest):
            heights[place] = fits[place] = 0
            for half in range(nearest, farthest + 1):
                before, behind = row[place - half], row[place + half]
                fainter = min(before, behind) - max(row[place], 0)
                fit = (before + behind + 2 * fainter) * (1 - UNUSUAL * (half - _USUAL) ** 2)
                if fainter > faintest * noise[index] and fit > fits[place]:
                    heights[place], fits[place] = fainter / (noise[index] + 1e-30), fit
        price = least_share * fits.max() ** 2
        for place in range(length - 1, -1, -1):
            best[place] = max(best[place + 1], fits[place] ** 2 - price + best[place + _CLOSEST])
        place = 0
        while place < length:
            is_chosen = best[place] > best[place + 1]
            chosen[index, place] = is_chosen * heights[place]
            place += _CLOSEST if is_chosen else 1
    return chosen


def _moved(discs: Discs, profiles: np.ndarray, shifts: np.ndarray, clarity: np.ndarray) -> Discs:
    """In place, along their normals; each gets the part of its long profile that is around it."""
    discs["centre"] += shifts[:, None] * discs["normal"]
    discs["clarity"] = clarity
    steps = ((DEPTHS - LONG_DEPTHS[0] + shifts[:, None]) / DEPTH_STEP).astype(np.float32)
    below = np.clip(np.floor(steps), 0, len(LONG_DEPTHS) - 2).astype(np.intp)
    low, high = (np.take_along_axis(profiles, below + step, axis=1) for step in (0, 1))
    discs["profile"] = low + np.clip(steps - below, 0, 1) * (high - low)
    return discs


def _in_free_places(centres: np.ndarray, taken: np.ndarray, cube: float) -> np.ndarray:
    """The indices of the first of `centres` in each cube, if none of `taken` is beside it."""
    distances = KDTree(taken, balanced_tree=False).query(centres, distance_upper_bound=0.7 * cube)[
        0
    ]
    free = np.flatnonzero(np.isinf(distances))
    return free[thinned(centres[free], cube)]
