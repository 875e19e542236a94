from pathlib import Path

import numpy as np
import pytest
from helpers import white
from scipy import fft, ndimage

from napari_foj3d import fsc, write_volume
from napari_foj3d.simulation import phantoms

CUTOFF = 0.05  # 1/Å


def signal_to_noise(frequency):
    return 20 * np.exp(-((frequency / CUTOFF) ** 2))


def halves(shape, voxel_size):
    frequency = np.linalg.norm(
        np.meshgrid(*map(fft.fftfreq, shape, voxel_size), indexing="ij"), axis=0
    )
    signal = fft.ifftn(fft.fftn(white(shape)) * np.sqrt(signal_to_noise(frequency))).real
    return signal + white(shape, 1) + 500, signal + white(shape, 2) + 500


@pytest.mark.parametrize(
    ("shape", "size", "memory"),
    [
        ((64, 64, 64), (3, 3, 3), None),
        ((41, 96, 75), (4, 2, 3), None),
        ((96, 96, 96), (3, 3, 3), "30MB"),
    ],
)
def test_a_known_curve(shape, size, memory):
    curves = fsc(*halves(shape, size), voxel_size=size, denoise=False, max_memory=memory)
    ratio = signal_to_noise(curves.frequency)
    assert np.abs(curves.correlation["raw"] - ratio / (1 + ratio))[2:].max() < 0.06
    for threshold, half_map_ratio in (0.5, 1 / 2), (0.25, 1 / 6):
        expected = 1 / (CUTOFF * np.sqrt(np.log(20 / half_map_ratio)))
        assert curves.resolution("raw", threshold) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_shows_no_resolution(seed):
    curves = fsc(5 + white((40, 48, 56), 2 * seed), 5 + white((40, 48, 56), 2 * seed + 1))
    assert [curves.resolution(name) for name in ("raw", "denoised", "cross")] == [None] * 3


def test_the_command_shows_that_denoising_helps(foj3d):
    truth = phantoms.solids((48, 48, 48), seed=1)
    for seed, name in enumerate(("even.mrc", "odd.mrc")):
        write_volume(name, truth + 0.4 * white(truth.shape, seed), voxel_size=10)
    status, out, _ = foj3d("fsc", "even.mrc", "odd.mrc", "-o", "curves")
    table = np.genfromtxt("curves.csv", delimiter=",", names=True)
    assert status == 0 and out.count("Å") == 6 and Path("curves.png").stat().st_size > 5000
    assert table["cross"][5:12].mean() > table["raw"][5:12].mean() + 0.03
    write_volume("small.mrc", truth[1:])
    assert "differ in shape" in foj3d("fsc", "even.mrc", "small.mrc")[2]


def padded(volume, kind):
    z, y, x = np.indices(volume.shape)
    is_padding = {
        "border": x < 8,
        "one section": z == 20,
        "slanted": x + 0.3 * y < 14,
        "sphere": (z - 24) ** 2 + (y - 24) ** 2 + (x - 24) ** 2 > 20**2,
    }[kind]
    return np.where(is_padding, 0, volume + 60)


@pytest.mark.parametrize("kind", ["border", "one section", "slanted", "sphere"])
def test_shared_padding_gives_noise_no_resolution(kind):
    curves = fsc(*(padded(white((48, 48, 48), seed), kind) for seed in (1, 2)), denoise=False)
    assert curves.resolution("raw") is None and abs(curves.correlation["raw"][6:]).max() < 0.2


def test_shared_padding_leaves_a_true_resolution_as_it_is():
    specimen = 12 * ndimage.gaussian_filter(white((48, 48, 48)), 1.5)
    halves = [specimen + white(specimen.shape, seed) for seed in (1, 2)]
    plain = fsc(*halves, denoise=False).resolution("raw")
    curves = fsc(*(padded(half, "slanted") for half in halves), denoise=False)
    assert curves.resolution("raw") == pytest.approx(plain, rel=0.05)
