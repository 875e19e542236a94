"""What a view would show without the specimen's detail."""

import numpy as np

from .images import coherent_power, measured_mean, smooth_part

#: Ice gradients are what a Gaussian of this share of the view holds, or of so many raw pixels.
_GRADIENT_SHARE = 0.1
_LEAST_GRADIENT = 20
#: The margins of an isolated specimen hold less than this share of its power, and its mass varies
#: between the views by less than this share.
_EMPTY = 0.03
_STEADY_MASS = 0.15


def gradient_width(raw_shape: tuple[int, ...]) -> float:
    """In raw pixels."""
    return max(_GRADIENT_SHARE * max(raw_shape), _LEAST_GRADIENT)


def is_isolated(views: np.ndarray) -> bool:
    """Whether the specimen lies whole within every aligned view, as a needle does and no slab."""
    bare = np.array([view - _plane(view, _margins(view)) for view in views])
    at_margins = np.where([_margins(view) for view in views], bare, np.nan)
    masses = np.nansum(bare, axis=(1, 2))
    low, usual, high = np.percentile(masses, (16, 50, 84))
    is_steady = high - low < 2 * _STEADY_MASS * abs(usual)
    return bool(is_steady and coherent_power(at_margins) <= _EMPTY * coherent_power(bare))


def level_of(view: np.ndarray, isolated: bool) -> np.ndarray:
    """One value for the whole view."""
    return np.array(measured_mean(view[_margins(view)] if isolated else view), np.float32)


def gradient_of(view: np.ndarray, isolated: bool, width: float) -> np.ndarray:
    """A plane through the empty margins, or else all that is smoother than `width`."""
    if isolated:
        return _plane(view, _margins(view))
    plane = _plane(view, ~np.isnan(view))
    return plane + smooth_part(view - plane, width)


def _margins(view: np.ndarray) -> np.ndarray:
    """The measured pixels at the left and right ends of each row."""
    is_measured = ~np.isnan(view)
    edge = max(view.shape[1] // 25, 1)
    from_left = np.cumsum(is_measured, axis=1, dtype=np.int32)
    return is_measured & ((from_left <= edge) | (from_left > from_left[:, -1:] - edge))


def _plane(view: np.ndarray, where: np.ndarray) -> np.ndarray:
    y, x = (np.linspace(-1, 1, n, dtype=np.float32) for n in view.shape)
    rows, columns = (index[:: 1 + len(index) // 50_000] for index in np.nonzero(where))
    terms = np.column_stack([np.ones(len(rows)), y[rows], x[columns]])
    level, by_y, by_x = np.linalg.lstsq(terms, view[rows, columns], rcond=1e-6)[0].tolist()
    return level + by_y * y[:, None] + by_x * x
