"""What the benchmarks share: test volumes, scores, timing and Markdown tables."""

import gzip
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
from scipy import ndimage

from napari_foj3d import Params, write_volume
from napari_foj3d.execution.trial import run_every_stage
from napari_foj3d.junctions.numba_backend import NumbaBackend
from napari_foj3d.simulation import phantoms, samples, tomogram

#: With FOJ3D_TINY=1 a script only shows that it still runs, and its figures mean nothing.
TINY = bool(os.environ.get("FOJ3D_TINY"))
#: A tiny run leaves its pictures where it is started, and not in the manual.
IMAGES = Path.cwd() if TINY else Path(__file__).resolve().parents[1] / "docs" / "images"


def sized(full, tiny):
    return tiny if TINY else full


def some(cases):
    """All of them, or in a tiny run only the first."""
    return list(cases)[: sized(None, 1)]


#: A tomogram of the paper's size.
LARGE = sized((300, 1024, 1024), (48, 96, 96))


def data_folder():
    if "FOJ3D_DATA" not in os.environ:
        sys.exit("Set FOJ3D_DATA to the folder of public data that CONTRIBUTING.md lists.")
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


def fitting_volumes():
    """Pairs of a clean and a noisy volume, with other seeds than any benchmark's."""
    shape = sized((48, 48, 48), (20, 20, 20))
    solids = [phantoms.solids(shape, seed) for seed in (1, 2, 3)]
    photons = np.random.default_rng(3).poisson(6 * solids[2] + 2).astype(np.float32)
    grain = np.random.default_rng(4).standard_normal(shape, np.float32)
    texture = ndimage.gaussian_filter(grain, 2)
    return [
        with_white_noise(solids[0], 0.5),
        with_white_noise(solids[1], 0.12),
        (6 * solids[2] + 2, photons),
        tomogram.as_tomogram(phantoms.cell(shape, seed=1), snr=0.15),
        tomogram.as_tomogram(phantoms.cell(shape, seed=2, crowding=3), snr=0.4),
        with_white_noise(texture, texture.std(), seed=5),
    ]


def write_large_tomogram(path, shape):
    """The built-in cell, mirrored to fill `shape`."""
    cell = samples.sample_cell()
    cell = cell[*map(slice, shape)]
    padding = [(0, wanted - given) for given, wanted in zip(cell.shape, shape, strict=True)]
    write_volume(path, np.pad(cell, padding, "symmetric"), voxel_size=samples.CELL_VOXEL_SIZE)


def psnr(estimate, clean):
    return 10 * np.log10(np.ptp(clean) ** 2 / np.mean((estimate - clean) ** 2, dtype=np.float64))


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def warm_up():
    for params in Params(), Params.preset("paper"):
        run_every_stage(NumbaBackend(), params)


def run_command(*arguments):
    """Run `foj3d`; return its seconds and its peak anonymous memory in GB (Linux)."""
    start = time.perf_counter()
    peak = 0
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
