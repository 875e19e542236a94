"""Low-dose CT with the paper's protocol, and a full-size run."""

import tempfile
from pathlib import Path

import numpy as np
from common import ct_scan, header, psnr, row, run_command, sized, some
from scipy import ndimage

from napari_foj3d import Projector, reconstruct, with_photon_noise

VIEWS = np.sort(np.random.default_rng(20).uniform(0, 360, 20))
UNSEEN = np.arange(0.5, 360, 10)
OPTIONS = {"nonnegative": True, "subtract_background": False}


def ms_ssim(images, truth):
    """Wang, Simoncelli and Bovik's multi-scale index, over the four scales that 128 pixels hold."""
    weights = np.array([0.0448, 0.2856, 0.3001, 0.2363])
    span = np.ptp(truth)
    index = 1.0
    a = images.astype(float)
    b = truth.astype(float)

    def local(values):
        return ndimage.gaussian_filter(values, (0, 1.5, 1.5))

    for scale, weight in enumerate(weights / weights.sum(), 1):
        mean_a = local(a)
        mean_b = local(b)
        floor = (0.03 * span) ** 2
        shared = local(a * b) - mean_a * mean_b
        total = local(a * a + b * b) - mean_a**2 - mean_b**2
        term = (2 * shared + floor) / (total + floor)
        if scale == len(weights):
            term *= (2 * mean_a * mean_b + floor / 9) / (mean_a**2 + mean_b**2 + floor / 9)
        index *= np.maximum(term.mean((1, 2)), 0) ** weight
        a, b = (v.reshape(len(v), -1, 2, v.shape[2] // 2, 2).mean((2, 4)) for v in (a, b))
    return index.mean()


def best_tv(images, truth, options):
    """Climb a ladder of weights, a factor of √2 apart, until both neighbours are worse."""
    results = {}
    rung = 0
    while True:
        for step in {rung - 1, rung, rung + 1} - set(results):
            results[step] = reconstruct(
                images, VIEWS, method="tv", strength=2 ** (step / 2), **options
            )
        before = rung
        rung = max(results, key=lambda step: psnr(results[step], truth))
        if rung == before:
            return results[rung]


def low_dose():
    header("PSNR, dB / MS-SSIM", "FBP", "CGLS", "TV, best weight", "junctions, untuned", "gain, dB")
    for name, title in some([("engine", "engine"), ("BostonTeapot", "teapot")]):
        truth = ct_scan(name, sized(128, 16))
        clean = Projector(VIEWS, truth.shape).forward(truth)
        unseen = Projector(UNSEEN, truth.shape)
        for photons in some([50, 100, 1000]):
            images = with_photon_noise(clean, photons)
            fbp, cgls, ours = (
                reconstruct(images, VIEWS, method=m, **OPTIONS) for m in ("fbp", "cgls", "foj")
            )
            volumes = fbp, cgls, best_tv(images, truth, OPTIONS), ours
            cells = [
                f"{psnr(v, truth):.1f} / {ms_ssim(unseen.forward(v), unseen.forward(truth)):.3f}"
                for v in volumes
            ]
            row(f"{title}, P{photons}", *cells, psnr(ours, truth) - psnr(volumes[2], truth))


def full_size():
    truth = ct_scan("engine", sized(256, 16))
    images = with_photon_noise(
        Projector(VIEWS, truth.shape, source_distance=768).forward(truth), 50
    )
    with tempfile.TemporaryDirectory() as name:
        stack, angles, result = (Path(name) / file for file in ("in.npy", "in.tlt", "out.npy"))
        np.save(stack, images)
        np.savetxt(angles, VIEWS)
        flags = "--source-distance", 768, "--nonnegative", "--keep-background"
        seconds, memory = run_command(
            "reconstruct", stack, "--angles", angles, "-o", result, *flags
        )
        score = psnr(np.load(result), truth)
    print(f"\n256³, cone beam, P50: {seconds / 60:.1f} min, {memory:.2f} GB, {score:.1f} dB")


if __name__ == "__main__":
    low_dose()
    full_size()
