"""What filling the missing wedge gains, on simulated slabs and against real images never seen."""

import os
from functools import partial
from itertools import chain

import numpy as np
from common import IMAGES, data_folder, header, row, sized
from matplotlib.figure import Figure
from scipy import fft, ndimage, signal
from simulated_slabs import FOR_SCORING, KINDS, Recipe, Slab

from napari_foj3d import Params, denoise, reconstruct
from napari_foj3d.simulation.slabs import Freezing
from napari_foj3d.simulation.tilt_series import Acquisition

FILLED = Params.preset("cell")
UNFILLED = FILLED.replace(fill_wedge=0)
PICTURED = Recipe(
    sized((112, 96, 256), (48, 48, 64)),
    10,
    Freezing("cytoplasm", sized(850, 250)),
    Acquisition(noise=2.5, tilts=(-48, 48, 3)),
    seed=304,
)
#: The real series is reconstructed within the first angle, and compared beyond the second.
KEPT, WITHHELD = 43, 50
#: In Å.
BANDS = (400, 200), (200, 120), (120, 80)
#: Cytoplasm, in a volume 320 slices thick.
CYTOPLASM = np.s_[80:200, 180:580, 230:540]


def results(scene):
    return [
        denoise(scene.tomogram, params, voxel_size=scene.voxel_size).denoised
        for params in (UNFILLED, FILLED)
    ]


def simulated():
    scores = {kind: [] for kind in KINDS}
    for scene in map(Slab, FOR_SCORING):
        blurs = (
            ndimage.gaussian_filter(scene.tomogram, w / scene.voxel_size) for w in range(8, 40, 4)
        )
        best_blur = max(map(scene.correlation, blurs))
        scores[scene.recipe.freezing.contents] += [
            (best_blur, *map(scene.correlation, results(scene)))
        ]
    header("correlation with the specimen", "best Gaussian", "unfilled", "filled")
    for kind, rows in (scores | {"all": list(chain(*scores.values()))}).items():
        if rows:
            row(kind, *(f"{mean:.3f}" for mean in np.mean(rows, axis=0)))


def agreement(volume, withheld):
    """The correlation in each band, in the directions that only the withheld images measured."""
    window = np.einsum("z,y,x->zyx", *(signal.windows.tukey(n, 0.4) for n in volume.shape))
    ours, theirs = (fft.rfftn((each - each.mean()) * window) for each in (volume, withheld))
    z, y, x = np.ix_(*map(fft.fftfreq, volume.shape[:2]), fft.rfftfreq(volume.shape[2]))
    tilt = np.degrees(np.arctan2(np.abs(z), x))
    wavelength = 10 / np.sqrt(z**2 + y**2 + x**2 + 1e-12)
    is_withheld = (tilt > WITHHELD) & (tilt < 61) & (np.hypot(z, x) > np.abs(y))
    for longest, shortest in BANDS:
        band = is_withheld & (wavelength <= longest) & (wavelength > shortest)
        norms = np.linalg.norm(ours[band]) * np.linalg.norm(theirs[band])
        yield np.vdot(ours[band], theirs[band]).real / norms


def real():
    stack = data_folder() / "mycoplasma" / "00254.st"
    tilts = np.loadtxt(stack.with_suffix(".tlt"))
    # Erasing the beads would draw the same balls into both volumes.
    back_project = partial(reconstruct, stack, method="fbp", thickness=320, skip="beads")
    narrow, *sides = (
        back_project(exclude=np.flatnonzero(left_out) + 1)
        for left_out in (np.abs(tilts) > KEPT, tilts < WITHHELD, tilts > -WITHHELD)
    )
    volumes = {"raw": narrow}
    for name, params in ("unfilled", UNFILLED), ("filled", FILLED):
        volumes[name] = denoise(narrow, params, voxel_size=10).denoised
    header("correlation with unseen images", *(f"{a} to {b} Å" for a, b in BANDS), "mean")
    for name, volume in volumes.items():
        bands = list(agreement(volume[CYTOPLASM], sum(sides)[CYTOPLASM]))
        row(name, *(f"{each:.3f}" for each in (*bands, np.mean(bands))))


def picture(scene):
    """The side view that holds the most membrane."""
    y = 16 + (scene.truth.membranes[:, 16:-16] > 0).sum(axis=(0, 2)).argmax()
    unfilled, filled = results(scene)
    views = {
        "the specimen": -scene.truth.density,
        "its tomogram, blurred": ndimage.gaussian_filter(scene.tomogram, 2),
        "denoised, with Fill wedge at 0": unfilled,
        "denoised, with Fill wedge at 1": filled,
    }
    figure = Figure((10, 5), layout="constrained")
    for axes, (title, view) in zip(figure.subplots(2, 2).flat, views.items(), strict=True):
        low, high = np.quantile(view, (0.002, 0.999))
        axes.imshow(view[:, y], cmap="gray", vmin=low, vmax=high + 0.15 * (high - low))
        axes.set_title(title)
        axes.set_axis_off()
    figure.savefig(IMAGES / "wedge.png", dpi=90)


if __name__ == "__main__":
    picture(Slab(PICTURED))
    simulated()
    if sized("FOJ3D_DATA" in os.environ, False):
        real()
