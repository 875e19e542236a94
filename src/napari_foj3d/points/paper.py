"""The paper's protocol: a fixed grid, denoised whole, whose brightest voxels become the points."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ..errors import InputError
from ..junctions.lattice import whole
from ..junctions.params import Params
from ..pipeline.run import Compute
from ..pipeline.source import Source
from .parts import slabs
from .stages import Stage

GRID = 256
PADDING = 10


def brightest_voxels(
    points: np.ndarray, count: int, seed: int, params: Params, compute: Compute
) -> Stage[np.ndarray]:
    """`count` points, each placed at random inside its voxel; yields the share that is done."""
    if not 1 <= count <= GRID**3:
        raise InputError(f"the count must be from 1 to {GRID**3}, not {count}")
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
    plan = compute.plan(source, params)
    boxes = compute.tiles(plan, whole(counts.shape), 128)
    with closing(compute.run(source, plan, boxes)) as tiles:
        for done, tile in enumerate(tiles, 1):
            density[tile.box] = tile.denoised[0]
            yield done / len(boxes)
    chosen = np.sort(np.argpartition(density, -count, axis=None)[-count:])
    voxels = np.column_stack(np.unravel_index(chosen, counts.shape))
    return low + (voxels + np.random.default_rng(seed).random(voxels.shape)) * size


def _finite(points: np.ndarray) -> Iterator[np.ndarray]:
    for slab in slabs(points):
        if (is_finite := np.isfinite(slab).all(axis=1)).any():
            yield slab[is_finite]
