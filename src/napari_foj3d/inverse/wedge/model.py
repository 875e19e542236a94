"""The volume that is solved for, and the filter that turns a residual into a step toward it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from ...machine import usable_cores
from ...pipeline.run import Compute
from ..projection import Projector
from ..projection.filtered import angular_shares

#: In pixels: rows are padded by this, so that the filter does not wrap them round.
_PADDING = 64


@dataclass(frozen=True, eq=False)
class Model:
    """The box that is wanted, and margins around it for the specimen that its rays also cross."""

    angles: np.ndarray
    depth: int
    width: int
    compute: Compute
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

    def seen_by(self, views: np.ndarray) -> Self:
        return replace(self, angles=self.angles[views])

    def inner(self, volume: np.ndarray) -> np.ndarray:
        z = self.z_margin
        x = self.x_margin
        return volume[z : z + self.depth, :, x : x + self.width]

    def projector(self, rows: int) -> Projector:
        return Projector(
            self.angles,
            (self.section[0], rows, self.section[1]),
            source_distance=self.source_distance,
            detector=(rows, self.width),
            device=self.compute.device,
            backend=self.compute.backend,
        )


class Weighting:
    """Nearly the inverse of the projection, for some rows: a ramp filter, and a back-projection.

    A plain gradient step favours what many views share, which shows as stripes along x, and needs
    hundreds of steps to even that out. Here each frequency is divided by its coverage instead.
    """

    def __init__(self, model: Model, rows: int, reach: float = np.inf) -> None:
        """Detail finer than `reach`, in cycles a pixel, is damped as by a Wiener filter."""
        self.projector = model.projector(rows)
        self._width = model.width
        self._length = fft.next_fast_len(model.width + _PADDING)
        across = fft.rfftfreq(self._length)
        #: (rows, columns) of the filter, in cycles a pixel.
        self.frequencies = np.hypot(np.arange(rows)[:, None] / (2 * rows), across)
        radians = np.radians(model.angles)[:, None, None]
        depth, width = model.section
        paths = 1 / np.maximum(np.abs(np.cos(radians)) / depth, np.abs(np.sin(radians)) / width)
        shares = angular_shares(radians.ravel())[:, None, None]
        overlap = 1 / np.maximum(shares * across, 1 / paths.sum())  # with the neighbouring views
        damping = depth * (self.frequencies / reach) ** 2
        self._gains = (1 / (np.hypot(paths, overlap) + damping)).astype(np.float32)

    def __call__(
        self, residual: np.ndarray, measured: np.ndarray | bool = True, gains: np.ndarray | int = 1
    ) -> np.ndarray:
        """`gains` are a further filter, by `frequencies`."""
        with fft.set_workers(usable_cores()):
            spectra = fft.rfft(fft.dct(residual * measured, axis=1), self._length)
            spectra *= self._gains
            spectra *= gains
            filtered = fft.idct(fft.irfft(spectra, self._length)[..., : self._width], axis=1)
        return self.projector.adjoint(filtered * measured)
