"""Convolution with a sum of separable, even kernels. Here the lanes are a row's voxels."""

from typing import NamedTuple, Self

import numpy as np

from .lanes import WIDTH, helper, inlined, kernel, load, splat, store

#: Four vectors are summed side by side, so that none waits for the one before it.
RUN = 4 * WIDTH


class Taps(NamedTuple):
    """A kernel's terms as weights of pairs of voxels; the centre is a pair with half its weight."""

    weights: np.ndarray  # (T, 3, radius + 1)
    radii: np.ndarray  # (T, 3) beyond which the weights are zero

    @classmethod
    def of(cls, terms: np.ndarray) -> Self:
        steps = np.arange(terms.shape[2])
        weights = np.where(steps == 0, terms / 2, terms)
        return cls(weights, np.where(terms != 0, steps, 0).max(axis=2))


@kernel
def convolve(values: np.ndarray, taps: Taps, start: np.ndarray, result: np.ndarray) -> None:
    """Fill `result` with the convolution from the voxel `start` on; `values` are mirrored.

    The rows of `values` are at least RUN long.
    """
    depth, rows, columns = result.shape
    _, height, length = values.shape
    terms, radii = taps
    margin = terms.shape[2]
    # A buffer's rows hold `width` of the input's columns, from `first` on.
    first = max(min(start[2] - margin, length - RUN), 0)
    width = max(min(start[2] + columns + margin, length) - first, RUN)
    pitch = width + 2 * margin + RUN
    after_z = np.zeros((rows + 2 * margin, pitch), np.float32)
    after_y = np.zeros((len(terms), rows, pitch), np.float32)  # with margins for the mirror image
    after_x = np.zeros(pitch, np.float32)

    z_offsets, y_offsets = np.empty((margin, 2), np.intp), np.empty((margin, 2), np.intp)
    for dy in range(margin):
        y_offsets[dy, 0] = -dy * pitch
        y_offsets[dy, 1] = dy * pitch
    x_offsets, x_weights = _along_x_in_all_terms(taps, rows * pitch)

    for k in range(depth):
        for dz in range(margin):
            z_offsets[dz, 0] = _mirrored(start[0] + k - dz, len(values)) * height * length
            z_offsets[dz, 1] = _mirrored(start[0] + k + dz, len(values)) * height * length
        for term in range(len(terms)):
            weights = terms[term, 0, : radii[term, 0] + 1]
            radius = radii[term, 1]
            for j in range(rows + 2 * radius):
                row = _mirrored(start[1] + j - radius, height) * length + first
                _sum_pairs(values, row, z_offsets, weights, after_z, j * pitch, width)
            weights = terms[term, 1, : radius + 1]
            for j in range(rows):
                row = (term * rows + j) * pitch + margin
                _sum_pairs(after_z, (j + radius) * pitch, y_offsets, weights, after_y, row, width)
                for beyond in range(radii[term, 2]):
                    for x in -1 - beyond, width + beyond:
                        inside = _mirrored(x, width)
                        after_y[term, j, margin + x] = after_y[term, j, margin + inside]
        for j in range(rows):
            row = j * pitch + margin + start[2] - first
            _sum_pairs(after_y, row, x_offsets, x_weights, after_x, 0, max(columns, RUN))
            target = result[k, j]
            for x in range(columns):
                target[x] = after_x[x]


@inlined
def _sum_pairs(
    source: np.ndarray,
    start: int,
    offsets: np.ndarray,
    weights: np.ndarray,
    target: np.ndarray,
    at: int,
    count: int,
) -> None:
    """Write `count` weighted sums; each weight is for the two elements at its offsets."""
    for step in range(0, count, RUN):
        x = min(step, count - RUN)
        a = b = c = d = splat(0.0)
        for tap in range(len(weights)):
            left = start + x + offsets[tap, 0]
            right = start + x + offsets[tap, 1]
            weight = weights[tap]
            a += (load(source, left) + load(source, right)) * weight
            b += (load(source, left + WIDTH) + load(source, right + WIDTH)) * weight
            c += (load(source, left + 2 * WIDTH) + load(source, right + 2 * WIDTH)) * weight
            d += (load(source, left + 3 * WIDTH) + load(source, right + 3 * WIDTH)) * weight
        store(target, at + x, a)
        store(target, at + x + WIDTH, b)
        store(target, at + x + 2 * WIDTH, c)
        store(target, at + x + 3 * WIDTH, d)


@helper
def _along_x_in_all_terms(taps: Taps, spacing: int) -> tuple[np.ndarray, np.ndarray]:
    """Offsets and weights that sum one row of each term; those rows lie `spacing` apart."""
    offsets = np.empty((taps.weights.size, 2), np.intp)
    weights = np.empty(taps.weights.size, np.float32)
    count = 0
    for term in range(len(taps.radii)):
        for dx in range(taps.radii[term, 2] + 1):
            offsets[count, 0] = term * spacing - dx
            offsets[count, 1] = term * spacing + dx
            weights[count] = taps.weights[term, 2, dx]
            count += 1
    return offsets[:count], weights[:count]


@inlined
def _mirrored(index: int, length: int) -> int:
    while not 0 <= index < length:
        index = -1 - index if index < 0 else 2 * length - 1 - index
    return index
