"""How much light each view had: its gain, its grid bars, and whether it is too dark to use."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from .images import measured_mean, roughness, smooth_part

#: A view is dark below this share of the usual one, or below this share of those beside it.
_DARKEST = 0.08
_DARKEST_BESIDE = 0.3
#: A grid bar takes at least this share of the electrons, and covers this share of the view.
_BAR_SHADE = 0.65
_SMALLEST_BAR = 0.005
#: A view is blocked if less than this share of it is left.
_LEAST_OPEN = 0.25
#: Gains that differ by less than this share are left alone.
_EVEN_ENOUGH = 0.03


@dataclass(frozen=True, eq=False)
class Exposure:
    """Measured on the thumbnails (view, y, x) of a stack."""

    thumbnails: np.ndarray
    open_levels: np.ndarray  # of the brightest parts of each view
    depths: np.ndarray  # from there down to its darkest parts
    #: The value of a pixel without electrons, or None unless the views are bright-field counts.
    zero: float | None

    @classmethod
    def of(cls, thumbnails: np.ndarray, angles: np.ndarray, dtype: np.dtype) -> Self:
        lows, levels = np.transpose([_span(_smoothed(view)) for view in thumbnails])
        # Cameras of 16 bits are often stored less 32768.
        zero = -32768.0 if dtype.str[1:] == "i2" and np.median(levels) < -1000 else 0.0
        low_tilts, _, high_tilts = np.array_split((levels - zero)[np.argsort(np.abs(angles))], 3)
        is_bright = np.median(levels - zero) > 1.5 * np.median(levels - lows)
        # A thicker path darkens a bright-field view, and brightens a line integral.
        darkens = len(high_tilts) and np.median(high_tilts) < 1.15 * np.median(low_tilts)
        is_vacuum_bright = np.median(_skews(thumbnails)) < 1
        are_counts = is_bright and darkens and is_vacuum_bright
        return cls(thumbnails, levels, levels - lows, zero if are_counts else None)

    def grid_bar(self, view: int) -> np.ndarray:
        """Where the thumbnail is far darker than the specimen is in the other views."""
        thumbnail = self.thumbnails[view]
        if self.zero is None:
            limit = 4 * np.percentile(self.depths, 25)
        else:
            lights = np.maximum(self.open_levels - self.zero, 1e-30)
            usual_shade = np.percentile(self.depths / lights, 25)
            limit = lights[view] * max(_BAR_SHADE, (1 + usual_shade) / 2)
        darkness = self.open_levels[view] - _smoothed(thumbnail)
        core = darkness > limit
        if core.mean() < _SMALLEST_BAR or not self._is_quiet(thumbnail, core):
            return np.zeros_like(core)
        shadow = ndimage.binary_dilation(core, iterations=4, mask=darkness > limit / 2)
        return ndimage.binary_dilation(shadow, np.ones((5, 5), bool))

    def are_dark(self, angles: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """`is_open` (view, y, x) is False under the grid bars, and where nothing was measured."""
        spreads = np.array([_spread(view) for view in self.thumbnails])
        lights = spreads if self.zero is None else self.open_levels - self.zero
        order = np.argsort(angles)
        beside = np.empty_like(lights)
        beside[order] = ndimage.median_filter(lights[order], 7, mode="mirror")
        is_dim = lights < np.maximum(_DARKEST * np.median(lights), _DARKEST_BESIDE * beside)
        is_blank = (spreads == 0) & (np.median(spreads) > 0)
        return is_dim | is_blank | (is_open.mean(axis=(1, 2)) < _LEAST_OPEN)

    def gains(self, is_open: np.ndarray, views: np.ndarray) -> np.ndarray:
        """What makes each of these views as bright as the brightest."""
        if self.zero is None:
            return np.ones(len(views))
        means = [measured_mean(self.thumbnails[view][is_open[view]]) for view in views]
        levels = np.array(means) - self.zero
        if levels.min() <= 0 or levels.max() < (1 + _EVEN_ENOUGH) * levels.min():
            return np.ones(len(views))
        return levels.max() / levels

    def _is_quiet(self, thumbnail: np.ndarray, part: np.ndarray) -> bool:
        """Without a true zero, only its lack of shot noise tells a grid bar from the specimen."""
        inside, outside = (roughness(np.where(where, thumbnail, np.nan)) for where in (part, ~part))
        return self.zero is not None or inside < 0.6 * outside


def _smoothed(thumbnail: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(thumbnail), np.nan, smooth_part(thumbnail, 1.5))


def _span(image: np.ndarray) -> np.ndarray:
    measured = image[~np.isnan(image)]
    return np.percentile(measured, (3, 97)) if measured.size else np.zeros(2)


def _spread(image: np.ndarray) -> float:
    measured = image[~np.isnan(image)]
    return float(measured.std(dtype=np.float64)) if measured.size else 0.0


def _skews(thumbnails: np.ndarray) -> list[float]:
    """Large for a bright object in the dark, as in a dark-field view."""
    scores = ((view - measured_mean(view)) / (_spread(view) or 1) for view in thumbnails)
    return [measured_mean(score**3) for score in scores]
