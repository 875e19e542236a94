"""The volume that is solved for, and the filter that turns a residual into a step toward it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from ..junctions.backend import Backend
from .projection import Projector, angular_shares

#: In pixels: rows are padded by this, so that the filter does not wrap them round.
_PADDING = 64


@dataclass(frozen=True, eq=False)
class Geometry:
    """The box that is wanted, and margins around it for the specimen that its rays also cross."""

    angles: np.ndarray
    depth: int
    width: int
    z_margin: int = 0
    x_margin: int = 0
    source_distance: float | None = None

    @property
    def section(self) -> tuple[int, int]:
        """The size in z and in x."""
        return self.depth + 2 * self.z_margin, self.width + 2 * self.x_margin

    @property
    def box(self) -> Self:
        return replace(self, z_margin=0, x_margin=0)

    def seen_by(self, tilts: np.ndarray) -> Self:
        return replace(self, angles=self.angles[tilts])

    def inner(self, volume: np.ndarray) -> np.ndarray:
        z = self.z_margin
        x = self.x_margin
        return volume[z : z + self.depth, :, x : x + self.width]

    def projector(self, rows: int, backend: Backend) -> Projector:
        return Projector(
            self.angles,
            (self.section[0], rows, self.section[1]),
            source_distance=self.source_distance,
            detector=(rows, self.width),
            backend=backend,
        )


class Weighting:
    """Nearly the inverse of the projection, for some rows: a ramp filter, and a back-projection.

    A plain gradient step favours what many images share, which shows as stripes along x, and needs
    hundreds of steps to even that out. Here each frequency is divided by its coverage instead.
    """

    def __init__(
        self, geometry: Geometry, rows: int, backend: Backend, cutoff: float = np.inf
    ) -> None:
        """Detail finer than `cutoff`, in cycles a pixel, is damped as by a Wiener filter."""
        self.projector = geometry.projector(rows, backend)
        self._threads = backend.threads
        self._width = geometry.width
        self._length = fft.next_fast_len(geometry.width + _PADDING)
        across = fft.rfftfreq(self._length)
        #: (rows, columns) of the filter, in cycles a pixel.
        self.frequencies = np.hypot(np.arange(rows)[:, None] / (2 * rows), across)
        radians = np.radians(geometry.angles)[:, None, None]
        depth, width = geometry.section
        paths = 1 / np.maximum(np.abs(np.cos(radians)) / depth, np.abs(np.sin(radians)) / width)
        shares = angular_shares(radians.ravel())[:, None, None]
        overlap = 1 / np.maximum(shares * across, 1 / paths.sum())  # with the neighbouring images
        damping = depth * (self.frequencies / cutoff) ** 2
        self._gains = (1 / (np.hypot(paths, overlap) + damping)).astype(np.float32)

    def __call__(
        self, residual: np.ndarray, measured: np.ndarray | bool = True, gains: np.ndarray | int = 1
    ) -> np.ndarray:
        """`gains` are a further filter, by `frequencies`."""
        with fft.set_workers(self._threads):
            spectra = fft.rfft(fft.dct(residual * measured, axis=1), self._length)
            spectra *= self._gains
            spectra *= gains
            filtered = fft.idct(fft.irfft(spectra, self._length)[..., : self._width], axis=1)
        return self.projector.adjoint(filtered * measured)
