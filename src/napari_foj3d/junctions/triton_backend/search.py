"""The two discrete initialisations: matching pursuit, and the paper's coordinate descent."""

import triton
import triton.language as tl
from triton.language import tensor as Tensor

from .. import candidates
from .equations import (
    ByPlane,
    closed_form_values,
    columns,
    heaviside,
    indicators,
    planes_through,
    rows,
    sectors,
    signed_distances,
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
    load_regions,
    mean_and_variation,
    own_patches,
    own_voxels,
    store_geometry,
)

TIE = tl.constexpr(candidates.TIE)
#: Patches meet the masks this many voxels at a time.
CHUNK = tl.constexpr(16)


@triton.jit(do_not_specialize=["count"])
def matching_pursuit(
    starts: Tensor,
    picks: Tensor,
    count: int,
    block: Tensor,
    steps: Tensor,
    size: int,
    masks: Tensor,
    gram: Tensor,
    mask_count: int,
    rounds: int,
    N: tl.constexpr,
    A: tl.constexpr,
) -> None:
    """Choose each plane in turn as the mask that explains most, beside the other two.

    `masks` is (voxels, masks); each has a mean of zero. A is their number, padded.
    """
    numbers = tl.program_id(0) * N + tl.arange(0, N)[:, None]
    corners = block + tl.load(starts + tl.minimum(numbers, count - 1))
    level = tl.load(corners)  # taken off the data, for the sake of precision
    each_mask = tl.arange(0, A)[None, :]
    is_mask = each_mask < mask_count
    matches = tl.zeros((N, A), tl.float32)
    for start in range(0, size, CHUNK):
        voxels = start + tl.arange(0, CHUNK)
        data = tl.load(corners + tl.load(steps + voxels, voxels < size, 0)[None, :]) - level
        place = masks + mask_count * voxels[:, None] + each_mask
        weights = tl.load(place, (voxels[:, None] < size) & is_mask, 0.0)
        matches = tl.dot(data, weights, matches, input_precision="ieee")

    newest = tl.zeros((N, 1), tl.int32)
    older = newest
    oldest = newest
    for _ in range(3 * rounds):
        along_a = tl.load(gram + mask_count * older + each_mask, is_mask, 0.0)
        along_b = tl.load(gram + mask_count * newest + each_mask, is_mask, 0.0)
        pick = _best_mask(matches, along_a, along_b, each_mask == older, each_mask == newest)
        oldest = older
        older = newest
        newest = pick
    tl.store(picks + 3 * numbers, oldest, numbers < count)
    tl.store(picks + 3 * numbers + 1, older, numbers < count)
    tl.store(picks + 3 * numbers + 2, newest, numbers < count)


@triton.jit
def _best_mask(
    matches: Tensor, along_a: Tensor, along_b: Tensor, is_a: Tensor, is_b: Tensor
) -> Tensor:
    cosine = total(tl.where(is_b, along_a, 0.0), 1)
    scale = tl.rsqrt(tl.maximum(1 - cosine * cosine, 1e-3))
    match_a = total(tl.where(is_a, matches, 0.0), 1)
    match_b = (total(tl.where(is_b, matches, 0.0), 1) - cosine * match_a) * scale
    along_b = (along_b - cosine * along_a) * scale
    rest = matches - along_a * match_a - along_b * match_b
    room = tl.maximum(1 - along_a * along_a - along_b * along_b, 0.02)
    return tl.argmax(rest * rest / room, 1, keep_dims=True)


@triton.jit(do_not_specialize=["count"])
def best_flip(
    starts: Tensor,
    picks: Tensor,
    table: Tensor,
    count: int,
    block: Tensor,
    steps: Tensor,
    size: int,
    coordinates: Tensor,
    regions: Tensor,
    eta: float,
    ridge: float,
    planes: Tensor,
    N: tl.constexpr,
    V: tl.constexpr,
) -> None:
    """Turn the picked planes so that the sectors with their own value explain most."""
    patches, is_own = own_patches(count, N)
    voxels, inside = own_voxels(size, V)
    data = tl.load(block + flat_indices(starts, steps, patches, voxels, inside))
    mean, variation = mean_and_variation(data, voxels, size)
    picked = tl.load(picks + 3 * patches + columns(), columns() < 3, 0)
    geometry = tl.load(planes + 4 * picked + rows(), columns() < 3, 0.0)
    distances = signed_distances(geometry, load_coordinates(coordinates, size, voxels, inside))
    sums, sizes = sector_sums(data - mean, heaviside(distances, eta), inside)

    values = sums
    explained = tl.full((N, 1, 1), -1.0, tl.float32)
    best = tl.zeros((N, 1, 1), tl.int32)
    for flip in range(8):
        trial = closed_form_values(sums, sizes, load_regions(regions, flip), ridge)
        energy = total(trial * sums, 1)
        wins = energy > explained * (1 + TIE)
        values = tl.where(wins, trial, values)
        explained = tl.where(wins, energy, explained)
        best = tl.where(wins, flip, best)

    row = table + ROW_WIDTH * patches
    store_geometry(row, tl.where((best >> columns()) & 1 == 1, -geometry, geometry), is_own)
    tl.store(row + VALUES + (sectors() ^ best), values + mean, is_own)
    tl.store(row + MEAN, mean, is_own)
    tl.store(row + VARIATION, variation, is_own)
    tl.store(row + EXPLAINED, explained, is_own)


@triton.jit
def sector_sums(data: Tensor, sides: ByPlane, inside: Tensor) -> tuple[Tensor, Tensor]:
    """Σ u_j V and Σ u_j."""
    weights = indicators(sides) * inside.to(tl.float32)
    return total(weights * data, 2), total(weights, 2)


@triton.jit(do_not_specialize=["count"])
def coordinate_descent(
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
    normals: Tensor,
    normal_count: int,
    shifts: Tensor,
    shift_count: int,
    rounds: int,
    N: tl.constexpr,
    V: tl.constexpr,
) -> None:
    """The paper's search: each normal over an angular grid, then the vertex along each axis."""
    patches, is_own = own_patches(count, N)
    voxels, inside = own_voxels(size, V)
    data = tl.load(block + flat_indices(starts, steps, patches, voxels, inside))
    grid = load_coordinates(coordinates, size, voxels, inside)
    shared = load_regions(regions, 0)
    patch = data, grid, inside, shared, ridge

    axes = ((rows() == columns()) & (rows() < 3)).to(tl.float32) + tl.zeros((N, 4, 4), tl.float32)
    geometry, energy = _better(axes, axes, tl.full((N, 1, 1), -1.0, tl.float32), patch)
    for _ in range(rounds):
        for plane in range(3):
            for index in range(normal_count):
                normal = tl.load(normals + 3 * index + rows(), rows() < 3, 0.0)
                trial = tl.where(columns() == plane, normal, geometry)
                geometry, energy = _better(trial, geometry, energy, patch)
        for axis in range(3):
            start = geometry
            is_moved = (columns() == 3) & (rows() == axis)
            for index in range(shift_count):
                trial = tl.where(is_moved, start + tl.load(shifts + index), start)
                geometry, energy = _better(trial, geometry, energy, patch)

    sums, sizes = sector_sums(data, heaviside(signed_distances(geometry, grid), eta), inside)
    mean, variation = mean_and_variation(data, voxels, size)
    row = table + ROW_WIDTH * patches
    store_geometry(row, geometry, is_own)
    tl.store(row + VALUES + sectors(), closed_form_values(sums, sizes, shared, ridge), is_own)
    tl.store(row + MEAN, mean, is_own)
    tl.store(row + VARIATION, variation, is_own)
    tl.store(row + EXPLAINED, 0.0, is_own)


@triton.jit
def _better(
    trial: Tensor, geometry: Tensor, best: Tensor, patch: tl.tuple
) -> tuple[Tensor, Tensor]:
    """The data term is ΣV² less the energy explained under hard sides, zero sectors included."""
    data, grid, inside, regions, ridge = patch
    trial = planes_through(trial)
    distances = signed_distances(trial, grid)
    sides = (
        (distances[0] > TIE).to(tl.float32),
        (distances[1] > TIE).to(tl.float32),
        (distances[2] > TIE).to(tl.float32),
    )
    sums, sizes = sector_sums(data, sides, inside)
    energy = total(closed_form_values(sums, sizes, regions, ridge) * sums, 1)
    wins = energy > best * (1 + TIE)
    return tl.where(wins, trial, geometry), tl.where(wins, energy, best)
