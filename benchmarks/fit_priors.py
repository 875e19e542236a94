"""Fit the laws for the priors' strengths in inverse/methods/descent.py again."""

import numpy as np
from common import psnr, with_white_noise
from fitting import climb_in_modules

from napari_foj3d import Projector, reconstruct, with_photon_noise
from napari_foj3d.inverse.methods import descent
from napari_foj3d.simulation import phantoms

CT_VIEWS, TILTS = np.arange(0, 180, 9.0), np.arange(-60, 61, 3.0)


def series():
    """The truth, its projections, their angles and options: low-dose CT, and tilt series."""
    solids = np.pad(phantoms.solids((34, 24, 34), seed=41), ((7, 7), (0, 0), (7, 7)))
    clean = Projector(CT_VIEWS, solids.shape).forward(solids)
    options = {"nonnegative": True, "subtract_background": False}
    for photons in 50, 300, 2000:
        yield solids, with_photon_noise(clean, photons), CT_VIEWS, options
    cell = np.pad(phantoms.cell((32, 24, 64), seed=42, crowding=2), ((16, 16), (0, 0), (0, 0)))
    clean = Projector(TILTS, cell.shape).forward(cell)
    for noise in 0.4, 1, 2:
        yield cell, with_white_noise(clean, noise * clean.std())[1], TILTS, {}


def mean_psnr(method):
    scores = []
    for truth, images, angles, options in series():
        volume = reconstruct(images, angles, method=method, **options)
        scores.append(psnr(volume - volume.mean(), truth - truth.mean()))
    return np.mean(scores)


if __name__ == "__main__":
    climb_in_modules(lambda: mean_psnr("foj"), {descent: ["BLEND_FACTOR", "BLEND_POWER"]})
    climb_in_modules(lambda: mean_psnr("tv"), {descent: ["TV_WEIGHT"]})
