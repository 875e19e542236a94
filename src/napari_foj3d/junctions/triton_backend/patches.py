"""Moving a program's N patches between memory and registers. A short batch repeats its last patch.

A voxel's flat index in a block is its patch's entry in `starts` plus its own in `steps`.
"""

import triton
import triton.language as tl
from triton.language import tensor as Tensor

from .. import fits
from .equations import columns, rows, sectors, total

#: The columns of a row of `Fits`, as Triton's compiler wants them.
GEOMETRY_END = tl.constexpr(fits.GEOMETRY.stop)
VALUES = tl.constexpr(fits.VALUES.start)
MEAN = tl.constexpr(fits.MEAN)
VARIATION = tl.constexpr(fits.VARIATION)
EXPLAINED = tl.constexpr(fits.EXPLAINED)
ROW_WIDTH = tl.constexpr(fits.ROW_WIDTH)


@triton.jit
def own_patches(count: int, N: tl.constexpr) -> tuple[Tensor, Tensor]:
    """Their numbers (N, 1, 1), and which of them are no repeats."""
    numbers = tl.program_id(0) * N + tl.arange(0, N)[:, None, None]
    return tl.minimum(numbers, count - 1), numbers < count


@triton.jit
def own_voxels(size: int, V: tl.constexpr) -> tuple[Tensor, Tensor]:
    """Their numbers (1, 1, V), and which of them are no padding."""
    numbers = tl.arange(0, V)[None, None, :]
    return numbers, numbers < size


@triton.jit
def flat_indices(
    starts: Tensor, steps: Tensor, patches: Tensor, voxels: Tensor, inside: Tensor
) -> Tensor:
    """Padding stands for a patch's first voxel."""
    return tl.load(starts + patches) + tl.load(steps + voxels, inside, 0)


@triton.jit
def load_coordinates(coordinates: Tensor, size: int, voxels: Tensor, inside: Tensor) -> Tensor:
    """(1, 4, V). Row by row, so that one thread holds all four numbers of its voxels."""
    z = tl.load(coordinates + voxels, inside, 0.0)
    y = tl.load(coordinates + size + voxels, inside, 0.0)
    x = tl.load(coordinates + 2 * size + voxels, inside, 0.0)
    return tl.where(rows() == 0, z, tl.where(rows() == 1, y, tl.where(rows() == 2, x, -1.0)))


@triton.jit
def load_regions(regions: Tensor, flip: int) -> Tensor:
    """(1, 8, 8), for the planes in the bits of `flip` turned round."""
    return tl.load(regions + 8 * (sectors() ^ flip) + (tl.arange(0, 8)[None, None, :] ^ flip))


@triton.jit
def load_geometry(row: Tensor) -> Tensor:
    place = 4 * columns() + rows()
    return tl.load(row + place, place < GEOMETRY_END, 0.0)


@triton.jit
def store_geometry(row: Tensor, geometry: Tensor, is_own: Tensor) -> None:
    place = 4 * columns() + rows()
    tl.store(row + place, geometry, is_own & (place < GEOMETRY_END))


@triton.jit
def mean_and_variation(data: Tensor, voxels: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Summed about the first voxel, so that a constant patch has a variation of exactly 0."""
    first = total(tl.where(voxels == 0, data, 0.0), 2)
    shift = total(data - first, 2) / size
    deviations = tl.where(voxels < size, data - first - shift, 0.0)
    return first + shift, total(deviations * deviations, 2)
