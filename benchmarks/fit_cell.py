"""Fit the constants of the cell method again: `python fit_cell.py [constants] [auto]`."""

import sys
from functools import cache
from unittest.mock import patch

import numpy as np
import simulated_slabs
from fitting import climb, climb_in_modules
from simulated_cells import FOR_FITTING, INSIDE, Cell

from napari_foj3d import Params
from napari_foj3d.core.boxes import whole
from napari_foj3d.core.source import Source
from napari_foj3d.denoising import auto
from napari_foj3d.denoising.cell import CELL_CONSTANTS, Calibration, CellConstants, CellPlan
from napari_foj3d.junctions.numba_backend import NumbaBackend
from napari_foj3d.specimen import survey

BACKEND = NumbaBackend()
CELL = Params.preset("cell")
ICE_PENALTY = 20
#: Real tomograms set these, for the reasons that stand beside them in the code.
HELD = "standard_spectrum[600]", "fine_data", "coarse_noise"


#: The survey's one constant, beside the method's.
CONSTANTS = {"standard_spectrum": survey.STANDARD_SPECTRUM, **CELL_CONSTANTS._asdict()}


def flattened():
    """Each number by its name, which is like "ice" or "fine_gains[60]"."""
    numbers = {}
    for name, value in CONSTANTS.items():
        if isinstance(value, dict):
            numbers |= {f"{name}[{wavelength}]": gain for wavelength, gain in value.items()}
        else:
            numbers[name] = value
    return numbers


def constants_with(changes):
    numbers = flattened() | changes
    return {
        name: {length: numbers[f"{name}[{length}]"] for length in value}
        if isinstance(value, dict)
        else numbers[name]
        for name, value in CONSTANTS.items()
    }


@cache
def survey_of(cell):
    return survey.Survey(Source.of(cell.tomogram, voxel_size=cell.voxel_size), BACKEND)


def calibrated(cell, changes):
    surveyed = survey_of(cell)
    constants = constants_with(changes)
    with patch.object(survey, "STANDARD_SPECTRUM", constants.pop("standard_spectrum")):
        specimen = survey.Specimen.of(surveyed.sampled(BACKEND), "auto", BACKEND)
    return Calibration.of(specimen, surveyed.source.read, BACKEND, CellConstants(**constants))


def result(cell, changes, params=CELL):
    source, gold = survey_of(cell).source, survey_of(cell).gold(BACKEND)
    plan = CellPlan.of(calibrated(cell, changes), params, BACKEND).erasing(gold)
    return plan.denoise(source.read, whole(source.shape), BACKEND)


def outlining(cell, true, changes):
    """Dice's measure between the boundary map and the true outlines, less its lines in the ice."""
    lines = result(cell, changes).boundaries
    found = lines[INSIDE]
    true = true[INSIDE]
    overlap = 2 * np.sum(found * true) / (np.sum(found**2) + np.sum(true**2))
    return overlap - ICE_PENALTY * lines[INSIDE][cell.ice[INSIDE]].mean()


def fit_constants():
    cells = [Cell(recipe) for recipe in FOR_FITTING]
    scenes = cells + [simulated_slabs.Slab(recipe) for recipe in simulated_slabs.FOR_FITTING[:12]]
    constants = {name: value for name, value in flattened().items() if name not in HELD}
    of_outlines = {name: constants.pop(name) for name in list(constants) if "outline" in name}

    def correlation(changes):
        return np.mean([each.correlation(result(each, changes).denoised[0]) for each in scenes])

    fitted = climb(correlation, constants)
    pairs = [(cell, cell.outlines()) for cell in cells]
    climb(lambda changes: np.mean([outlining(*p, fitted | changes) for p in pairs]), of_outlines)


def fit_auto():
    """On the same cells, from a quarter of their noise to nearly twice as much."""
    cells = [
        Cell(recipe._replace(imaging=recipe.imaging._replace(noise=share * recipe.imaging.noise)))
        for recipe in FOR_FITTING
        for share in (0.25, 0.5, 1, 1.5)
    ]
    contrasts = {cell: survey_of(cell).specimen(BACKEND).contrast for cell in cells}

    @cache
    def correlation(cell, params):
        return cell.correlation(result(cell, {}, params).denoised[0])

    def score():
        chosen = {cell: CELL.replace(**auto.suited_settings(contrasts[cell])) for cell in cells}
        return np.mean([correlation(*pair) for pair in chosen.items()])

    climb_in_modules(
        score, {auto: ["CELL_STRENGTH", "STRENGTH_POWER", "CELL_DETAIL", "DETAIL_POWER"]}
    )


if __name__ == "__main__":
    fits = {"constants": fit_constants, "auto": fit_auto}
    for name in sys.argv[1:] or fits:
        fits[name]()
