"""Fit the priors' constants again: those of reconstruction/methods.py and wedge_prior.py."""

import numpy as np
from common import psnr, sized, some
from fitting import climb_in_modules
from tilts import DEPTH, TILTS, judged, scene

from napari_foj3d import Projector, reconstruct, with_photon_noise
from napari_foj3d.reconstruction import methods, wedge_prior
from napari_foj3d.simulation import phantoms

CT_VIEWS = np.arange(0, 180, 9.0)


def mean_psnr(method):
    """On low-dose CT."""
    truth = np.pad(
        phantoms.solids(sized((34, 24, 34), (10, 8, 10)), seed=41), ((7, 7), (0, 0), (7, 7))
    )
    clean = Projector(CT_VIEWS, truth.shape).forward(truth)
    options = {"method": method, "nonnegative": True, "subtract_background": False}
    scans = (with_photon_noise(clean, photons) for photons in some([50, 300, 2000]))
    return np.mean([psnr(reconstruct(scan, CT_VIEWS, **options), truth) for scan in scans])


def under_the_wedge():
    """The correlation with the truth, less whatever exceeds a fifth in empty space."""
    scores = []
    for is_slab, noise in some([(False, 0.5), (False, 2), (True, 0.3), (True, 1.5)]):
        truth, views = scene(42, is_slab, noise)
        correlation, invented = judged(reconstruct(views, TILTS, thickness=DEPTH), truth)
        scores.append(correlation - max(invented - 0.2, 0))
    return np.mean(scores)


if __name__ == "__main__":
    climb_in_modules(lambda: mean_psnr("foj"), {methods: ["BLEND_FACTOR", "BLEND_POWER"]})
    climb_in_modules(lambda: mean_psnr("tv"), {methods: ["TV_WEIGHT"]})
    climb_in_modules(
        under_the_wedge, {wedge_prior: ["CUTOFF_FACTOR", "JUNCTION_THRESHOLD", "ICE_MARGIN"]}
    )
