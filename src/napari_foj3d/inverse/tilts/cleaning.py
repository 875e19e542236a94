"""Flaws of single pixels in a recorded view: hot and dead ones, and those that were filled in."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .images import robust_deviation

#: A flawed pixel lies this many deviations from its view's median, and from its neighbours.
_OUTLIER = 7
#: It lies this many times as far out as the fourth of its neighbours, so a clump of four counts.
_ISOLATION = 4
#: If more pixels than this share stand out, they are the specimen.
_MOST_OUTLIERS = 0.005
#: A filled border has runs of one value that are at least this long.
_SHORTEST_RUN = 9
#: A constant area that is larger than this share is the space around an object.
_MOST_FILL = 0.5


def replace_outliers(view: np.ndarray) -> int:
    """Give hot and dead pixels their neighbours' median, in place, and count them."""
    deviation = robust_deviation(view)
    if not deviation > 0:
        return 0
    centre = np.nanmedian(view.ravel()[:: 1 + view.size // 100_000])
    rows, columns = np.nonzero(np.abs(view - centre) > _OUTLIER * deviation)
    if not len(rows) or len(rows) > 0.1 * view.size:
        return 0
    padded = np.pad(np.nan_to_num(view, nan=centre), 2, "reflect")
    around = sliding_window_view(padded, (5, 5))[rows, columns]
    usual = np.median(around, axis=(1, 2))
    heights = np.abs(around[:, 1:4, 1:4].reshape(-1, 9) - usual[:, None])
    own = heights[:, 4]
    fifth_highest = np.median(heights, axis=1)
    is_flaw = (own > _OUTLIER * deviation) & (own > _ISOLATION * fifth_highest)
    if is_flaw.sum() > max(_MOST_OUTLIERS * view.size, 8):
        return 0
    view[rows[is_flaw], columns[is_flaw]] = usual[is_flaw]
    return int(is_flaw.sum())


def filled_border(view: np.ndarray) -> np.ndarray | None:
    """Where an earlier alignment has filled the view's edges with one value, if it has."""
    rim = np.concatenate([view[0], view[-1], view[:, 0], view[:, -1]])
    starts = np.flatnonzero(np.diff(rim, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(rim))
    if lengths.max() < max(_SHORTEST_RUN, min(view.shape) / 20):  # few counts make runs by chance
        return None
    fill = rim[starts[lengths.argmax()]]
    runs = np.zeros(view.shape, bool)
    for axis in 0, 1:
        cores = ndimage.minimum_filter1d(view == fill, _SHORTEST_RUN, axis, mode="constant")
        runs |= ndimage.maximum_filter1d(cores, _SHORTEST_RUN, axis)
    parts, _ = ndimage.label(runs)
    at_rim = np.concatenate([parts[0], parts[-1], parts[:, 0], parts[:, -1]])
    border = ndimage.maximum_filter(np.isin(parts, at_rim[at_rim > 0]), 3)
    rest = np.where(border, np.nan, view)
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
