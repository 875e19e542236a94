"""Tilt series: simulated scenes whose truth is known, and the time and memory of a real cell."""

import tempfile
from pathlib import Path

import numpy as np
from common import data_folder, header, row, run_command, sized, some, with_white_noise
from scipy import ndimage

from napari_foj3d import Projector, reconstruct
from napari_foj3d.simulation import phantoms

TILTS = np.arange(-60, 61, 3.0)
DEPTH = 40
HEIGHT = sized(40, 16)
WIDTH = 96


def scene(seed, is_slab, noise):
    """The specimen, and views with this many times the signal's deviation in noise."""
    if is_slab:
        specimen = phantoms.cell((DEPTH, HEIGHT, 240), seed, crowding=2)
    else:
        specimen = np.pad(phantoms.cell((DEPTH, HEIGHT, 60), seed, 2), ((0, 0), (0, 0), (18, 18)))
    clean = Projector(TILTS, specimen.shape, detector=(HEIGHT, WIDTH)).forward(specimen)
    return specimen, with_white_noise(clean, noise * clean.std())[1]


def judged(volume, specimen):
    """The correlation, and the most that stands out where all within two voxels is empty."""
    box = np.s_[..., (specimen.shape[2] - WIDTH) // 2 : (specimen.shape[2] + WIDTH) // 2]
    truth = specimen[box]
    empty = volume[ndimage.maximum_filter(specimen, 5)[box] < 0.03]
    return np.corrcoef(volume.ravel(), truth.ravel())[0, 1], abs(empty - np.median(empty)).max()


def simulated():
    header("correlation / most in empty space", "FBP, best Gaussian", "TV", "junctions")
    for is_slab, name in some([(False, "an object"), (True, "a slab")]):
        for noise in some([0.3, 1, 2]):
            scores = []
            for seed in some([21, 22, 23]):
                truth, views = scene(seed, is_slab, noise)
                plain, *others = (
                    reconstruct(views, TILTS, method=method, thickness=DEPTH)
                    for method in ("fbp", "tv", "foj")
                )
                blurred = (ndimage.gaussian_filter(plain, s) for s in np.arange(0.5, 3.1, 0.25))
                best = max(judged(volume, truth) for volume in blurred)
                scores.append([best, *(judged(volume, truth) for volume in others)])
            means = np.mean(scores, axis=0)[:, 0]
            worst = np.max(scores, axis=0)[:, 1]
            cells = (f"{a:.2f} / {b:.2f}" for a, b in zip(means, worst, strict=True))
            row(f"{name}, noise {noise:g}", *cells)


def real():
    header("method", "binned by 2: s", "GB", "full size: s", "GB")
    stack = data_folder() / "mycoplasma" / "00254.st"
    with tempfile.TemporaryDirectory() as folder:
        command = "reconstruct", stack, "-o", Path(folder) / "out.mrc", "--overwrite"
        for method in some(["fbp", "cell", "foj"]):
            cells = []
            for binning in sized([2, 1], [8]):
                flags = "--method", method, "--thickness", 320, "--binning", binning
                seconds, memory = run_command(*command, *flags)
                cells += [round(seconds), memory]
            row(method, *cells)


if __name__ == "__main__":
    simulated()
    real()
