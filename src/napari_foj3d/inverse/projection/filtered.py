"""Filtered back-projection, which for a cone beam is FDK."""

import numpy as np
from scipy import fft

from . import Projector


def filtered_back_projection(
    projector: Projector, images: np.ndarray, goes_on: bool = False
) -> np.ndarray:
    """If the specimen `goes_on` beyond the images, they fade out, which spares the box a rim."""
    width = images.shape[2]
    length = fft.next_fast_len(2 * width)
    lag = np.minimum(np.arange(length), length - np.arange(length))
    ramp = np.where(lag % 2, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.25 * (lag == 0))
    margin = width // 4 if goes_on else 0
    rows = np.pad(images / projector._obliquity, ((0, 0), (0, 0), (margin, margin)), "linear_ramp")
    spectra = fft.rfft(rows, length) * fft.rfft(ramp).real.astype(np.float32)
    filtered = fft.irfft(spectra, length)[..., margin : margin + width]
    shares = angular_shares(projector._radians).astype(np.float32)
    return projector.adjoint(filtered * shares[:, None, None] / projector._obliquity)


def angular_shares(radians: np.ndarray) -> np.ndarray:
    """The part of the half circle that each view stands for. A missing wedge belongs to none."""
    directions = radians % np.pi
    order = np.argsort(directions)
    gaps = np.diff(directions[order], append=directions[order[0]] + np.pi)
    if len(gaps) > 2:
        gaps = np.minimum(gaps, np.sort(gaps)[-2] or np.pi)
    return ((gaps + np.roll(gaps, 1)) / 2)[np.argsort(order)]
