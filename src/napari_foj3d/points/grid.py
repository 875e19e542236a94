"""A sparse voxel grid: only the blocks that hold points worth scoring are ever made."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np

#: Blocks start and end on multiples of the stride, so that they share one lattice of patches.
PATCH = 9
STRIDE = 3
SIDE = 72
HALO = 6


def blocks(
    voxels: np.ndarray, wanted: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each block with a wanted point: the indices of those, their positions in it, its density.

    `voxels` (N, 3) are positions in voxel widths. A block shrinks to what its wanted points need.
    """
    cells = np.floor(voxels / SIDE).clip(-(2**52), 2**52).astype(np.int64)
    order = np.lexsort(cells.T)
    groups = np.split(order, np.flatnonzero(np.diff(cells[order], axis=0).any(axis=1)) + 1)
    members: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: order[:0])
    members.update((tuple(cells[group[0]].tolist()), group) for group in groups)
    for group in groups:
        inside = group[wanted[group]]
        if not len(inside):
            continue
        low = np.floor(voxels[inside].min(axis=0) / STRIDE) * STRIDE - HALO
        shape = ((voxels[inside].max(axis=0) - low) // STRIDE * STRIDE + HALO + 2 * STRIDE).astype(
            int
        )
        neighbours = (
            tuple((cells[group[0]] + step).tolist()) for step in product((-1, 0, 1), repeat=3)
        )
        near = np.concatenate([members[cell] for cell in neighbours])
        yield inside, voxels[inside] - low, splat(voxels[near] - low, tuple(shape))


def splat(positions: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Points in each voxel, each shared trilinearly among its eight; those outside are left out."""
    positions = positions[((positions >= 0) & (positions < np.array(shape) - 1)).all(axis=1)]
    base = positions.astype(np.int64)
    steps = np.array(list(product((0, 1), repeat=3)))[:, None]
    shares = np.abs(1 - steps - (positions - base)).prod(axis=2)
    indices = np.ravel_multi_index(tuple(np.moveaxis(base + steps, 2, 0)), shape)
    counts = np.bincount(indices.ravel(), shares.ravel(), int(np.prod(shape)))
    return counts.reshape(shape).astype(np.float32)
