"""Gold fiducials in an image: small, round, rare, and far denser than anything else."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from .images import binned, coherent_power, robust_deviation

#: In deviations of the filtered image: a series' densest fiducial, and any fiducial in any image.
_CLEAR = 9
_LEAST = 6
#: Of the filters that show a peak as plainly as this, the one with the highest peak suits it best.
_PLAIN = 40
#: The densest fiducial stands this many times as high as all but a thousandth of the specimen.
_DOMINANCE = 2.5
#: A fiducial is at least this share as dense as the densest.
_FAINTEST = 0.25
#: Fiducials and their fringes cover no more than this share of an image.
_MOST_COVER = 0.08
#: The filter's width is a quarter of a fiducial's diameter. Its fringes end at so many widths.
_DIAMETER = 4
_REACH = 3.4
#: In Å.
_LARGEST_FIDUCIAL = 320


@dataclass(frozen=True)
class FiducialFinder:
    width: float  # of the filter that shows them best, in pixels
    sign: int  # of their contrast
    height: float = 0.0  # of the densest, under that filter

    @classmethod
    def for_images(cls, images: np.ndarray, pixel_size: float | None) -> Self | None:
        """From a few images without their background, or None if those show no fiducials."""
        widest = min(
            max(images.shape[1:]) / 30, _LARGEST_FIDUCIAL / _DIAMETER / (pixel_size or 1e-9)
        )
        widths = [width for step in range(12) if (width := 2 ** (step / 2)) <= widest]
        trials = [cls(width, sign) for width in widths for sign in (-1, 1)]
        if not trials or min(images.shape[1:]) < 8:
            return None
        peaks = {
            trial: np.median([trial._highest(image) for image in images], 0) for trial in trials
        }
        best = max(peaks, key=lambda trial: (min(peaks[trial][1], _PLAIN), peaks[trial][0]))
        height, clearness = peaks[best]
        finder = cls(best.width, best.sign, float(height))
        votes = [clearness > _CLEAR and finder._stand_apart(image) for image in images]
        return finder if np.mean(votes) > 0.5 else None

    @property
    def diameter(self) -> float:
        return _DIAMETER * self.width

    @property
    def density(self) -> float:
        """Of the densest, for each voxel of path. The filter keeps a third of its shadow."""
        return self.sign * 3 * self.height / self.diameter

    def centres(self, image: np.ndarray) -> np.ndarray:
        """(N, 2), in pixels."""
        response, peaks = self._peaks(image)
        least = max(_LEAST * robust_deviation(response), _FAINTEST * self.height)
        return (np.argwhere(peaks & (response > least)) + 0.5) * self._binning - 0.5

    def cover(
        self, centres: np.ndarray, shape: tuple[int, ...], reach: float = _REACH
    ) -> np.ndarray:
        """The pixels of the fiducials and their fringes."""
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

    def _peaks(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The binned image under a band-pass, and where that has a round peak."""
        small = binned(image, self._binning)
        width = self.width / self._binning
        fine, coarse = (ndimage.gaussian_filter(np.nan_to_num(small), n * width) for n in (1, 2))
        response = self.sign * (fine - coarse)
        if min(response.shape) < 3:
            return response, np.zeros(response.shape, bool)
        (yy, yx), (_, xx) = (np.gradient(slope) for slope in np.gradient(response))
        is_round = yy * xx - yx**2 > 0.16 * (yy + xx) ** 2  # its curvatures are within 4 to 1
        peaks = is_round & (response == ndimage.maximum_filter(response, 3))
        return np.where(np.isnan(small), np.nan, response), peaks & ~np.isnan(small)

    def _highest(self, image: np.ndarray) -> tuple[float, float]:
        """The highest peak, in the image's units and in deviations."""
        response, peaks = self._peaks(image)
        height = float(response[peaks].max(initial=0))
        deviation = robust_deviation(response)
        return height, height / max(deviation, 1e-3 * height, 1e-30)

    def _stand_apart(self, image: np.ndarray) -> bool:
        """Whether there is a specimen beside the peaks, and it is far fainter than they are."""
        centres = self.centres(image)
        if self.cover(centres, image.shape).mean() > _MOST_COVER:
            return False
        rest = np.where(self.cover(centres, image.shape, 1.5 * _REACH), np.nan, image)
        response = self._peaks(rest)[0]
        small = binned(rest, round(2 * self.width))
        if np.isnan(small).all():
            return False
        small = small - np.nanmean(small)
        by_chance = 3 * np.nanvar(small) / math.sqrt(small.size)
        has_specimen = coherent_power(small) > max(by_chance, (0.01 * self.height) ** 2)
        return has_specimen and self.height > _DOMINANCE * np.nanquantile(response, 0.999)
