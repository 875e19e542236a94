"""Fit the constants of junctions/field.py and model.py again."""

import numpy as np
from common import fitting_volumes, psnr
from fitting import climb_in_modules

from napari_foj3d import denoise
from napari_foj3d.junctions import field, model

CONSTANTS = {
    field: ["NOISE_ENERGY", "NOISE_CAP", "WEIGHT_POWER", "LEAST_MISFIT"],
    model: ["WINDOW_SIGMA", "FIRST_STEP", "STEP_RATIO"],
}


def main():
    volumes = fitting_volumes()

    def mean_psnr():
        return np.mean([psnr(denoise(noisy).denoised, clean) for clean, noisy in volumes])

    climb_in_modules(mean_psnr, CONSTANTS)


if __name__ == "__main__":
    main()
