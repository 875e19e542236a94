"""The paper's protocol: a fixed grid, denoised whole, whose brightest voxels become the points."""

from collections.abc import Generator
from contextlib import closing

import numpy as np

from ..junctions.lattice import whole
from ..junctions.params import Params
from ..pipeline.planner import Planner
from ..pipeline.run import Compute
from ..pipeline.source import Source

GRID, PADDING = 256, 10


def brightest_voxels(
    points: np.ndarray, count: int, seed: int, params: Params, compute: Compute
) -> Generator[float, None, np.ndarray]:
    """`count` points, each placed at random inside its voxel; yields the share that is done."""
    size = np.ptp(points, axis=0).max() / (GRID - 2 * PADDING - 1)
    low = (points.min(axis=0) + points.max(axis=0) - size * GRID) / 2
    counts = np.zeros((GRID,) * 3, np.float32)
    np.add.at(counts, tuple(((points - low) / size).astype(int).T), 1)
    source, backend, density = Source.of(counts), compute.backends()[0], np.empty_like(counts)
    plan = Planner(source, backend).plan(params, backend)
    boxes = compute.tiles(plan, whole(counts.shape), 128)
    with closing(compute.run(source, plan, boxes)) as tiles:
        for done, tile in enumerate(tiles, 1):
            density[tile.box] = tile.denoised[0]
            yield done / len(boxes)
    chosen = np.sort(np.argpartition(density, -count, axis=None)[-count:])
    voxels = np.column_stack(np.unravel_index(chosen, counts.shape))
    return low + (voxels + np.random.default_rng(seed).random(voxels.shape)) * size
