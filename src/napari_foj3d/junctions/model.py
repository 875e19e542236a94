"""What a junction is: three planes, eight sectors, and the values that the sectors share.

A patch spans -1..1 along each axis. Plane `l` is a row (nz, ny, nx, offset), and a voxel's
signed distance from it is n·v - offset. Bit `l` of a sector's index is set on its positive side.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .params import Params

Shape = tuple[int, ...]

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
#: The decay rates of Adam's two moments, and the guard of its division.
BETA_1, BETA_2, ADAM_EPSILON = 0.5, 0.99, 1e-10
#: The width of the averaging window, in half patches; the first refinement step, in voxels; and
#: the ratio of each step to the last. benchmarks/fit_field.py fits them again.
WINDOW_SIGMA, FIRST_STEP, STEP_RATIO = 0.7, 0.8, 0.85


class Model(NamedTuple):
    """All that the kernels need to know about one kind of patch."""

    z: np.ndarray  # the coordinates of a patch's voxels, by axis
    y: np.ndarray
    x: np.ndarray
    eta: float
    delta: float
    regions: np.ndarray  # (8, 8): 1 where two sectors share a value; a zero sector's row is 0
    ridge: float  # voxels added to each region's size, so that an empty one has a value
    paper: bool

    @classmethod
    def of(cls, params: Params, shape: Shape) -> Self:
        """The model for patches of `shape`, which is smaller than R³ in a thin volume."""
        paper = params.method == "paper"
        z, y, x = (
            ((np.arange(n) - (n - 1) / 2) * voxel_width(params)).astype(np.float32) for n in shape
        )
        region = np.minimum(np.argsort(SECTOR_ORDER), params.regions)
        shared = region[:, None] == region
        if paper:
            shared[region == params.regions] = False
        ridge = 0.01 if paper else 0.5
        return cls(z, y, x, params.eta, params.delta, shared.astype(np.float32), ridge, paper)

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
        """The weight of a patch's voxels in the average, by axis; the paper's is uniform."""
        sigma = np.inf if self.paper else WINDOW_SIGMA
        return [np.exp(-0.5 * (axis / sigma) ** 2) for axis in (self.z, self.y, self.x)]

    def window(self) -> np.ndarray:
        """(voxels,): the product of the `windows`."""
        return np.einsum("z,y,x->zyx", *self.windows()).ravel()


def voxel_width(params: Params) -> float:
    """One voxel, in the unit in which a patch spans -1..1."""
    return 2 / (params.patch_size - 1)


def schedule(params: Params) -> np.ndarray:
    """One row for each refinement step: Adam's step length, λ_B and λ_C."""
    steps = np.arange(params.refine_iterations)
    if params.method == "paper":
        length = np.full(len(steps), 0.02)
    else:
        length = FIRST_STEP * voxel_width(params) * STEP_RATIO**steps
    ramp = (steps + 1) / max(len(steps), 1)
    columns = length, ramp * params.lambda_boundary, ramp * params.lambda_color
    return np.stack(columns, axis=1).astype(np.float32)


@dataclass(frozen=True)
class Fits:
    """The junctions of N patches with K channels, one row of `table` for each."""

    origins: np.ndarray  # (N, 3) each patch's first voxel
    table: np.ndarray  # (N, 17 + 9K) float32: the properties below, side by side

    @property
    def planes(self) -> np.ndarray:
        """(N, 3, 4). Three more columns follow: the vertex, which only the paper's method moves."""
        return self.table[:, :12].reshape(-1, 3, 4)

    @property
    def values(self) -> np.ndarray:
        """(N, 8, K), by sector."""
        return self.table[:, 15 : 15 + 8 * self.channels].reshape(-1, 8, self.channels)

    @property
    def means(self) -> np.ndarray:
        """(N, K)."""
        return self.table[:, -2 - self.channels : -2]

    @property
    def variation(self) -> np.ndarray:
        """(N,) the sum of squares about the mean; 0 for a constant patch."""
        return self.table[:, -2]

    @property
    def explained(self) -> np.ndarray:
        """(N,) the part of the variation that the junction accounts for."""
        return self.table[:, -1]

    @property
    def channels(self) -> int:
        return (self.table.shape[1] - 17) // 9

    def __len__(self) -> int:
        return len(self.origins)

    def __getitem__(self, index: slice | np.ndarray) -> Self:
        return type(self)(self.origins[index], self.table[index])

    def moved(self, offset: np.ndarray) -> Self:
        return type(self)(self.origins + offset, self.table)
