"""Adam on the planes, with the values kept up to date in closed form. A patch is read once."""

import math

import triton
import triton.language as tl
from triton.language import tensor as Tensor

from .. import model
from .equations import (
    PI,
    ByPlane,
    boundary_profile,
    closed_form_values,
    color_target,
    column,
    columns,
    heaviside,
    indicators,
    junction,
    nearest_plane,
    normals_of,
    planes_through,
    rows,
    sectors,
    signed_distances,
    step_across,
    total,
)
from .patches import (
    EXPLAINED,
    MEAN,
    ROW_WIDTH,
    VALUES,
    VARIATION,
    flat_indices,
    load_coordinates,
    load_geometry,
    load_regions,
    own_patches,
    own_voxels,
    store_geometry,
)
from .search import sector_sums

BETA_1 = tl.constexpr(model.BETA_1)
BETA_2 = tl.constexpr(model.BETA_2)
LOG_BETA_1 = tl.constexpr(math.log(model.BETA_1))
LOG_BETA_2 = tl.constexpr(math.log(model.BETA_2))
ADAM_EPSILON = tl.constexpr(model.ADAM_EPSILON)


@triton.jit(do_not_specialize=["count", "step_count", "lines"])
def refine(
    starts: Tensor,
    table: Tensor,
    count: int,
    block: Tensor,
    steps: Tensor,
    size: int,
    coordinates: Tensor,
    regions: Tensor,
    eta: float,
    ridge: float,
    delta: float,
    schedule: Tensor,
    step_count: int,
    colors: Tensor,
    lines: Tensor,
    SHARES_VERTEX: tl.constexpr,
    ZERO_SECTORS: tl.constexpr,
    BY_REGION: tl.constexpr,
    COUPLED: tl.constexpr,
    N: tl.constexpr,
    V: tl.constexpr,
) -> None:
    """In place. If COUPLED, `colors` and `lines` are the global volume and boundary map."""
    patches, is_own = own_patches(count, N)
    voxels, inside = own_voxels(size, V)
    indices = flat_indices(starts, steps, patches, voxels, inside)
    row = table + ROW_WIDTH * patches
    grid = load_coordinates(coordinates, size, voxels, inside)
    shared = load_regions(regions, 0)
    zero = 0.0 if ZERO_SECTORS else tl.load(row + MEAN)
    geometry = load_geometry(row)
    values = tl.load(row + VALUES + sectors()) - zero
    data = tl.load(block + indices) - zero
    target = data
    if COUPLED:
        agreed_colors = tl.load(colors + indices) - zero
        agreed_lines = tl.load(lines + indices)

    mean, square = tl.zeros_like(geometry), tl.zeros_like(geometry)
    for step in range(step_count):
        length = tl.load(schedule + 3 * step)
        lambda_b, lambda_c = tl.load(schedule + 3 * step + 1), tl.load(schedule + 3 * step + 2)
        if COUPLED:
            target = color_target(data, agreed_colors, lambda_c)
        distances = signed_distances(geometry, grid)
        sides = heaviside(distances, eta)
        residual = _residual(target, values, sides, inside)
        pulled_by = tl.where(inside, target, 0.0) if BY_REGION else residual
        gradient = data_gradient(pulled_by, values, distances, sides, grid, inside, eta, BY_REGION)
        if COUPLED:
            pull = boundary_gradient(agreed_lines, distances, grid, inside, delta)
            gradient += lambda_b / (1 + lambda_c) * pull
        gradient = _constrained(gradient, geometry, SHARES_VERTEX)
        move, mean, square = _adam(gradient, mean, square, step + 1)
        geometry = _moved(geometry, length * move, SHARES_VERTEX)
        if BY_REGION:
            sides = heaviside(signed_distances(geometry, grid), eta)
            sums, sizes = sector_sums(target, sides, inside)
            values = closed_form_values(sums, sizes, shared, ridge)
        else:  # on the residual, the closed form converges to least squares as it is repeated
            sums, sizes = sector_sums(residual, sides, inside)
            values += closed_form_values(sums, sizes, shared, ridge)

    sides = heaviside(signed_distances(geometry, grid), eta)
    residual = _residual(target, values, sides, inside)
    error = total(residual * residual, 2)
    if not BY_REGION:
        sums, sizes = sector_sums(residual, sides, inside)
        change = closed_form_values(sums, sizes, shared, ridge)
        values += change
        error -= total(change * sums, 1)
    if COUPLED:
        residual = _residual(data, values, sides, inside)
        error = total(residual * residual, 2)
    store_geometry(row, geometry, is_own)
    tl.store(row + VALUES + sectors(), values + zero, is_own)
    tl.store(row + EXPLAINED, tl.load(row + VARIATION) - error, is_own)


@triton.jit
def _residual(data: Tensor, values: Tensor, sides: ByPlane, inside: Tensor) -> Tensor:
    return tl.where(inside, data - junction(values, indicators(sides)), 0.0)


@triton.jit
def data_gradient(
    pulled_by: Tensor,
    values: Tensor,
    distances: ByPlane,
    sides: ByPlane,
    grid: Tensor,
    inside: Tensor,
    eta: float,
    BY_REGION: tl.constexpr,
) -> Tensor:
    """The paper's term is Σ u (V - c)² = V² - 2V Σ u c + Σ u c², and is pulled by the data.

    The tuned one is (V - Σ u c)², and is pulled by the residual.
    """
    gradient = tl.zeros((values.shape[0], 4, 4), tl.float32)
    for plane in tl.static_range(3):
        pull = pulled_by * step_across(values, sides, plane)
        if BY_REGION:
            pull -= tl.where(inside, 0.5 * step_across(values * values, sides, plane), 0.0)
        pull *= boundary_profile(distances[plane], eta)
        gradient = tl.where(columns() == plane, total(pull * grid, 2), gradient)
    return gradient * (-2 / (PI * eta))


@triton.jit
def boundary_gradient(
    consensus: Tensor, distances: ByPlane, grid: Tensor, inside: Tensor, delta: float
) -> Tensor:
    """The derivative of Σ (B - consensus)², which moves the nearest plane alone."""
    nearest, distance = nearest_plane(distances)
    line = boundary_profile(distance, delta)
    pull = (line - consensus) * line * line * distance
    gradient = tl.zeros((consensus.shape[0], 4, 4), tl.float32)
    for plane in tl.static_range(3):
        share = tl.where(inside & (nearest == plane), pull, 0.0)
        gradient = tl.where(columns() == plane, total(share * grid, 2), gradient)
    return gradient * (-4 / (delta * delta))


@triton.jit
def _constrained(gradient: Tensor, geometry: Tensor, SHARES_VERTEX: tl.constexpr) -> Tensor:
    """By the planes, along the unit sphere, and then by the vertex."""
    normals = normals_of(geometry)
    if SHARES_VERTEX:  # the chain rule through offset = normal · vertex
        by_offset = total(tl.where(rows() == 3, gradient, 0.0), 1)
        by_planes = gradient + by_offset * column(geometry, 3)
        gradient = tl.where(columns() == 3, total(by_offset * normals, 2), by_planes)
    return gradient - total(gradient * normals, 1) * normals


@triton.jit
def _adam(gradient: Tensor, mean: Tensor, square: Tensor, count: int) -> tuple[Tensor, ...]:
    """The step at unit length, and the new moments."""
    mean = BETA_1 * mean + (1 - BETA_1) * gradient
    square = BETA_2 * square + (1 - BETA_2) * gradient * gradient
    unbiased_mean = mean / (1 - tl.exp(count * LOG_BETA_1))
    unbiased_square = square / (1 - tl.exp(count * LOG_BETA_2))
    return unbiased_mean * tl.rsqrt(unbiased_square + ADAM_EPSILON * ADAM_EPSILON), mean, square


@triton.jit
def _moved(geometry: Tensor, step: Tensor, SHARES_VERTEX: tl.constexpr) -> Tensor:
    geometry -= step
    normals = normals_of(geometry)
    is_normal = (rows() < 3) & (columns() < 3)
    geometry *= tl.rsqrt(tl.where(is_normal, total(normals * normals, 1), 1.0))
    if SHARES_VERTEX:
        geometry = planes_through(geometry)
    return geometry
