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


def with_coarse_voxels(seed, voxel_size):
    drawn = recipe(seed)
    return drawn._replace(
        shape=sized((56, 88, 104), (24, 32, 32)),
        voxel_size=round(voxel_size, 1),
        freezing=drawn.freezing._replace(thickness=round(32 * voxel_size)),
        acquisition=drawn.acquisition._replace(defocus=min(1.5 * drawn.acquisition.defocus, 6)),
    )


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

    @cached_property
    def nearest_membrane(self):
        """Its number, within 45 Å of its middle; 0 elsewhere."""
        numbers = self.truth.membranes
        away, nearest = ndimage.distance_transform_edt(numbers == 0, return_indices=True)
        is_near = (np.abs(self.truth.from_membrane) < 45) & (away * self.voxel_size < 45)
        return numbers[*nearest] * is_near

    @cached_property
    def visible(self):
        """The middles of the membranes, where some tilt sees them edge on."""
        distance = self.truth.from_membrane
        by_z, _, by_x = np.gradient(distance)
        tilt = np.degrees(np.arctan(by_z / (by_x + 1e-9)))
        first, last, _ = self.recipe.acquisition.tilts
        is_middle = (np.abs(distance) < self.voxel_size / 2) & (self.truth.membranes > 0)
        return is_middle & (tilt > first) & (tilt < last) & self.scored

    def membrane_scores(self, labels):
        labelled = labels > 0
        both = labelled & self.visible
        shared = np.zeros((labels.max() + 1, self.truth.membranes.max() + 1))
        np.add.at(shared, (labels[both], self.truth.membranes[both]), 1)
        sizes = np.bincount(labels[labelled])[1:]
        on_membrane = np.bincount(labels[labelled], self.nearest_membrane[labelled] > 0)[1:]
        return MembraneScores(
            recall=both.sum() / max(self.visible.sum(), 1),
            precision=on_membrane.sum() / max(sizes.sum(), 1),
            purity=shared.max(axis=1).sum() / max(both.sum(), 1),
            wholeness=shared.max(axis=0).sum() / max(both.sum(), 1),
            false_labels=int(np.sum(on_membrane < sizes / 2)),
        )


class MembraneScores(NamedTuple):
    recall: float  # the share of the visible membrane that has a label
    precision: float  # the share of the labels that lies on a membrane
    purity: float  # the share of them that lies on its label's main membrane; merging lowers it
    wholeness: float  # the share that has its membrane's main label; splitting lowers it
    false_labels: int

    @property
    def f1(self):
        return 2 * self.recall * self.precision / max(self.recall + self.precision, 1e-9)
