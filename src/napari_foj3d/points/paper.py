"""The paper's protocol: a fixed grid, denoised whole, whose brightest voxels become the points."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ..core.source import Source
from ..denoising.denoise import plan_for
from ..errors import InputError
from ..execution.executor import Executor
from ..execution.progress import Stage
from ..junctions.params import Params
from .parts import slabs

GRID = 256
PADDING = 10


def brightest_voxels(
    points: np.ndarray, count: int, seed: int, params: Params, executor: Executor
) -> Stage[np.ndarray]:
    """`count` points, each placed at random inside its voxel; yields the share that is done."""
    ends = np.array([(some.min(axis=0), some.max(axis=0)) for some in _finite(points)])
    if not ends.size or not np.ptp(ends, axis=(0, 1)).any():
        raise InputError("the cloud has fewer than 2 distinct points with finite coordinates")
    size = np.ptp(ends, axis=(0, 1)).max() / (GRID - 2 * PADDING - 1)
    low = (ends.min(axis=(0, 1)) + ends.max(axis=(0, 1)) - size * GRID) / 2
    counts = np.zeros((GRID,) * 3, np.float32)
    for some in _finite(points):
        np.add.at(counts, tuple(((some - low) / size).astype(int).T), 1)
    source = Source.of(counts)
    density = np.empty_like(counts)
    plan = plan_for(source, params, executor)
    with closing(executor.run(plan, source.read, executor.tiles(plan, longest=128))) as steps:
        for done, tile in steps:
            density[tile.box] = tile.arrays["denoised"][0]
            yield done
    chosen = np.sort(np.argpartition(density, -count, axis=None)[-count:])
    voxels = np.column_stack(np.unravel_index(chosen, counts.shape))
    return low + (voxels + np.random.default_rng(seed).random(voxels.shape)) * size


def _finite(points: np.ndarray) -> Iterator[np.ndarray]:
    for slab in slabs(points):
        if (is_finite := np.isfinite(slab).all(axis=1)).any():
            yield slab[is_finite]
