"""The paper's studies, smaller: the ablation, the curved tube and the solver's convergence."""

import numpy as np
from common import (
    IMAGES,
    ct_scan,
    header,
    psnr,
    row,
    sized,
    some,
    timed,
    warm_up,
    with_white_noise,
)
from matplotlib.figure import Figure
from reconstruction import VIEWS

from napari_foj3d import Params, Projector, denoise, reconstruct, solve, with_photon_noise

PRESETS = {name: Params.preset(name) for name in ("paper", "default")}
CHANGES = [
    {},
    *({"patch_size": size} for size in (4, 6, 8, 12)),
    *({"stride": stride} for stride in (1, 4)),
    *({"regions": regions} for regions in (2, 4, 8)),
    {"init_iterations": 3, "refine_iterations": 50},
]


def ablation(images, truth):
    """As in the paper: least squares first, then one junction fit."""
    start = reconstruct(images, VIEWS, method="cgls", subtract_background=False)
    print(f"\nCGLS alone: {psnr(start, truth):.2f} dB")
    header("change", "paper, dB", "s", "default, dB", "s")
    for change in some(CHANGES):
        runs = [timed(denoise, start, params.replace(**change)) for params in PRESETS.values()]
        title = ", ".join(f"{name} {value}" for name, value in change.items()) or "none"
        row(
            title,
            *(
                cell
                for result, seconds in runs
                for cell in (psnr(result.denoised, truth), f"{seconds:.1f}")
            ),
        )


def curved_tube():
    z, y, x = np.indices((48, 48, 48)) - 23.5
    to_axis = np.hypot(np.hypot(y, x) - 14, z - 7 * np.sin(2 * np.arctan2(y, x)))
    clean, noisy = with_white_noise(np.clip(4 - to_axis, 0, 1).astype(np.float32), 0.3)
    header("patch size", *(f"{name}, M = {regions}" for name in PRESETS for regions in (3, 8)))
    for size in sized([4, 6, 8, 10, 12], [4]):
        settings = (p.replace(patch_size=size, regions=m) for p in PRESETS.values() for m in (3, 8))
        row(size, *(psnr(denoise(noisy, params).denoised, clean) for params in settings))


def convergence(images, truth):
    figure = Figure((8, 3.2), layout="constrained")
    updates, scores = figure.subplots(1, 2)
    header("solver", "first update", "last update", "last PSNR, dB")
    for title, momentum in ("with momentum", True), ("without", False):
        steps = solve(
            Projector(VIEWS, truth.shape),
            images,
            blend=0.15,
            iterations=80,
            momentum=momentum,
            nonnegative=True,
        )
        norms, values = np.transpose(
            [(step.update_norm, psnr(step.volume, truth)) for step in steps]
        )
        updates.semilogy(np.arange(1, 81), norms, label=title)
        scores.plot(np.arange(1, 81), values)
        row(title, norms[0], norms[-1], values[-1])
    updates.set(xlabel="iteration", ylabel="update norm")
    scores.set(xlabel="iteration", ylabel="PSNR, dB")
    updates.legend()
    figure.savefig(IMAGES / "convergence.png", dpi=110)


if __name__ == "__main__":
    warm_up()
    engine = ct_scan("engine", sized(64, 16))
    projections = with_photon_noise(Projector(VIEWS, engine.shape).forward(engine), 50)
    ablation(projections, engine)
    curved_tube()
    convergence(projections, engine)
