"""The cell preset on simulated cells, beside peers that are tuned against the specimen."""

from itertools import product

import numpy as np
from common import IMAGES, header, row, some
from scipy import fft, ndimage
from simulated_cells import FOR_SCORING, PICTURED, Cell
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

from napari_foj3d import Params, auto_params, denoise
from napari_foj3d.cli.demo import write_slices_png
from napari_foj3d.simulation.microscope import contrast_transfer
from napari_foj3d.specimen.filters import cosine_frequencies

CELL = Params.preset("cell")


def deconvolved(volume, cell, strength=1.0, falloff=100.0):
    """A Wiener filter for the true CTF, whose signal-to-noise ratio falls by e every 1/falloff."""
    frequencies = cosine_frequencies(volume.shape, (cell.voxel_size,) * 3)
    transfer = contrast_transfer(frequencies, cell.recipe.imaging.defocus)
    ratio = strength * np.exp(-falloff * frequencies)
    gains = transfer / (transfer**2 + 1 / ratio)
    return fft.idctn(fft.dctn(volume) * gains).astype(np.float32)


def deconvolutions(volume, cell):
    for strength, falloff in some(product((3, 10, 30, 100, 300, 1000), (50, 100, 200, 300, 450))):
        yield deconvolved(volume, cell, strength, falloff)


def total_variation(cell):
    for strength, falloff in some(product((30, 300), (100, 200))):
        sharp = deconvolved(cell.tomogram, cell, strength, falloff)
        for weight in 0.3, 0.6, 1.2, 2.4:
            yield denoise_tv_chambolle(sharp, weight * sharp.std())


def non_local_means(cell):
    sigma = cell.tomogram.std()
    smooth = denoise_nl_means(cell.tomogram, 5, 5, 0.4 * sigma, sigma=sigma)
    return deconvolutions(smooth, cell)


def ours(volume, cell, params=CELL):
    return [denoise(volume, params, voxel_size=cell.voxel_size).denoised]


#: Each method gives its candidates for a cell, of which the best counts.
METHODS = {
    "raw": lambda cell: [cell.tomogram],
    "Gaussian": lambda cell: (
        ndimage.gaussian_filter(cell.tomogram, width / cell.voxel_size) for width in range(8, 48, 2)
    ),
    "deconvolution": lambda cell: deconvolutions(cell.tomogram, cell),
    "non-local means, then deconvolution": non_local_means,
    "deconvolution, then total variation": total_variation,
    "`default`": lambda cell: ours(cell.tomogram, cell, Params()),
    "`cell`": lambda cell: ours(cell.tomogram, cell),
    "`cell` with Auto": lambda cell: ours(
        cell.tomogram, cell, auto_params(cell.tomogram, CELL, voxel_size=cell.voxel_size)
    ),
    "`cell` on a deconvolved tomogram": lambda cell: ours(
        deconvolved(cell.tomogram, cell, strength=100), cell
    ),
    "`cell` on a low-passed tomogram": lambda cell: ours(
        ndimage.gaussian_filter(cell.tomogram, 1), cell
    ),
}


def main():
    cells = [Cell(recipe) for recipe in FOR_SCORING]
    slices = {}
    header("correlation with the specimen", *(f"{cell.voxel_size} Å" for cell in cells), "mean")
    for name, candidates in METHODS.items():
        scores = []
        for cell in cells:
            best = max(candidates(cell), key=cell.correlation)
            scores.append(cell.correlation(best))
            if cell.recipe == PICTURED:
                slices["specimen"] = -cell.specimen.density[len(best) // 2]
                slices[name.strip("`")] = best[len(best) // 2]
        row(name, *(f"{score:.3f}" for score in (*scores, np.mean(scores))))
    shown = "specimen", "raw", "deconvolution", "deconvolution, then total variation"
    pictures = {name: slices[name] for name in (*shown, "default", "cell")}
    write_slices_png(IMAGES / "cells.png", pictures, columns=3)


if __name__ == "__main__":
    main()
