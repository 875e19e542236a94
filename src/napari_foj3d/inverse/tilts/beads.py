"""Gold beads in a view: small, round, rare, and far denser than anything else."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from .images import binned, coherent_power, robust_deviation

#: In deviations of the filtered view: a series' densest bead, and any bead in any view.
_CLEAR = 9
_LEAST = 6
#: Of the filters that show a peak as plainly as this, the one with the highest peak suits it best.
_PLAIN = 40
#: The densest bead stands this many times as high as all but a thousandth of the specimen.
_DOMINANCE = 2.5
#: A bead is at least this share as dense as the densest.
_FAINTEST = 0.25
#: Beads and their fringes cover no more than this share of a view.
_MOST_COVER = 0.08
#: The filter's width is a quarter of a bead's diameter. Its fringes end at so many widths.
_DIAMETER = 4
_REACH = 3.4
#: In Å.
_LARGEST_BEAD = 320


@dataclass(frozen=True)
class BeadFinder:
    width: float  # of the filter that shows them best, in pixels
    sign: int  # of their contrast
    height: float = 0.0  # of the densest, under that filter

    @classmethod
    def for_views(cls, views: np.ndarray, pixel_size: float | None) -> Self | None:
        """From a few views without their background, or None if those show no beads."""
        widest = min(max(views.shape[1:]) / 30, _LARGEST_BEAD / _DIAMETER / (pixel_size or 1e-9))
        widths = [width for step in range(12) if (width := 2 ** (step / 2)) <= widest]
        trials = [cls(width, sign) for width in widths for sign in (-1, 1)]
        if not trials or min(views.shape[1:]) < 8:
            return None
        peaks = {trial: np.median([trial._highest(view) for view in views], 0) for trial in trials}
        best = max(peaks, key=lambda trial: (min(peaks[trial][1], _PLAIN), peaks[trial][0]))
        height, clearness = peaks[best]
        finder = cls(best.width, best.sign, float(height))
        votes = [clearness > _CLEAR and finder._stand_apart(view) for view in views]
        return finder if np.mean(votes) > 0.5 else None

    @property
    def diameter(self) -> float:
        return _DIAMETER * self.width

    @property
    def density(self) -> float:
        """Of the densest bead, for each voxel of path. The filter keeps a third of its shadow."""
        return self.sign * 3 * self.height / self.diameter

    def centres(self, view: np.ndarray) -> np.ndarray:
        """(N, 2), in pixels."""
        response, peaks = self._peaks(view)
        least = max(_LEAST * robust_deviation(response), _FAINTEST * self.height)
        return (np.argwhere(peaks & (response > least)) + 0.5) * self._binning - 0.5

    def cover(
        self, centres: np.ndarray, shape: tuple[int, ...], reach: float = _REACH
    ) -> np.ndarray:
        """The pixels of the beads and their fringes."""
        covered = np.zeros(shape, bool)
        radius = reach * self.width
        for y, x in centres:
            rows, columns = (
                np.arange(max(math.ceil(at - radius), 0), min(math.floor(at + radius) + 1, n))
                for at, n in zip((y, x), shape, strict=True)
            )
            covered[np.ix_(rows, columns)] |= np.hypot(rows[:, None] - y, columns - x) <= radius
        return covered

    @property
    def _binning(self) -> int:
        return max(int(self.width / 1.4), 1)

    def _peaks(self, view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The binned view under a band-pass, and where that has a round peak."""
        small = binned(view, self._binning)
        width = self.width / self._binning
        fine, coarse = (ndimage.gaussian_filter(np.nan_to_num(small), n * width) for n in (1, 2))
        response = self.sign * (fine - coarse)
        if min(response.shape) < 3:
            return response, np.zeros(response.shape, bool)
        (yy, yx), (_, xx) = (np.gradient(slope) for slope in np.gradient(response))
        is_round = yy * xx - yx**2 > 0.16 * (yy + xx) ** 2  # its curvatures are within 4 to 1
        peaks = is_round & (response == ndimage.maximum_filter(response, 3))
        return np.where(np.isnan(small), np.nan, response), peaks & ~np.isnan(small)

    def _highest(self, view: np.ndarray) -> tuple[float, float]:
        """The highest peak, in the view's units and in deviations."""
        response, peaks = self._peaks(view)
        height = float(response[peaks].max(initial=0))
        deviation = robust_deviation(response)
        return height, height / max(deviation, 1e-3 * height, 1e-30)

    def _stand_apart(self, view: np.ndarray) -> bool:
        """Whether there is a specimen beside the peaks, and it is far fainter than they are."""
        centres = self.centres(view)
        if self.cover(centres, view.shape).mean() > _MOST_COVER:
            return False
        rest = np.where(self.cover(centres, view.shape, 1.5 * _REACH), np.nan, view)
        response = self._peaks(rest)[0]
        small = binned(rest, round(2 * self.width))
        if np.isnan(small).all():
            return False
        small = small - np.nanmean(small)
        by_chance = 3 * np.nanvar(small) / math.sqrt(small.size)
        has_specimen = coherent_power(small) > max(by_chance, (0.01 * self.height) ** 2)
        return has_specimen and self.height > _DOMINANCE * np.nanquantile(response, 0.999)
