"""Small operations on views (..., y, x). NaN marks a pixel that holds no measurement."""

import numpy as np
from scipy import ndimage

from ...junctions.model import Shape


def binned(images: np.ndarray, factor: int) -> np.ndarray:
    """The means of squares; the last rows and columns that fill none are dropped."""
    by_y, by_x = (factor if n >= factor else 1 for n in images.shape[-2:])
    if by_y == by_x == 1:
        return images
    *views, height, width = images.shape
    height = height // by_y
    width = width // by_x
    whole = images[..., : height * by_y, : width * by_x]
    rows = whole.reshape(*views, height, by_y, width * by_x).mean(axis=-2)
    return rows.reshape(*views, height, width, by_x).mean(axis=-1)


def interpolated(values: np.ndarray, axis: int, positions: np.ndarray) -> np.ndarray:
    """Linearly along one axis, and level beyond its ends."""
    positions = np.clip(positions, 0, values.shape[axis] - 1)
    below = np.floor(positions).astype(int)
    result = np.take(values, below, axis)
    if (shares := (positions - below).astype(np.float32)).any():
        step = np.take(values, np.ceil(positions).astype(int), axis)
        step -= result
        np.moveaxis(step, axis, -1)[...] *= shares
        result += step
    return result


def unbinned(images: np.ndarray, shape: Shape) -> np.ndarray:
    """What `binned` made of images of this shape (y, x), smoothly brought back to it."""
    for axis in -1, -2:
        factor = shape[axis] // images.shape[axis]
        images = interpolated(images, axis, (np.arange(shape[axis]) + 0.5) / factor - 0.5)
    return images


def centred(count: int, step: float, length: int) -> np.ndarray:
    """The places of `count` samples about the middle of an axis of this length."""
    return (np.arange(count) - (count - 1) / 2) * step + (length - 1) / 2


def smooth_part(images: np.ndarray, sigma: float, doubt: float = 1e-6) -> np.ndarray:
    """The Gaussian mean of the measured pixels, which fades to 0 below a share of `doubt`."""
    is_measured = ~np.isnan(images)
    factor = max(min(int(sigma / 3), *(n // 4 for n in images.shape[-2:])), 1)
    sums, shares = (
        ndimage.gaussian_filter(binned(part, factor), sigma / factor, axes=(-2, -1))
        for part in (np.nan_to_num(images), is_measured.astype(np.float32))
    )
    return unbinned(sums / np.maximum(shares, doubt), images.shape[-2:])


def roughness(image: np.ndarray) -> float:
    """The deviation of white noise that has this image's mixed differences."""
    for axis in np.flatnonzero(np.array(image.shape) > 1):
        image = np.diff(image, axis=axis) / np.float32(np.sqrt(2))
    return float(np.sqrt(measured_mean(image**2)))


def measured_mean(values: np.ndarray) -> float:
    measured = values[~np.isnan(values)]
    return float(measured.mean(dtype=np.float64)) if measured.size else 0.0


def robust_deviation(values: np.ndarray) -> float:
    """The standard deviation of the bulk of some values, whatever their outliers."""
    sample = values.ravel()[:: 1 + 2 * (values.size // 200_000)]
    sample = sample[~np.isnan(sample)]
    return 1.4826 * float(np.median(np.abs(sample - np.median(sample)))) if sample.size else 0.0


def coherent_power(image: np.ndarray) -> float:
    """The covariance of pixels two rows apart, to which noise adds nothing."""
    return measured_mean(image[..., 2:, :] * image[..., :-2, :])
