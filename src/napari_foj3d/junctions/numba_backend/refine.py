"""Adam on the planes, with the values kept up to date in closed form."""

import numpy as np

from ..fits import EXPLAINED, GEOMETRY, MEAN, PLANES, ROW_WIDTH, SECTORS, VALUES, VARIATION, VERTEX
from ..model import ADAM_EPSILON, BETA_1, BETA_2, Model
from .batches import clear, gather_patches, patch_shape, read_rows, shift, write_rows
from .formulas import region_means
from .lanes import WIDTH, Lanes, as_lanes, helper, kernel, scratch, splat, sqrt, vectors
from .sweeps import boundary_sweep, data_sweep, sector_sums


@kernel
def refine(
    block: np.ndarray,
    model: Model,
    steps: np.ndarray,
    consensus: np.ndarray,
    origins: np.ndarray,
    table: np.ndarray,
) -> None:
    """Improve the rows of `table`. `consensus` holds the global volume and boundaries, or none."""
    size = len(model.z) * len(model.y) * len(model.x)
    coupled = len(consensus) > 0
    floats = scratch(size)
    row = scratch(ROW_WIDTH)
    maps = scratch(3 * size if coupled else 0)
    patches = as_lanes(floats)
    result = as_lanes(row)
    colors = as_lanes(maps[:size])
    lines = as_lanes(maps[size : 2 * size])
    target = as_lanes(maps[2 * size :]) if coupled else patches
    geometry = result[GEOMETRY]
    planes = result[PLANES]
    values = result[VALUES]
    gradient = vectors(len(geometry))
    moments = vectors(2 * len(geometry))
    sums, sizes = vectors(SECTORS), vectors(SECTORS)
    variant = model.variant
    for first in range(0, len(origins), WIDTH):
        gather_patches(block, origins, first, patch_shape(model), floats)
        read_rows(table, first, row)
        zero = splat(0.0) if variant.zeroes_spare_sectors else result[MEAN]
        shift(patches, 0.0 - zero)
        shift(values, 0.0 - zero)
        if coupled:
            gather_patches(consensus[0], origins, first, patch_shape(model), maps[:size])
            gather_patches(consensus[1], origins, first, patch_shape(model), maps[size : 2 * size])
            shift(colors, 0.0 - zero)
        clear(moments)
        for step in range(len(steps)):
            length, lambda_b, lambda_c = steps[step, 0], steps[step, 1], steps[step, 2]
            if coupled:  # the colour term turns the data into this blend, weighted by 1 + λ_C
                for voxel in range(size):
                    target[voxel] = (patches[voxel] + colors[voxel] * lambda_c) / (1 + lambda_c)
            data_sweep(target, model, planes, values, sums, sizes, gradient[PLANES])
            if coupled and lambda_b > 0:
                boundary_sweep(lines, model, planes, lambda_b / (1 + lambda_c), gradient)
            _adam_step(geometry, gradient, moments, step + 1, length, variant.shares_vertex)
            if variant.weighs_by_region:
                sector_sums(target, model, planes, False, sums, sizes)
                region_means(model, sums, sizes, 0, values)
            else:
                _absorb_residual(model, sums, sizes, values)
        error = data_sweep(target, model, planes, values, sums, sizes, gradient[PLANES])
        if not variant.weighs_by_region:
            error -= _absorb_residual(model, sums, sizes, values)
        if coupled:
            error = data_sweep(patches, model, planes, values, sums, sizes, gradient[PLANES])
        shift(values, zero)
        result[EXPLAINED] = result[VARIATION] - error
        write_rows(row, table, first)


@helper
def _absorb_residual(
    model: Model, sums: np.ndarray, sizes: np.ndarray, values: np.ndarray
) -> Lanes:
    """The closed form on the residual; repeated, it converges to least squares."""
    change = vectors(8)
    energy = region_means(model, sums, sizes, 0, change)
    for sector in range(8):
        values[sector] += change[sector]
    return energy


@helper
def pass_through_vertex(geometry: np.ndarray) -> None:
    """Set the offsets so that all three planes hold the vertex."""
    for plane in range(3):
        geometry[4 * plane + 3] = _dot(geometry[4 * plane :], geometry[VERTEX])


@helper
def _dot(a: np.ndarray, b: np.ndarray) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def _adam_step(
    geometry: np.ndarray,
    gradient: np.ndarray,
    moments: np.ndarray,
    count: int,
    length: float,
    shares_vertex: bool,
) -> None:
    vertex = geometry[VERTEX]
    by_vertex = gradient[VERTEX]
    clear(by_vertex)
    for plane in range(3):
        normal = geometry[4 * plane :]
        slope = gradient[4 * plane :]
        if shares_vertex:  # the chain rule through offset = normal · vertex
            for axis in range(3):
                by_vertex[axis] += slope[3] * normal[axis]
                slope[axis] += slope[3] * vertex[axis]
        lengthwise = _dot(slope, normal)
        for axis in range(3):
            slope[axis] -= lengthwise * normal[axis]
    means = moments[: len(geometry)]
    squares = moments[len(geometry) :]
    for index in range(len(geometry)):
        g = gradient[index]
        means[index] = means[index] * BETA_1 + g * (1 - BETA_1)
        squares[index] = squares[index] * BETA_2 + g * g * (1 - BETA_2)
        spread = sqrt(squares[index] / (1 - BETA_2**count) + ADAM_EPSILON**2)
        geometry[index] -= means[index] * (length / (1 - BETA_1**count)) / spread
    for plane in range(3):
        normal = geometry[4 * plane :]
        norm = sqrt(_dot(normal, normal))
        for axis in range(3):
            normal[axis] /= norm
    if shares_vertex:
        pass_through_vertex(geometry)
