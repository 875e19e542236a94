"""Fit the constants of junctions/levels.py, field.py and variants.py again."""

from unittest.mock import patch

import numpy as np
from common import fitting_volumes, psnr
from fitting import climb, climb_in_modules

from napari_foj3d import denoise
from napari_foj3d.junctions import field, levels, variants

CONSTANTS = {levels: ["NOISE_ENERGY", "NOISE_CAP"], field: ["LEAST_MISFIT"]}
TRAITS = "misfit_power", "window_sigma", "first_step", "step_ratio"


def main():
    volumes = fitting_volumes()

    def mean_psnr():
        return np.mean([psnr(denoise(noisy).denoised, clean) for clean, noisy in volumes])

    def mean_psnr_with(traits):
        with patch.object(variants, "TUNED", variants.TUNED._replace(**traits)):
            return mean_psnr()

    climb_in_modules(mean_psnr, CONSTANTS)
    climb(mean_psnr_with, {name: getattr(variants.TUNED, name) for name in TRAITS})


if __name__ == "__main__":
    main()
