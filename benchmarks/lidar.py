"""Snow in real and simulated scans, the share of clean clouds that is kept, and time and memory."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import TINY, data_folder, header, row, run_command, sized, some, timed
from points import without_junctions
from scipy.spatial import KDTree

from napari_foj3d import denoise_points
from napari_foj3d.core.cloud import Cloud
from napari_foj3d.io.clouds import read_cloud, write_cloud
from napari_foj3d.simulation.lidar import SCANNERS, scan

FALLING_SNOW = 110
#: The share of the beams that meet a flake, and the flakes' median range in metres.
WEATHERS = (0.02, 7), (0.06, 6), (0.12, 4)


def real_scans():
    for path in some(sorted((data_folder() / "snow").glob("*.bin"))):
        labels = np.fromfile(path.with_suffix(".label"), "<u4") & 0xFFFF
        part = slice(sized(None, 8000))
        yield read_cloud(path).points[part], labels[part] == FALLING_SNOW


def simulated_scans(first_seed):
    scanners = sized(SCANNERS.values(), [SCANNERS["16 rings"]])
    cases = some((scanner, weather) for scanner in scanners for weather in WEATHERS)
    return [
        scan(scanner, *weather, seed=i) for i, (scanner, weather) in enumerate(cases, first_seed)
    ]


def f1(removed, is_snow):
    return 2 * (removed & is_snow).sum() / (removed.sum() + is_snow.sum())


def at_best_threshold(scores, is_snow):
    """Which points are removed. Low scores go first."""
    order = np.argsort(scores)
    each = 2 * np.cumsum(is_snow[order]) / (np.arange(1, len(scores) + 1) + is_snow.sum())
    return scores <= scores[order[each.argmax()]]


def removals(points, is_snow):
    """By method. The peers see each point once, and have their size and threshold tuned."""
    distinct = np.unique(points, axis=0)
    gaps = KDTree(distinct).query(points, 17, workers=-1)[0][:, 1:]
    means = [gaps[:, :k].mean(axis=1) for k in (2, 4, 8, 16)]
    ours = denoise_points(points)
    with without_junctions():
        plain = denoise_points(points)
    scorings = {
        "ours, tuned": [ours.scores],
        "without junctions, tuned": [plain.scores],
        "range-scaled, tuned": [-mean / np.linalg.norm(points, axis=1) for mean in means],
        "statistical, tuned": [-mean for mean in means],
        "radius, tuned": [-gaps[:, k - 1] for k in (1, 2, 4, 8, 16)],
    }
    found = {"default": ~ours.keep, "without junctions": ~plain.keep}
    for name, each in scorings.items():
        tried = (at_best_threshold(scores, is_snow) for scores in each)
        found[name] = max(tried, key=lambda removed: f1(removed, is_snow))
    return found


def snow_table():
    groups = [
        [(removals(*one), one[1]) for one in scans]
        for scans in (real_scans(), simulated_scans(500))
    ]
    header("method", "F1, real", "others removed", "F1, simulated", "others removed")
    for name in groups[0][0][0]:
        cells = []
        for group in groups:
            cells.append(f"{np.mean([f1(found[name], snow) for found, snow in group]):.3f}")
            cells.append(f"{np.mean([found[name][~snow].mean() for found, snow in group]):.1%}")
        row(name, *cells)


def clean_table():
    header("clean cloud", "kept")
    for path in some(sorted((data_folder() / "points").iterdir(), reverse=TINY)):
        row(path.name, f"{denoise_points(read_cloud(path).points).keep.mean():.1%}")


def hills(count):
    """Rolling ground with a twentieth of its points thrown off it."""
    rng = np.random.default_rng(0)
    x, y = np.sqrt(count) * rng.random((2, count))
    z = 20 * np.sin(x / 90) * np.cos(y / 70) + rng.normal(0, 0.05, count)
    z[: count // 20] = rng.uniform(-100, 100, count // 20)
    return np.column_stack([x, y, z])


def cost_table(folder):
    header("cloud", "seconds in Python", "seconds from file to file", "memory, GB")
    source = folder / "in.ply"
    output = folder / "out.ply"
    clouds = {
        "a small cloud": lambda: hills(2000),
        "a scan": lambda: scan(SCANNERS["64 rings"]).points,
        "a real scan": lambda: next(real_scans())[0],
        "a million": lambda: hills(10**6),
        "ten million": lambda: hills(10**7),
    }
    for name, make in some(clouds.items()):
        points = make()
        write_cloud(source, Cloud(points))
        command = "points", source, "-o", output, "--overwrite", "--max-memory", "400MB"
        is_small = len(points) < 10**6
        runs = [run_command(*command) for _ in range(sized(5, 1) if is_small else 1)]
        calls = [timed(denoise_points, points)[1] for _ in range(sized(5, 1) if is_small else 0)]
        row(
            f"{name} ({len(points):,})", np.median(calls) if calls else "", *np.median(runs, axis=0)
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    snow_table()
    clean_table()
    with tempfile.TemporaryDirectory() as folder:
        cost_table(Path(folder))
