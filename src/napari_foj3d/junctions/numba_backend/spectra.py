"""The filter on local spectra. Here the lanes are a row's voxels, or its frequencies."""

import numpy as np

from ..spectra import HALF, NEIGHBOUR, NOISIEST, SIDE, STRIDE, LocalFilter, Transforms
from .lanes import (
    WIDTH,
    helper,
    inlined,
    kernel,
    load,
    maximum,
    minimum,
    scratch,
    splat,
    sqrt,
    store,
)

_BLOCK = SIDE**3
_PLANE = SIDE**2


@kernel
def filter_locally(
    values: np.ndarray, tables: LocalFilter, transforms: Transforms, sums: np.ndarray
) -> None:
    """Add every filtered block of `values` into `sums`, which has the same shape."""
    depth, height, width = values.shape
    buffers = scratch(3 * _BLOCK // WIDTH).reshape(3, _BLOCK)
    block, spectrum, power = buffers[0], buffers[1], buffers[2]
    for z in range(0, depth - SIDE + 1, STRIDE):
        for y in range(0, height - SIDE + 1, STRIDE):
            for x in range(0, width - SIDE + 1, STRIDE):
                start = (z * height + y) * width + x
                for at in range(0, _BLOCK, WIDTH):
                    store(block, at, load(values, start + _step(at, height, width)))
                _along_each_axis(transforms.forward, block, spectrum, 2)
                for at in range(0, _BLOCK // 2, WIDTH):
                    real = load(spectrum, _real_part(at))
                    imaginary = load(spectrum, _real_part(at) + SIDE)
                    squared = real * real + imaginary * imaginary
                    store(block, at, squared * load(tables.per_noise, at))
                _along_each_axis(transforms.pooling, block, power, 1)
                _pool_across_zero(power)
                _apply_gains(tables, power, spectrum, block)
                _back_along_each_axis(transforms.backward, spectrum, block)
                for at in range(0, _BLOCK, WIDTH):
                    voxel = start + _step(at, height, width)
                    store(sums, voxel, load(sums, voxel) + load(block, at))


@inlined
def _step(at: int, height: int, width: int) -> int:
    """From a block's first voxel to the one with this index in the block."""
    return (at // _PLANE * height + at // SIDE % SIDE) * width + at % SIDE


@inlined
def _real_part(frequency: int) -> int:
    return frequency + frequency // SIDE * SIDE


@helper
def _pool_across_zero(power: np.ndarray) -> None:
    for at in range(_PLANE // 2):
        flow = np.float32(NEIGHBOUR) * (power[_PLANE - 1 - at] - power[at])
        power[at] += flow
        power[_PLANE - 1 - at] -= flow


@helper
def _apply_gains(
    tables: LocalFilter, power: np.ndarray, spectrum: np.ndarray, work: np.ndarray
) -> None:
    for plane in range(0, HALF * _PLANE, _PLANE):
        total = splat(0.0)
        for at in range(plane, plane + _PLANE, WIDTH):
            total += minimum(load(power, at), splat(NOISIEST)) * load(tables.judges, at)
        store(work, 0, total)
        per_own_noise = splat(1 / max(work[:WIDTH].sum(), 1))
        for at in range(plane, plane + _PLANE, WIDTH):
            ratio = load(power, at) * load(tables.per_threshold, at) * per_own_noise
            inverse = 1.0 / maximum(ratio, splat(1.0))
            share = (1.0 - inverse * inverse) * sqrt(sqrt(inverse))
            gain = load(tables.plain, at) + load(tables.kept, at) * share
            for part in _real_part(at), _real_part(at) + SIDE:
                store(spectrum, part, load(spectrum, part) * gain)


@helper
def _along_each_axis(
    matrices: tuple[np.ndarray, ...], source: np.ndarray, target: np.ndarray, parts: int
) -> None:
    """This spoils the source. `parts` is 2 for a spectrum, and 1 for its power."""
    by_z, by_y, by_x = matrices
    side = parts * SIDE
    _multiply(by_z.reshape(-1), source, target, 0, (len(by_z), len(by_z), _PLANE))
    for plane in range(HALF):
        _multiply(by_y.reshape(-1), target, source, plane * side * SIDE, (side, side, SIDE))
    _multiply(source, by_x.reshape(-1), target, 0, (HALF * SIDE, side, side))


@helper
def _back_along_each_axis(
    matrices: tuple[np.ndarray, ...], source: np.ndarray, target: np.ndarray
) -> None:
    by_z, by_y, by_x = matrices
    side = 2 * SIDE
    _multiply(source, by_x.reshape(-1), target, 0, (HALF * SIDE, side, side))
    for plane in range(HALF):
        _multiply(by_y.reshape(-1), target, source, plane * side * SIDE, (side, side, SIDE))
    _multiply(by_z.reshape(-1), source, target, 0, (SIDE, SIDE, _PLANE))


@helper
def _multiply(
    left: np.ndarray, right: np.ndarray, product: np.ndarray, start: int, sizes: tuple[int, ...]
) -> None:
    """Flat matrices, of which `right` and `product` begin at `start`; eight rows at a time."""
    rows, inner, columns = sizes
    step = np.uint64(inner)
    for row in range(0, rows, 8):
        for column in range(start, start + columns, WIDTH):
            a = b = c = d = e = f = g = h = splat(0.0)
            for k in range(inner):
                factor = load(right, k * columns + column)
                at = np.uint64(row * inner + k)
                a += factor * left[at]
                b += factor * left[at + step]
                c += factor * left[at + step * np.uint64(2)]
                d += factor * left[at + step * np.uint64(3)]
                e += factor * left[at + step * np.uint64(4)]
                f += factor * left[at + step * np.uint64(5)]
                g += factor * left[at + step * np.uint64(6)]
                h += factor * left[at + step * np.uint64(7)]
            for index, total in enumerate((a, b, c, d, e, f, g, h)):
                store(product, (row + index) * columns + column, total)
