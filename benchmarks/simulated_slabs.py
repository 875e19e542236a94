"""Tomograms of seven kinds of specimen from our own simulation, with the dirt that labs see."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from common import sized, some
from scipy import ndimage

from napari_foj3d.simulation.slabs import CONTENTS, Freezing
from napari_foj3d.simulation.tilt_series import Acquisition, imaged_slab

KINDS = [kind for kind in CONTENTS if kind != "ice"]


class Recipe(NamedTuple):
    shape: tuple[int, int, int]
    voxel_size: float
    freezing: Freezing
    acquisition: Acquisition
    seed: int


def recipe(seed):
    """The kinds take turns, and all else is drawn at random."""
    rng = np.random.default_rng(seed)
    voxel_size = round(8 * 2.6 ** rng.uniform(), 1)
    shape = sized(tuple(rng.integers((96, 112, 144), (136, 176, 224)).tolist()), (48, 48, 64))
    kind = KINDS[seed % len(KINDS)]
    is_lamella = kind in ("cytoplasm", "stacks", "synapse", "organelles")
    freezing = Freezing(
        kind,
        thickness=round(rng.uniform(0.35, 0.7) * shape[0] * voxel_size),
        tilt=tuple(rng.uniform(-8, 8, 2).round().tolist()),
        bend=rng.choice([0, 60, 130]).item(),
        lumps=rng.choice([0, 2, 5] if is_lamella else [0, 0, 2]).item(),
        fiducials=rng.choice([0, 0, 3] if is_lamella else [0, 4, 12]).item(),
        fiducial_radius=rng.choice([30, 50, 50, 75]).item(),
        carbon=0 if is_lamella else rng.choice([0, 150, 280]).item(),
    )
    step = rng.choice([2, 3]).item()
    offset = rng.choice([0, 0, -6, 12]).item()
    widest = rng.choice([48, 54, 60]).item()
    has_phase_plate = rng.uniform() < 0.15
    acquisition = Acquisition(
        defocus=0.4 if has_phase_plate else round(rng.uniform(0.2, 0.35) * voxel_size, 1),
        noise=round(rng.uniform(2, 6) * (2.5 if has_phase_plate else 1), 1),
        tilts=(offset - widest, offset + widest, step),
        phase_shift=1.2 * has_phase_plate,
        level_from=rng.choice([np.inf, np.inf, 0.1]).item(),
        falloff=rng.choice([np.inf, 0.5]).item(),
        misalignment=rng.choice([0, 5, 10]).item(),
        dose=rng.choice([0, 90, 140]).item(),
    )
    return Recipe(shape, voxel_size, freezing, acquisition, seed)


#: Constants are fitted on the first set, and the benchmark reports the second.
FOR_FITTING = some(map(recipe, range(42)))
FOR_SCORING = some(map(recipe, range(105, 133)))


class Slab:
    def __init__(self, recipe):
        self.recipe = recipe
        self.voxel_size = recipe.voxel_size
        self.tomogram, self.truth = imaged_slab(*recipe)

    def dice(self, mask):
        usable = self.truth.slab & ~self.truth.dirt
        return 2 * np.sum(mask & usable) / (mask.sum() + usable.sum())

    def dirt_kept(self, mask):
        return mask[self.truth.dirt].mean() if self.truth.dirt.any() else np.nan

    @cached_property
    def scored(self):
        """The slab, away from the dirt and the volume's faces."""
        return ndimage.binary_erosion(self.truth.slab & ~self.truth.dirt, iterations=4)

    def correlation(self, volume):
        """With the specimen, for a volume whose densities are dark."""
        return np.corrcoef(volume[self.scored], -self.truth.density[self.scored])[0, 1]
