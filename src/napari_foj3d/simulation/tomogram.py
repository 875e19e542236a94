"""What a tilt series and its back-projection do to a volume."""

import numpy as np
from scipy import fft


def as_tomogram(
    volume: np.ndarray, snr: float, seed: int = 0, max_tilt: float = 60
) -> tuple[np.ndarray, np.ndarray]:
    """The volume with a missing wedge about y, and that with a back-projection's coloured noise.

    `snr` is the ratio of the two variances.
    """
    kz = fft.fftfreq(volume.shape[0])[:, None, None]
    kx = fft.rfftfreq(volume.shape[2])
    measured = np.degrees(np.arctan2(np.abs(kz), kx)) <= max_tilt
    radius = np.hypot(kz, kx)
    ramp = np.sqrt(0.015 + np.minimum(radius, 0.3)) / (1 + (radius / 0.4) ** 12)

    def filtered(values: np.ndarray, response: np.ndarray) -> np.ndarray:
        return fft.irfftn(fft.rfftn(values) * response.astype(np.float32), volume.shape)

    clean = filtered(volume.astype(np.float32), measured)
    white = np.random.default_rng(seed).standard_normal(volume.shape, np.float32)
    noise = filtered(white, measured * ramp)
    return clean, clean + noise * np.float32(clean.std() / (noise.std() * np.sqrt(snr)))
