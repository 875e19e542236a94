"""Noisy projections of a known volume."""

import numpy as np

from ..errors import InputError


def with_photon_noise(
    line_integrals: np.ndarray, photons: float, *, thickest: float = 2.0, seed: int = 0
) -> np.ndarray:
    """Simulate the measurement of line integrals with a low dose of X-rays.

    Parameters
    ----------
    line_integrals
        Clean projections, such as those of `Projector.forward`.
    photons
        The mean count of a pixel in air. A pixel that counts nothing is taken to count a half.
    thickest
        The densest ray is attenuated by a factor of ``exp(-thickest)``.
    seed
        Of the Poisson noise.

    Returns
    -------
    numpy.ndarray
        The noisy line integrals, as float32 and in the same unit.

    Raises
    ------
    InputError
        Unless `photons`, `thickest` and some line integral are positive.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_foj3d import with_photon_noise
    >>> clean = np.ones((100, 100))
    >>> print(with_photon_noise(clean, 100).std() > with_photon_noise(clean, 1000).std())
    True
    """
    if not (photons > 0 and thickest > 0 and line_integrals.max() > 0):
        raise InputError(
            "the photon count, the attenuation and some line integral must be positive"
        )
    unit = thickest / line_integrals.max()
    counts = np.random.default_rng(seed).poisson(photons * np.exp(-unit * line_integrals))
    return (-np.log(np.maximum(counts, 0.5) / photons) / unit).astype(np.float32)
