"""What a junction is: three planes, eight sectors, and the values that the sectors share.

A patch spans -1..1 along each axis. Plane `l` is a row (nz, ny, nx, offset), and a voxel's
signed distance from it is n·v - offset. Bit `l` of a sector's index is set on its positive side.
"""

from typing import NamedTuple, Self

import numpy as np

from ..core.boxes import Shape
from .params import Params
from .variants import Variant, variant_of

#: Sectors in the order in which they get a value of their own, from the paper's three on.
SECTOR_ORDER = (0b001, 0b010, 0b100, 0b000, 0b011, 0b101, 0b110, 0b111)
#: With h = 2H - 1 for each plane, a junction is the polynomial Σ a[S] Π(h_l for l in S) over the
#: subsets S of the planes. `values @ WALSH` gives a, and `WALSH @ moments` the sums over sectors.
WALSH = np.array(
    [[(-1) ** (subset & ~sector).bit_count() / 8 for subset in range(8)] for sector in range(8)],
    np.float32,
)
#: The offset of a plane that takes no part in its patch.
FAR = 1000.0
#: The decay rates of Adam's two moments.
BETA_1 = 0.5
BETA_2 = 0.99
#: The guard of Adam's division.
ADAM_EPSILON = 1e-10


class Model(NamedTuple):
    """All that the kernels need to know about one kind of patch."""

    z: np.ndarray  # the coordinates of a patch's voxels, by axis
    y: np.ndarray
    x: np.ndarray
    eta: float
    delta: float
    regions: np.ndarray  # (8, 8): 1 where two sectors share a value; a zero sector's row is 0
    variant: Variant

    @classmethod
    def of(cls, params: Params, shape: Shape) -> Self:
        """The model for patches of `shape`, which is smaller than R³ in a thin volume."""
        variant = variant_of(params)
        z, y, x = (
            ((np.arange(n) - (n - 1) / 2) * voxel_width(params)).astype(np.float32) for n in shape
        )
        region = regions_of_sectors(params)
        shared = region[:, None] == region
        if variant.zeroes_spare_sectors:
            shared[region == params.regions] = False
        return cls(z, y, x, params.eta, params.delta, shared.astype(np.float32), variant)

    @property
    def shape(self) -> Shape:
        return len(self.z), len(self.y), len(self.x)

    @property
    def size(self) -> int:
        return len(self.z) * len(self.y) * len(self.x)

    def coordinates(self) -> np.ndarray:
        """(4, voxels): z, y, x and -1, so that `planes @ coordinates` are signed distances."""
        grid = np.meshgrid(self.z, self.y, self.x, np.float32(-1), indexing="ij")
        return np.stack(grid).reshape(4, -1)

    def windows(self) -> list[np.ndarray]:
        """The weight of a patch's voxels in the average, by axis."""
        sigma = self.variant.window_sigma
        return [np.exp(-0.5 * (axis / sigma) ** 2) for axis in (self.z, self.y, self.x)]

    def window(self) -> np.ndarray:
        """(voxels,): the product of the `windows`."""
        return np.einsum("z,y,x->zyx", *self.windows()).ravel()


def regions_of_sectors(params: Params) -> np.ndarray:
    """(8,): each sector's region. Those that get no value of their own share the number M."""
    return np.minimum(np.argsort(SECTOR_ORDER), params.regions)


def voxel_width(params: Params) -> float:
    """One voxel, in the unit in which a patch spans -1..1."""
    return 2 / (params.patch_size - 1)


def schedule(params: Params) -> np.ndarray:
    """One row for each refinement step: Adam's step length, λ_B and λ_C."""
    steps = np.arange(params.refine_iterations)
    variant = variant_of(params)
    dying_away = variant.first_step * voxel_width(params) * variant.step_ratio**steps
    length = variant.steady_step + dying_away
    ramp = (steps + 1) / max(len(steps), 1)
    columns = length, ramp * params.lambda_boundary, ramp * params.lambda_color
    return np.stack(columns, axis=1).astype(np.float32)
