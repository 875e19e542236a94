"""Fit what fit_cell.py cannot: `python fit_cell_settings.py [spectrum] [outlines] [auto]`."""

import sys
from functools import cache
from unittest.mock import patch

import numpy as np
import simulated_slabs
from fitting import climb, climb_in_modules
from simulated_cells import FOR_FITTING, INSIDE, Cell

from napari_foj3d import Params, denoise
from napari_foj3d.core.source import Source
from napari_foj3d.denoising import auto, mixer
from napari_foj3d.junctions.numba_backend import NumbaBackend
from napari_foj3d.specimen import survey

CELL = Params.preset("cell")
ICE_PENALTY = 20


def result(scene, params=CELL):
    return denoise(scene.tomogram, params, voxel_size=scene.voxel_size)


def fit_spectrum():
    """Its longest wave is left out, since real tomograms set that."""
    scenes = [*map(Cell, FOR_FITTING), *map(simulated_slabs.Slab, simulated_slabs.FOR_FITTING[:14])]

    def correlation(changes):
        with patch.dict(survey.STANDARD_SPECTRUM, changes):
            return np.mean([each.correlation(result(each).denoised) for each in scenes])

    climb(correlation, dict(list(survey.STANDARD_SPECTRUM.items())[1:]))


def outlining(cell, true):
    """Dice's measure between the boundary map and the true outlines, less its lines in the ice."""
    found = result(cell).boundaries[INSIDE]
    true = true[INSIDE]
    overlap = 2 * np.sum(found * true) / (np.sum(found**2) + np.sum(true**2))
    return overlap - ICE_PENALTY * found[cell.ice[INSIDE]].mean()


def fit_outlines():
    pairs = [(cell, cell.outlines()) for cell in map(Cell, FOR_FITTING)]
    names = ["OUTLINED_STEP", "OUTLINED_DENSITY", "OUTLINED_SOFTNESS"]
    climb_in_modules(lambda: np.mean([outlining(*pair) for pair in pairs]), {mixer: names})


def fit_auto():
    """On the same cells, from a quarter of their noise to nearly twice as much."""
    backend = NumbaBackend()
    cells = [
        Cell(recipe._replace(imaging=recipe.imaging._replace(noise=share * recipe.imaging.noise)))
        for recipe in FOR_FITTING
        for share in (0.25, 0.5, 1, 1.5)
    ]
    sources = (Source.of(cell.tomogram, voxel_size=cell.voxel_size) for cell in cells)
    contrasts = [survey.Survey(source, backend).specimen(backend).contrast for source in sources]

    @cache
    def correlation(cell, params):
        return cell.correlation(result(cell, params).denoised)

    def score():
        chosen = [CELL.replace(**auto.suited_settings(contrast)) for contrast in contrasts]
        return np.mean(list(map(correlation, cells, chosen)))

    climb_in_modules(
        score, {auto: ["CELL_STRENGTH", "STRENGTH_POWER", "CELL_DETAIL", "DETAIL_POWER"]}
    )


if __name__ == "__main__":
    fits = {"spectrum": fit_spectrum, "outlines": fit_outlines, "auto": fit_auto}
    for name in sys.argv[1:] or fits:
        fits[name]()
