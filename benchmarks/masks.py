"""The slab, the dirt and the tilts that are found in seven kinds of simulated specimen."""

import numpy as np
from common import IMAGES, header, row, sized
from matplotlib.figure import Figure
from scipy import ndimage
from simulated_slabs import FOR_SCORING, KINDS, Recipe, Slab

from napari_foj3d import Params, denoise, find_specimen
from napari_foj3d.simulation.slabs import Freezing
from napari_foj3d.simulation.tilt_series import Acquisition

PICTURED = Recipe(
    sized((128, 192, 288), (48, 48, 64)),
    10,
    Freezing("exosomes", sized(700, 250), (0, 5), lumps=2, fiducials=8),
    Acquisition(),
    seed=7,
)


def measured(scene):
    found = find_specimen(scene.tomogram, scene.voxel_size)
    mask = found.mask > 0
    angles = scene.recipe.acquisition.angles
    return (
        scene.dice(mask),
        scene.dirt_kept(mask),
        np.abs(np.subtract(found.tilt_range, angles[[0, -1]])).max(),
    )


def table():
    scores = np.array([measured(Slab(recipe)) for recipe in FOR_SCORING])
    kinds = np.array([recipe.freezing.contents for recipe in FOR_SCORING])
    header("specimen", "mean Dice", "lowest Dice", "dirt kept", "largest error of a last tilt, °")
    for name, chosen in {**{kind: kinds == kind for kind in KINDS}, "all": kinds != ""}.items():
        if chosen.any():
            dice, kept, error = scores[chosen].T
            row(name, dice.mean(), dice.min(), np.nanmean(kept), f"{error.max():.1f}")


def picture(scene):
    """A side view through a bead: raw with its mask, and denoised with and without the erasing."""
    volume, size = scene.tomogram, scene.voxel_size
    found = find_specimen(volume, size)
    middles = found.fiducials[np.argsort(np.abs(found.fiducials[:, 2] - volume.shape[2] / 2))]
    y = round(middles[0, 1]) if len(middles) else 0
    cell = Params.preset("cell")
    views = {
        "raw, with the mask's outline": ndimage.gaussian_filter(volume, 1.5),
        "denoised with --keep-fiducials": denoise(
            volume, cell.replace(erase_fiducials=False), voxel_size=size
        ).denoised,
        "denoised": denoise(volume, cell, voxel_size=size).denoised,
    }
    figure = Figure((12, 2.2), layout="constrained")
    for axes, (title, view) in zip(figure.subplots(1, 3), views.items(), strict=True):
        low, high = np.quantile(view[found.mask > 0], (0.002, 0.999))
        axes.imshow(view[:, y], cmap="gray", vmin=low, vmax=high + 0.2 * (high - low))
        axes.set_title(title)
        axes.set_axis_off()
    figure.axes[0].contour(found.mask[:, y], [0.5], colors="tab:orange", linewidths=1.2)
    figure.savefig(IMAGES / "mask.png", dpi=90)


if __name__ == "__main__":
    picture(Slab(PICTURED))
    table()
