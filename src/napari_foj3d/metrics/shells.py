"""Fourier shells of one block shape, and the sums over them from which correlations follow."""

import numpy as np
from scipy import fft
from scipy.signal import windows

from ..junctions.model import Shape
from ..machine import usable_cores

#: The share of each axis over which the soft mask falls to zero, both ends together.
_TAPER = 0.3


class Shells:
    """Spheres in physical frequency, up to the Nyquist frequency of the coarsest axis."""

    def __init__(self, shape: Shape, voxel_size: tuple[float, ...]) -> None:
        long = np.array(shape) > 1
        width = 1 / np.median((np.array(shape) * voxel_size)[long])
        self.nyquist = 0.5 / max(np.array(voxel_size)[long])
        self._count = int(self.nyquist / width + 1e-6) + 1
        z, y = (fft.fftfreq(n, d) for n, d in zip(shape[:2], voxel_size, strict=False))
        x = fft.rfftfreq(shape[2], voxel_size[2])
        radius = np.sqrt(z[:, None, None] ** 2 + y[:, None] ** 2 + x**2)
        self._shell = np.rint(radius / width).astype(np.intp).ravel()
        # The half transform stands for its mirror image too, but for planes that are their own.
        twice = np.where((x > 0) & (2 * np.arange(len(x)) < shape[2]), 2.0, 1.0)
        self._weights = np.broadcast_to(twice, radius.shape).ravel()
        tapers = (windows.tukey(n + 2, _TAPER)[1:-1] for n in shape)
        self._mask = np.einsum("z,y,x->zyx", *tapers)
        self.frequency = np.arange(1, self._count) * width

    def samples(self, weight: np.ndarray | None) -> np.ndarray:
        """How many independent numbers each shell holds; the mask ties neighbours together."""
        mask = self._mask if weight is None else self._mask * weight
        return self._sum(1.0) * np.mean(mask**2) ** 2 / (np.mean(mask**4) or 1)

    def transform(self, block: np.ndarray, weight: np.ndarray | None) -> np.ndarray:
        """`weight` is zero wherever the block is not finite."""
        mask = self._mask if weight is None else self._mask * weight
        values = np.where(mask > 0, block, 0).astype(np.float64)
        values -= np.average(values, weights=mask) if mask.any() else 0
        return fft.rfftn(values * mask, workers=usable_cores()).ravel()

    def power(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Σ Re(a b*) in each shell."""
        return self._sum(a.real * b.real + a.imag * b.imag)

    def _sum(self, values: np.ndarray | float) -> np.ndarray:
        return np.bincount(self._shell, values * self._weights, self._count)[1 : self._count]
