"""A CT scan's projections, read in slabs of rows, and what a sample of it says about its noise."""

import numpy as np
from scipy import ndimage

from ..core.arrays import Array
from ..core.boxes import box_between, split
from ..core.source import Source

_BANDS = 4
_BAND_ROWS = 32


class CtScan:
    """Slabs come without their background, and divided by `scale`."""

    def __init__(
        self, data: Array, images: np.ndarray, binning: int, subtract_background: bool
    ) -> None:
        self._views = [
            Source(data, (image, None, None), binning=binning) for image in images.tolist()
        ]
        self.shape = (len(self._views), *self._views[0].shape[1:])
        parts = [rows for (rows,) in split((slice(0, self.shape[1]),), [_BAND_ROWS])]
        picks = np.unique(((np.arange(_BANDS) + 0.5) / _BANDS * len(parts)).astype(int))
        self._background = np.zeros((self.shape[0], 1, 1))
        self.scale = 1.0
        sample = np.concatenate([self._raw(parts[index]) for index in picks], axis=1)
        if subtract_background:
            self._background = _background(np.ma.masked_invalid(sample))
        sample = np.nan_to_num(sample - self._background, posinf=0, neginf=0)
        self.scale = float(np.abs(sample).mean()) or 1.0
        #: The noise's standard deviation in a slab, and its power against that of the edges.
        self.noise, self.noisiness = _noise(sample / self.scale)

    def slab(self, rows: slice) -> np.ndarray:
        """(image, rows, x). A NaN or inf counts as background."""
        values = (self._raw(rows) - self._background) / self.scale
        return np.nan_to_num(values, posinf=0, neginf=0).astype(np.float32)

    def _raw(self, rows: slice) -> np.ndarray:
        box = box_between((0, rows.start, 0), (1, rows.stop, self.shape[2]))
        return np.array([image.read(box)[0, 0] for image in self._views], np.float64)


def _background(sample: np.ma.MaskedArray) -> np.ndarray:
    """Each image's level where there is no specimen, or a slab's mean level.

    Every image of an object sums to the same mass. The mass is read off against the images' left
    and right edges; the rest of an image's mean is background.
    """
    edge = max(sample.shape[2] // 25, 1)
    means = sample.mean(axis=(1, 2))
    rims = (sample[..., :edge].mean(axis=(1, 2)) + sample[..., -edge:].mean(axis=(1, 2))) / 2
    return np.ma.filled(means - np.ma.median(means - rims), 0).reshape(-1, 1, 1)


def _noise(sample: np.ndarray) -> tuple[float, float]:
    """Noise is what mixed differences hold; edges are what a band-pass holds beyond the noise."""
    axes = [axis for axis in (1, 2) if sample.shape[axis] > 1]
    rough = sample
    for axis in axes:
        rough = np.diff(rough, axis=axis) / np.sqrt(2)
    variance = float(np.mean(rough**2))

    def band_power(images: np.ndarray) -> float:
        fine, coarse = (ndimage.gaussian_filter(images, sigma, axes=axes) for sigma in (1.5, 3))
        return float(np.mean((fine - coarse) ** 2))

    from_noise = variance * band_power(np.random.default_rng(0).normal(size=sample.shape))
    edges = max(band_power(sample) - from_noise, 0.02 * from_noise, 1e-30)
    return variance**0.5, variance / (len(sample) * edges)
