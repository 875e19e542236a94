"""Flaws of recorded images: hot pixels, filled borders, grid bars, and uneven exposure."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .images import measured_mean, robust_deviation, roughness, smooth_part

#: A flawed pixel lies this many deviations from its image's median, and from its neighbours.
_OUTLIER = 7
#: It lies this many times as far out as the fourth of its neighbours, so a clump of four counts.
_ISOLATION = 4
#: If more pixels than this share stand out, they are the specimen.
_MOST_OUTLIERS = 0.005
#: A filled border has runs of one value that are at least this long.
_SHORTEST_RUN = 9
#: A constant area that is larger than this share is the space around an object.
_MOST_FILL = 0.5


def replace_outliers(image: np.ndarray) -> int:
    """Give hot and dead pixels their neighbours' median, in place, and count them."""
    deviation = robust_deviation(image)
    if not deviation > 0:
        return 0
    centre = np.nanmedian(image.ravel()[:: 1 + image.size // 100_000])
    rows, columns = np.nonzero(np.abs(image - centre) > _OUTLIER * deviation)
    if not len(rows) or len(rows) > 0.1 * image.size:
        return 0
    padded = np.pad(np.nan_to_num(image, nan=centre), 2, "reflect")
    around = sliding_window_view(padded, (5, 5))[rows, columns]
    usual = np.median(around, axis=(1, 2))
    heights = np.abs(around[:, 1:4, 1:4].reshape(-1, 9) - usual[:, None])
    own = heights[:, 4]
    fifth_highest = np.median(heights, axis=1)
    is_flaw = (own > _OUTLIER * deviation) & (own > _ISOLATION * fifth_highest)
    if is_flaw.sum() > max(_MOST_OUTLIERS * image.size, 8):
        return 0
    image[rows[is_flaw], columns[is_flaw]] = usual[is_flaw]
    return int(is_flaw.sum())


def filled_border(image: np.ndarray) -> np.ndarray | None:
    """Where an earlier alignment has filled the image's edges with one value, if it has."""
    rim = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    starts = np.flatnonzero(np.diff(rim, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(rim))
    if lengths.max() < max(_SHORTEST_RUN, min(image.shape) / 20):  # few counts make runs by chance
        return None
    fill = rim[starts[lengths.argmax()]]
    runs = np.zeros(image.shape, bool)
    for axis in 0, 1:
        cores = ndimage.minimum_filter1d(image == fill, _SHORTEST_RUN, axis, mode="constant")
        runs |= ndimage.maximum_filter1d(cores, _SHORTEST_RUN, axis)
    parts, _ = ndimage.label(runs)
    at_rim = np.concatenate([parts[0], parts[-1], parts[:, 0], parts[:, -1]])
    border = ndimage.maximum_filter(np.isin(parts, at_rim[at_rim > 0]), 3)
    rest = np.where(border, np.nan, image)
    if not 0 < border.mean() < _MOST_FILL or np.isnan(rest).all():
        return None
    # The empty space around a simulated object is constant too, but the object has no grain.
    low, high = np.nanpercentile(rest, (0.5, 99.5))
    is_far_off = max(low - fill, fill - high) > 0.2 * (high - low)
    return border if _is_grainy(rest) or is_far_off else None


def _is_grainy(image: np.ndarray) -> bool:
    """A second difference makes noise larger, and smooth shapes smaller."""
    along_x = np.diff(image, axis=1)
    return robust_deviation(np.diff(along_x, axis=0)) > 0.8 * robust_deviation(along_x)


# How much light each image had


#: An image is dark below this share of the usual one, or below this share of those beside it.
_DARKEST = 0.08
_DARKEST_BESIDE = 0.3
#: A grid bar takes at least this share of the electrons, and covers this share of the image.
_BAR_SHADE = 0.65
_SMALLEST_BAR = 0.005
#: An image is blocked if less than this share of it is left.
_LEAST_OPEN = 0.25
#: Gains that differ by less than this share are left alone.
_EVEN_ENOUGH = 0.03


@dataclass(frozen=True, eq=False)
class Exposure:
    """Measured on the thumbnails (image, y, x) of a stack."""

    thumbnails: np.ndarray
    open_levels: np.ndarray  # of the brightest parts of each image
    depths: np.ndarray  # from there down to its darkest parts
    #: The value of a pixel without electrons, or None unless the images are bright-field counts.
    zero: float | None

    @classmethod
    def of(cls, thumbnails: np.ndarray, angles: np.ndarray, dtype: np.dtype) -> Self:
        lows, levels = np.transpose([_span(_smoothed(image)) for image in thumbnails])
        # Cameras of 16 bits are often stored less 32768.
        zero = -32768.0 if dtype.str[1:] == "i2" and np.median(levels) < -1000 else 0.0
        low_tilts, _, high_tilts = np.array_split((levels - zero)[np.argsort(np.abs(angles))], 3)
        is_bright = np.median(levels - zero) > 1.5 * np.median(levels - lows)
        # A thicker path darkens a bright-field image, and brightens a line integral.
        darkens = len(high_tilts) and np.median(high_tilts) < 1.15 * np.median(low_tilts)
        is_vacuum_bright = np.median(_skews(thumbnails)) < 1
        are_counts = is_bright and darkens and is_vacuum_bright
        return cls(thumbnails, levels, levels - lows, zero if are_counts else None)

    def grid_bar(self, index: int) -> np.ndarray:
        """Where the thumbnail is far darker than the specimen is in the other images."""
        thumbnail = self.thumbnails[index]
        if self.zero is None:
            limit = 4 * np.percentile(self.depths, 25)
        else:
            lights = np.maximum(self.open_levels - self.zero, 1e-30)
            usual_shade = np.percentile(self.depths / lights, 25)
            limit = lights[index] * max(_BAR_SHADE, (1 + usual_shade) / 2)
        darkness = self.open_levels[index] - _smoothed(thumbnail)
        core = darkness > limit
        if core.mean() < _SMALLEST_BAR or not self._is_quiet(thumbnail, core):
            return np.zeros_like(core)
        shadow = ndimage.binary_dilation(core, iterations=4, mask=darkness > limit / 2)
        return ndimage.binary_dilation(shadow, np.ones((5, 5), bool))

    def are_dark(self, angles: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """`is_open` (image, y, x) is False under the grid bars, and where nothing was measured."""
        spreads = np.array([_spread(image) for image in self.thumbnails])
        lights = spreads if self.zero is None else self.open_levels - self.zero
        order = np.argsort(angles)
        beside = np.empty_like(lights)
        beside[order] = ndimage.median_filter(lights[order], 7, mode="mirror")
        is_dim = lights < np.maximum(_DARKEST * np.median(lights), _DARKEST_BESIDE * beside)
        is_blank = (spreads == 0) & (np.median(spreads) > 0)
        return is_dim | is_blank | (is_open.mean(axis=(1, 2)) < _LEAST_OPEN)

    def gains(self, is_open: np.ndarray, used: np.ndarray) -> np.ndarray:
        """What makes each of these images as bright as the brightest."""
        if self.zero is None:
            return np.ones(len(used))
        means = [measured_mean(self.thumbnails[index][is_open[index]]) for index in used]
        levels = np.array(means) - self.zero
        if levels.min() <= 0 or levels.max() < (1 + _EVEN_ENOUGH) * levels.min():
            return np.ones(len(used))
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
    """Large for a bright object in the dark, as in a dark-field image."""
    scores = ((image - measured_mean(image)) / (_spread(image) or 1) for image in thumbnails)
    return [measured_mean(score**3) for score in scores]
