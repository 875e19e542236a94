"""The twins of `torch_backend.equations`, for the N patches of one program.

Every tensor has three axes: a voxel's number is (N, 1, V), a sector's (N, 8, 1), and `geometry`
(N, 4, 4) has a column for each plane and a fourth for the vertex. V is padded to a power of two.
"""

import math
from typing import TypeAlias

import triton
import triton.language as tl
from triton.language import tensor as Tensor

#: One tensor for each of the three planes.
ByPlane: TypeAlias = tl.tuple

PI = tl.constexpr(math.pi)


@triton.jit
def total(values: Tensor, axis: tl.constexpr) -> Tensor:
    return tl.sum(values, axis, keep_dims=True)


@triton.jit
def rows() -> Tensor:
    """Of the geometry: z, y, x and the offset."""
    return tl.arange(0, 4)[None, :, None]


@triton.jit
def columns() -> Tensor:
    return tl.arange(0, 4)[None, None, :]


@triton.jit
def sectors() -> Tensor:
    return tl.arange(0, 8)[None, :, None]


@triton.jit
def column(geometry: Tensor, index: int) -> Tensor:
    return total(tl.where(columns() == index, geometry, 0.0), 2)


@triton.jit
def normals_of(geometry: Tensor) -> Tensor:
    """With zeros for the offsets and the vertex."""
    return tl.where((rows() < 3) & (columns() < 3), geometry, 0.0)


@triton.jit
def planes_through(geometry: Tensor) -> Tensor:
    """With the offsets at which all three planes hold the vertex."""
    offsets = total(normals_of(geometry) * column(geometry, 3), 1)
    return tl.where(rows() == 3, offsets, geometry)


@triton.jit
def signed_distances(geometry: Tensor, coordinates: Tensor) -> ByPlane:
    """d_l(v)."""
    return (
        total(column(geometry, 0) * coordinates, 1),
        total(column(geometry, 1) * coordinates, 1),
        total(column(geometry, 2) * coordinates, 1),
    )


@triton.jit
def heaviside(distances: ByPlane, eta: float) -> ByPlane:
    """H_η(d) = (1 + (2/π) arctan(d/η)) / 2."""
    return (
        0.5 + 0.5 * _soft_side(distances[0] * (1 / eta)),
        0.5 + 0.5 * _soft_side(distances[1] * (1 / eta)),
        0.5 + 0.5 * _soft_side(distances[2] * (1 / eta)),
    )


@triton.jit
def _soft_side(distance: Tensor) -> Tensor:
    """(2/π) arctan(d) within 2e-4. Triton has no arctan of its own that every device shares."""
    cosine = tl.rsqrt(1 + distance * distance)
    tail = 0.46486657 + cosine * (-0.27690773 + 0.0830215 * cosine)
    return distance * cosine * (1 + cosine * (-0.63384779 + cosine * tail))


@triton.jit
def _by_side(plane: tl.constexpr, positive: Tensor, negative: Tensor) -> Tensor:
    """For each sector, what belongs to its side of this plane."""
    return tl.where((sectors() >> plane) & 1 == 1, positive, negative)


@triton.jit
def _factor(sides: ByPlane, plane: tl.constexpr) -> Tensor:
    return _by_side(plane, sides[plane], 1 - sides[plane])


@triton.jit
def indicators(sides: ByPlane) -> Tensor:
    """u_j(v), (N, 8, V): for each sector, the product of H or 1 - H over the three planes."""
    return _factor(sides, 0) * _factor(sides, 1) * _factor(sides, 2)


@triton.jit
def closed_form_values(sums: Tensor, sizes: Tensor, regions: Tensor, ridge: float) -> Tensor:
    """c_j: each region's Σ u V over its Σ u, from the sums by sector. `regions` is (1, 8, 8)."""
    return total(regions * _as_row(sums), 2) / (total(regions * _as_row(sizes), 2) + ridge)


@triton.jit
def _as_row(by_sector: Tensor) -> Tensor:
    """(N, 1, 8). After `tl.permute`, the compiler would give every thread all of the voxels."""
    return total(tl.where(sectors() == tl.arange(0, 8)[None, None, :], by_sector, 0.0), 1)


@triton.jit
def color_target(data: Tensor, consensus: Tensor, lambda_color: float) -> Tensor:
    """The data and colour terms add up to 1 + λ_C times the data term of this blend."""
    return (data + lambda_color * consensus) / (1 + lambda_color)


@triton.jit
def junction(values: Tensor, weights: Tensor) -> Tensor:
    """Σ_j u_j(v) c_j."""
    return total(values * weights, 1)


@triton.jit
def step_across(values: Tensor, sides: ByPlane, plane: tl.constexpr) -> Tensor:
    """The junction's derivative by one plane's H."""
    others = _factor(sides, (plane + 1) % 3) * _factor(sides, (plane + 2) % 3)
    return junction(_by_side(plane, values, -values), others)


@triton.jit
def boundary_profile(distance: Tensor, delta: float) -> Tensor:
    """π δ H'_δ(d)."""
    scaled = distance * (1 / delta)
    return 1 / (1 + scaled * scaled)


@triton.jit
def nearest_plane(distances: ByPlane) -> tuple[Tensor, Tensor]:
    """Its index, and the signed distance from it."""
    index = tl.zeros(distances[0].shape, tl.int32)
    distance = distances[0]
    for plane in tl.static_range(1, 3):
        is_nearer = tl.abs(distances[plane]) < tl.abs(distance)
        index = tl.where(is_nearer, plane, index)
        distance = tl.where(is_nearer, distances[plane], distance)
    return index, distance


@triton.jit
def boundary_map(distances: ByPlane, delta: float) -> Tensor:
    """B_δ(v): the profile at the nearest plane."""
    return boundary_profile(nearest_plane(distances)[1], delta)
