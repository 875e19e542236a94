"""Noisy projections of a known volume."""

import numpy as np

from ..errors import InputError


def with_photon_noise(
    line_integrals: np.ndarray, photons: float, *, thickest: float = 2.0, seed: int = 0
) -> np.ndarray:
    """Line integrals as measured with `photons` for each pixel in air, in the same unit.

    The densest ray is attenuated by exp(-`thickest`). A pixel that counts nothing counts a half.
    """
    if not (photons > 0 and thickest > 0 and line_integrals.max() > 0):
        raise InputError(
            "the photon count, the attenuation and some line integral must be positive"
        )
    unit = thickest / line_integrals.max()
    counts = np.random.default_rng(seed).poisson(photons * np.exp(-unit * line_integrals))
    return (-np.log(np.maximum(counts, 0.5) / photons) / unit).astype(np.float32)
