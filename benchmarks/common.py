"""What the benchmarks share: test volumes, scores, timing and Markdown tables."""

import gzip
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil

from napari_foj3d import Params, denoise
from napari_foj3d.simulation import phantoms, tomogram

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def data_folder():
    if "FOJ3D_DATA" not in os.environ:
        sys.exit("Set FOJ3D_DATA to the folder of public data that docs/architecture.md lists.")
    return Path(os.environ["FOJ3D_DATA"])


def ct_scan(name, side):
    """The engine or the teapot in 0..1, padded to a cube and binned, standing on the y axis."""
    raw = gzip.decompress((data_folder() / "ct" / f"{name}.raw.gz").read_bytes())
    scan = np.frombuffer(raw, np.uint8).reshape(-1, 256, 256) / np.float32(255)
    cube = np.pad(scan, (((256 - len(scan)) // 2,) * 2, (0, 0), (0, 0)))
    return np.ascontiguousarray(
        cube.reshape((side, 256 // side) * 3).mean((1, 3, 5)).swapaxes(0, 1)
    )


def with_white_noise(clean, sigma, seed=0):
    return clean, clean + sigma * np.random.default_rng(seed).standard_normal(
        clean.shape, np.float32
    )


def crowded_tomogram(shape):
    return tomogram.as_tomogram(phantoms.cell(shape, seed=7, crowding=3), snr=0.3)


def write_large_tomogram(path, shape):
    """A crowded block, mirrored to fill `shape`, under new noise. It is written slice by slice."""
    from napari_foj3d import write_volume

    clean = crowded_tomogram((100, 256, 256))[0]
    mirrored = [
        np.pad(np.arange(n), (0, max(m - n, 0)), "symmetric")[:m]
        for n, m in zip(clean.shape, shape, strict=True)
    ]
    scratch, sigma = Path(path).with_suffix(".raw"), 2 * clean.std()
    volume = np.memmap(scratch, np.float32, "w+", shape=shape)
    for index, z in enumerate(mirrored[0]):
        volume[index] = with_white_noise(clean[z][np.ix_(*mirrored[1:])], sigma, index)[1]
    write_volume(path, volume, voxel_size=10)
    scratch.unlink()


def psnr(estimate, clean):
    return 10 * np.log10(np.ptp(clean) ** 2 / np.mean((estimate - clean) ** 2, dtype=np.float64))


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def warm_up():
    for params in Params(detail=1), Params.preset("paper"):
        denoise(np.random.default_rng(0).normal(size=(12, 12, 12)), params)


def run_command(*arguments):
    """Run `foj3d`; return its seconds and its peak anonymous memory in GB (Linux)."""
    start, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "napari_foj3d", *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            memory = process.memory_info()
            peak = max(peak, memory.rss - memory.shared)
            time.sleep(0.02)
    if process.returncode:
        sys.exit(f"{command} failed")
    return time.perf_counter() - start, peak / 1e9


def header(*names):
    print(f"\n| {' | '.join(names)} |\n|{'---|' * len(names)}", flush=True)


def row(*cells):
    texts = (
        f"{cell:.2f}" if isinstance(cell, float | np.floating) else str(cell) for cell in cells
    )
    print(f"| {' | '.join(texts)} |", flush=True)
