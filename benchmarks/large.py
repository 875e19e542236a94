"""From file to file in 1 GB, beside non-local means: `python large.py [TOMOGRAM]`.

Without a file, it makes a tomogram of the paper's size and one a tenth of it.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import (
    LARGE,
    header,
    row,
    run_command,
    sized,
    timed,
    warm_up,
    write_large_tomogram,
)
from skimage.restoration import denoise_nl_means

from napari_foj3d import read_volume


def non_local_means_rate(volume):
    """Seconds a voxel, on two million voxels from the middle."""
    half = sized(64, 12)
    crop = np.array(
        volume[*(slice(n // 2 - half, n // 2 + half) for n in volume.shape)], np.float32
    )
    sigma = crop.std()
    return timed(denoise_nl_means, crop, 5, 5, 0.8 * sigma, sigma=sigma)[1] / crop.size


def measure(source, folder):
    volume = read_volume(source).data
    reference = non_local_means_rate(volume) * volume.size
    flags = "-o", folder / "out.mrc", "--overwrite", "--max-memory", "1GB"
    for preset in "cell", "default":
        seconds, memory = run_command("denoise", source, *flags, "--preset", preset)
        row(volume.shape, preset, round(seconds), round(reference / seconds), memory)


def main(folder):
    warm_up()
    header("volume", "preset", "seconds", "times as fast as non-local means", "memory, GB")
    if sys.argv[1:]:
        measure(sys.argv[1], folder)
        return
    for shape in sized([(300, 324, 324), LARGE], [LARGE]):
        write_large_tomogram(folder / f"{shape[1]}.mrc", shape)
        measure(folder / f"{shape[1]}.mrc", folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
