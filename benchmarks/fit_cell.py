"""Fit the constants of pipeline/cell/ again: `python fit_cell.py [tuning] [auto]`."""

import sys
from functools import cache

import numpy as np
from fitting import climb, climb_in_modules
from simulated_cells import FOR_FITTING, INSIDE, Cell

from napari_foj3d import Params
from napari_foj3d.junctions.lattice import whole
from napari_foj3d.junctions.numba_backend import NumbaBackend
from napari_foj3d.pipeline.cell import auto
from napari_foj3d.pipeline.cell.plan import CellPlan
from napari_foj3d.pipeline.cell.survey import CellSurvey
from napari_foj3d.pipeline.cell.tuning import TUNING
from napari_foj3d.pipeline.source import Source
from napari_foj3d.pipeline.survey import Survey

BACKEND = NumbaBackend()
CELL = Params.preset("cell")
ICE_PENALTY = 20
#: Real tomograms set these two, for the reasons that stand beside them in tuning.py.
HELD = "coarse_spectrum[600]", "fine_data"


def flattened(tuning):
    """Each number of a `Tuning` by its name, which is like "ice" or "fine_gains[60]"."""
    numbers = {}
    for name, value in tuning._asdict().items():
        if isinstance(value, dict):
            numbers |= {f"{name}[{wavelength}]": gain for wavelength, gain in value.items()}
        else:
            numbers[name] = value
    return numbers


def tuning_with(changes):
    numbers = flattened(TUNING) | changes
    fields = {}
    for name, value in TUNING._asdict().items():
        if isinstance(value, dict):
            fields[name] = {wavelength: numbers[f"{name}[{wavelength}]"] for wavelength in value}
        else:
            fields[name] = numbers[name]
    return TUNING._replace(**fields)


def surveyed(cell, changes):
    source = Source.of(cell.tomogram, voxel_size=cell.voxel_size)
    return source, CellSurvey.of(source, Survey.of(source, BACKEND), BACKEND, tuning_with(changes))


def result(cell, changes, params=CELL):
    source, survey = surveyed(cell, changes)
    plan = CellPlan.of(survey, params, BACKEND)
    return plan.denoise(source.read, whole(source.shape), BACKEND)


def outlining(cell, true, changes):
    """Dice's measure between the boundary map and the true outlines, less its lines in the ice."""
    lines = result(cell, changes).boundaries
    found = lines[INSIDE]
    true = true[INSIDE]
    overlap = 2 * np.sum(found * true) / (np.sum(found**2) + np.sum(true**2))
    return overlap - ICE_PENALTY * lines[INSIDE][cell.ice[INSIDE]].mean()


def fit_tuning():
    cells = [Cell(recipe) for recipe in FOR_FITTING]
    constants = {name: value for name, value in flattened(TUNING).items() if name not in HELD}
    of_outlines = {name: constants.pop(name) for name in list(constants) if "outline" in name}

    def correlation(changes):
        return np.mean([cell.correlation(result(cell, changes).denoised[0]) for cell in cells])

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
    evidence = {cell: surveyed(cell, {})[1].evidence for cell in cells}

    @cache
    def correlation(cell, params):
        return cell.correlation(result(cell, {}, params).denoised[0])

    def score():
        chosen = {cell: CELL.replace(**auto.suited_settings(evidence[cell])) for cell in cells}
        return np.mean([correlation(*pair) for pair in chosen.items()])

    climb_in_modules(score, {auto: ["STRENGTH", "STRENGTH_POWER", "DETAIL", "DETAIL_POWER"]})


if __name__ == "__main__":
    fits = {"tuning": fit_tuning, "auto": fit_auto}
    for name in sys.argv[1:] or fits:
        fits[name]()
