"""Fit the constants of the search for the slab and its dirt again, on simulated slabs.

The score is the mean Dice with the usable specimen, less a price for the dirt that is kept.
"""

from dataclasses import replace

import numpy as np
from fitting import climb_in_modules
from simulated_slabs import FOR_FITTING, Slab

from napari_foj3d.core.boxes import whole
from napari_foj3d.core.source import Source
from napari_foj3d.junctions.numba_backend import NumbaBackend
from napari_foj3d.specimen import carbon, lumps, overview, slab
from napari_foj3d.specimen.layout import Layout
from napari_foj3d.specimen.survey import Survey

BACKEND = NumbaBackend()
#: Keeping all the dirt costs as much as this much Dice.
PRICE = 0.1
CONSTANTS = {
    slab: ["STEP_WIDTH", "QUIET", "FOOT", "TROUGH", "RELUCTANCE", "HIGHEST_STEP", "LEAST_STEP"],
    overview: ["MIDDLING"],
    lumps: ["BODY_HEIGHT", "BODY_RADIUS"],
    carbon: ["EDGE_HEIGHT", "FILM_GRAIN"],
}


def scorer(scene):
    """The gold is erased once, since none of the constants changes it."""
    source = Source.of(scene.tomogram, voxel_size=scene.voxel_size)
    sampled = Survey(source, BACKEND).sampled(BACKEND)
    scan = sampled.scan
    scanned = scan.look_at(source.read, scan.area, BACKEND)
    gold = replace(sampled.layout.gold, erased=scanned.erased)

    def score():
        layout = Layout.of([scan.overview(scanned, scan.area, BACKEND)], gold, scan.grid, BACKEND)
        mask = layout.usable(whole(source.shape), sampled.grids.native)
        return scene.dice(mask) - PRICE * np.nan_to_num(scene.dirt_kept(mask))

    return score


def main():
    scorers = [scorer(Slab(recipe)) for recipe in FOR_FITTING]
    climb_in_modules(
        lambda: np.mean([score() for score in scorers]), CONSTANTS, factors=[1.25], least_gain=1e-3
    )


if __name__ == "__main__":
    main()
