"""Where a voxel lands on the detector. The same lines serve numba's numbers and torch's tensors."""

from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from torch import Tensor


Length = TypeVar("Length", float, "Tensor")


def footprint(
    z: Length, x: Length, cos: float, sin: float, convergence: float
) -> tuple[Length, Length, Length]:
    """A voxel's shadow across the tilt axis: its centre, its width, and the magnification.

    `z` and `x` count from the volume's centre, and `convergence` is 1 over the source's distance.
    The shadows of a row of voxels abut, so neither direction of the operator shows moiré.
    """
    magnification = 1 / (1 + (z * cos - x * sin) * convergence)
    centre = (x * cos + z * sin) * magnification
    by_x = abs(cos + centre * convergence * sin)
    by_z = abs(sin - centre * convergence * cos)
    return centre, magnification * (by_x + by_z + abs(by_x - by_z)) / 2, magnification
