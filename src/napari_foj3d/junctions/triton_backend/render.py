"""Adding each patch's share to the denoised volume and to the boundary map."""

import triton
import triton.language as tl
from triton.language import tensor as Tensor

from .equations import (
    boundary_map,
    boundary_profile,
    column,
    heaviside,
    indicators,
    junction,
    normals_of,
    sectors,
    signed_distances,
    step_across,
    total,
)
from .patches import (
    ROW_WIDTH,
    flat_indices,
    load_coordinates,
    load_geometry,
    own_patches,
    own_voxels,
)


@triton.jit(do_not_specialize=["count", "boundaries", "cover"])
def render_patches(
    starts: Tensor,
    table: Tensor,
    levels: Tensor,
    weights: Tensor,
    count: int,
    steps: Tensor,
    size: int,
    coordinates: Tensor,
    window: Tensor,
    eta: float,
    delta: float,
    volume: Tensor,
    boundaries: Tensor,
    cover: Tensor,
    NEAREST_PLANE: tl.constexpr,
    N: tl.constexpr,
    V: tl.constexpr,
) -> None:
    """Add the junctions with the values `levels`, their boundaries, and their weights."""
    patches, is_own = own_patches(count, N)
    voxels, inside = own_voxels(size, V)
    indices = flat_indices(starts, steps, patches, voxels, inside)
    counts = is_own & inside
    geometry = load_geometry(table + ROW_WIDTH * patches)
    values = tl.load(levels + 8 * patches + sectors())
    weight = tl.load(weights + patches) * tl.load(window + voxels, inside, 0.0)
    distances = signed_distances(geometry, load_coordinates(coordinates, size, voxels, inside))
    sides = heaviside(distances, eta)
    tl.atomic_add(volume + indices, weight * junction(values, indicators(sides)), counts, "relaxed")
    if NEAREST_PLANE:
        lines = boundary_map(distances, delta)
    else:  # each plane's line is weighted by the step across it; those of opposed planes cancel
        vectors = tl.zeros((N, 4, V), tl.float32)
        for plane in tl.static_range(3):
            line = step_across(values, sides, plane) * boundary_profile(distances[plane], delta)
            vectors += column(normals_of(geometry), plane) * line
        lines = tl.sqrt(total(vectors * vectors, 1))
    tl.atomic_add(boundaries + indices, weight * lines, counts, "relaxed")
    tl.atomic_add(cover + indices, weight, counts, "relaxed")
