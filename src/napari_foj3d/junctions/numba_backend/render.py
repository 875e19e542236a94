"""Adding junctions into the volume and boundary sums. Here the lanes are a row's voxels."""

import numpy as np

from ..fits import PLANES
from ..model import WALSH, Model
from .formulas import in_registers, interpolate, row_distance, soft_side
from .lanes import WIDTH, Lanes, inlined, kernel, load, maximum, splat, sqrt, store


@kernel
def accumulate(
    model: Model,
    windows: np.ndarray,
    origins: np.ndarray,
    table: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    top: int,
    bottom: int,
    sums: np.ndarray,
) -> None:
    """Add into rows `top` to `bottom` of `sums` (3, z, y, x): volume, boundaries and weight.

    Patches may overhang in z and y. Along x, `sums` must hold them with WIDTH to spare, and
    `windows` (4, L) is padded with zeros likewise: the three axes' weights, then x itself.
    """
    _, depth, height, width = sums.shape
    by_nearest_plane = model.variant.draws_nearest_plane
    layer = depth * height * width
    a = np.empty(8, np.float32)
    by_eta = np.float32(1 / model.eta)
    by_delta = np.float32(1 / model.delta)
    for patch in range(len(origins)):
        z0, y0, x0 = origins[patch, 0], origins[patch, 1], origins[patch, 2]
        if y0 >= bottom or y0 + len(model.y) <= top:
            continue
        flat = not by_nearest_plane
        for subset in range(8):
            flat &= values[patch, subset] == values[patch, 0]
            a[subset] = 0
            for sector in range(8):
                a[subset] += values[patch, sector] * WALSH[sector, subset]
        p = _planes_in_registers(table[patch, PLANES])
        coefficients = in_registers(a)
        for column in range(0, len(model.x), WIDTH):
            across = load(windows, 2 * windows.shape[1] + column) * weights[patch]
            x = load(windows, 3 * windows.shape[1] + column)
            for k in range(max(0, -z0), min(len(model.z), depth - z0)):
                for j in range(max(0, top - y0), min(len(model.y), bottom - y0)):
                    at = ((z0 + k) * height + y0 + j) * width + x0 + column
                    weight = across * (windows[0, k] * windows[1, j])
                    _add(sums, 2 * layer + at, weight)
                    if flat:
                        _add(sums, at, weight * values[patch, 0])
                        continue
                    z = model.z[k]
                    y = model.y[j]
                    d1 = row_distance(p, 0, z, y) + x * p[2]
                    d2 = row_distance(p, 1, z, y) + x * p[6]
                    d3 = row_distance(p, 2, z, y) + x * p[10]
                    h1 = soft_side(d1 * by_eta)[0]
                    h2 = soft_side(d2 * by_eta)[0]
                    value, c1, c2, c3 = interpolate(coefficients, h1, h2, soft_side(d3 * by_eta)[0])
                    _add(sums, at, weight * value)
                    b1 = _line(d1 * by_delta)
                    b2 = _line(d2 * by_delta)
                    b3 = _line(d3 * by_delta)
                    if by_nearest_plane:
                        boundary = maximum(b1, maximum(b2, b3))
                    else:
                        boundary = 2.0 * _length(p, b1 * c1, b2 * c2, b3 * c3)
                    _add(sums, layer + at, weight * boundary)


@inlined
def _planes_in_registers(p: np.ndarray) -> tuple[float, ...]:
    return p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9], p[10], p[11]


@inlined
def _add(sums: np.ndarray, at: int, amount: Lanes) -> None:
    store(sums, at, load(sums, at) + amount)


@inlined
def _line(distance: Lanes) -> Lanes:
    return 1.0 / (1.0 + distance * distance)


@inlined
def _length(planes: tuple[float, ...], c1: Lanes, c2: Lanes, c3: Lanes) -> Lanes:
    """The length of the sum of the three normals, each times its contrast."""
    total = splat(1e-30)
    for axis in range(3):
        component = c1 * planes[axis] + c2 * planes[4 + axis] + c3 * planes[8 + axis]
        total += component * component
    return sqrt(total)
