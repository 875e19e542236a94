"""The method's fitted constants. benchmarks/fit_cell.py fits them again, on simulated cells."""

from typing import NamedTuple

from numpy import inf


class Tuning(NamedTuple):
    """Spectra and gains are by wavelength in Å; levels are in standard deviations of the cell."""

    #: The spectrum that the coarse scale is given: that of a cell without a CTF, less its noise.
    #: It is level beyond 600 Å: more scores higher on simulations, and makes real cells cloudy.
    coarse_spectrum: dict[float, float]
    #: The spectrum that the fine scale is given: nearly white, as its noise is.
    fine_spectrum: dict[float, float]
    #: How strongly the fine scale's result is added to the coarse one's.
    fine_gains: dict[float, float]
    #: The shares of each scale's data that a `detail` of 1 mixes in. With less of the fine
    #: data, a denoised half map falls short of the raw halves' resolution.
    coarse_data: float
    fine_data: float
    #: What a coarse and a fine junction explain in noise, against the 20th percentile in the cell.
    coarse_noise: float
    fine_noise: float
    #: The level of ice, below which densities are compressed, and the width of that bend.
    ice: float
    bend: float
    #: The boundary map shows steps from this height, beside densities above a soft level.
    outlined_step: float
    outlined_density: float
    outlined_softness: float


TUNING = Tuning(
    coarse_spectrum={600: 7.5, 300: 5.4, 150: 3.1, 90: 1.8, 60: 1.0, 40: 0.5, 28: 0.1},
    fine_spectrum={inf: 0.1, 60: 1.0, 28: 0.71, 18: 0.22},
    fine_gains={inf: 0.1, 150: 0.14, 60: 0.9, 36: 1.6, 24: 0.8, 18: 0.2},
    coarse_data=0.22,
    fine_data=0.05,
    coarse_noise=0.7,
    fine_noise=1.2,
    ice=-0.4,
    bend=0.26,
    outlined_step=0.48,
    outlined_density=0.61,
    outlined_softness=0.36,
)
