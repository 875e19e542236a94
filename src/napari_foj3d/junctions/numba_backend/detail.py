"""The detail stage, with one block in each lane."""

import numpy as np

from ...core.boxes import Shape
from ..detail import (
    BUSY_BLOCK,
    CAP,
    CAPPED_MEAN,
    FLOOR_BLOCK,
    FLOOR_DATA,
    FLOOR_FIT,
    FLOOR_POOLED,
    MOST_POWER,
    QUIETEST,
    Blocks,
)
from .batches import gather_patches
from .lanes import WIDTH, as_lanes, helper, kernel, maximum, minimum, scratch, splat, sqrt, vectors


@kernel
def accumulate_detail(
    data: np.ndarray, smooth: np.ndarray, blocks: Blocks, sums: np.ndarray
) -> None:
    """Add each block's windowed correction to `sums[0]`, and its window to `sums[1]`."""
    shape = blocks.shape
    size = len(blocks.noise)
    data_floats = scratch(size)
    fit_floats = scratch(size)
    work = vectors(3 * size)
    observed = as_lanes(data_floats)
    fitted = as_lanes(fit_floats)
    inverse = np.ascontiguousarray(blocks.cosines.transpose(0, 2, 1))
    for first in range(0, len(blocks.origins), WIDTH):
        gather_patches(data, blocks.origins, first, shape, data_floats)
        gather_patches(smooth, blocks.origins, first, shape, fit_floats)
        _along_each_axis(blocks.cosines, shape, observed, work)
        _along_each_axis(blocks.cosines, shape, fitted, work)
        _correction(observed, fitted, blocks, work)
        _along_each_axis(inverse, shape, observed, work)
        for lane in range(min(WIDTH, len(blocks.origins) - first)):
            z0, y0, x0 = blocks.origins[first + lane]
            for z in range(shape[0]):
                for y in range(shape[1]):
                    row = (z * shape[1] + y) * shape[2]
                    at = ((z0 + z) * data.shape[1] + y0 + y) * data.shape[2] + x0
                    for x in range(shape[2]):
                        voxel = np.uint64(row + x)
                        target = np.uint64(at + x)
                        sums[0, target] += blocks.window[voxel] * data_floats[voxel, lane]
                        sums[1, target] += blocks.window[voxel]


@helper
def _along_each_axis(
    matrices: np.ndarray, shape: Shape, block: np.ndarray, work: np.ndarray
) -> None:
    """Apply one matrix along each axis, in place. Each pass moves the last axis to the front."""
    size = len(block)
    _along_last_axis(matrices[2], shape[2], block, work[:size])
    _along_last_axis(matrices[1], shape[1], work[:size], work[size : 2 * size])
    _along_last_axis(matrices[0], shape[0], work[size : 2 * size], block)


@helper
def _along_last_axis(matrix: np.ndarray, n: int, source: np.ndarray, target: np.ndarray) -> None:
    lines = len(source) // n
    for line in range(lines):
        # Beyond n the matrix is zero, so the line's last element can stand in for the missing ones.
        start = np.uint64(line * n)
        last = n - 1
        v0 = source[start]
        v1 = source[start + np.uint64(min(1, last))]
        v2 = source[start + np.uint64(min(2, last))]
        v3 = source[start + np.uint64(min(3, last))]
        v4 = source[start + np.uint64(min(4, last))]
        v5 = source[start + np.uint64(min(5, last))]
        v6 = source[start + np.uint64(min(6, last))]
        v7 = source[start + np.uint64(last)]
        for k in range(n):
            even = v0 * matrix[k, 0] + v2 * matrix[k, 2] + v4 * matrix[k, 4] + v6 * matrix[k, 6]
            odd = v1 * matrix[k, 1] + v3 * matrix[k, 3] + v5 * matrix[k, 5] + v7 * matrix[k, 7]
            target[np.uint64(k * lines + line)] = even + odd


@helper
def _correction(observed: np.ndarray, fitted: np.ndarray, blocks: Blocks, work: np.ndarray) -> None:
    """Replace the data's spectrum by what is to be added to the fit's."""
    size = len(observed)
    noise = blocks.noise
    most = splat(MOST_POWER)
    pooled_fit = vectors(size)
    pooled_residual = work[2 * size :]
    observed[0] -= fitted[0]  # the block's mean level says nothing about structure
    fitted[0] = splat(0.0)
    level, busy, low = splat(0.0), splat(0.0), splat(0.0)
    for k in range(size):
        residual = observed[k] - fitted[k]
        pooled_residual[k] = minimum(residual * residual * (np.float32(1) / noise[k]), most)
        pooled_fit[k] = minimum(fitted[k] * fitted[k] * (np.float32(1) / noise[k]), most)
        level += minimum(pooled_residual[k], splat(CAP))
        busy += fitted[k] * fitted[k]
        low += pooled_residual[k] * blocks.low[k]
    scale = 1.0 / maximum(level / (size * CAPPED_MEAN), splat(QUIETEST))
    busy = minimum(busy * scale / noise.sum(), most)
    block_odds = low * low * scale * scale * sqrt(sqrt(busy + FLOOR_BLOCK))
    calm = 1.0 / ((busy + BUSY_BLOCK) * (busy + BUSY_BLOCK))
    _along_each_axis(blocks.pooling, blocks.shape, pooled_fit, work)
    _along_each_axis(blocks.pooling, blocks.shape, pooled_residual, work)
    for k in range(size):
        unit = scale * (np.float32(1) / noise[k])
        fit_power = minimum(fitted[k] * fitted[k] * unit, most) + FLOOR_FIT
        data_power = minimum(observed[k] * observed[k] * unit, most) + FLOOR_DATA
        missed = pooled_residual[k] * scale
        keep = (pooled_fit[k] * scale + FLOOR_POOLED) * calm * blocks.keep_odds[k]
        restore = sqrt(fit_power * data_power) * missed * missed * blocks.restore_odds[k]
        restore *= block_odds
        kept = fitted[k] * (1.0 - blocks.amount / (1.0 + keep))
        observed[k] = kept + (observed[k] - kept) * (restore / (1.0 + restore)) - fitted[k]
