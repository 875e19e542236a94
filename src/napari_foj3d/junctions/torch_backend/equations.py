"""The paper's equations for one patch, as functions on N patches of V voxels and K channels.

Moeini, Kim, Romberg and Fridovich-Keil, "3D Field of Junctions".
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ..model import WALSH, Model
from ..variants import Variant


class Patch(NamedTuple):
    """A `Model` on a device."""

    coordinates: Tensor  # (4, V)
    regions: Tensor  # (8, 8)
    polynomials: Tensor  # (8, 32), see `_polynomials`
    eta: float
    delta: float
    variant: Variant
    spare: list[Tensor]

    @classmethod
    def of(cls, model: Model, upload: Callable[[np.ndarray], Tensor]) -> Self:
        arrays = model.coordinates(), model.regions, _polynomials()
        coordinates, regions, table = map(upload, arrays)
        return cls(coordinates, regions, table, model.eta, model.delta, model.variant, [])

    def workspace(self, size: int) -> Tensor:
        """The same uninitialised memory for one batch after another."""
        if not self.spare or len(self.spare[0]) < size:
            self.release_workspace()
            self.spare.append(self.coordinates.new_empty(size))
        return self.spare[0].narrow(0, 0, size)

    def release_workspace(self) -> None:
        self.spare.clear()


def _polynomials() -> np.ndarray:
    """From sector values to the coefficients of a junction and of its derivatives by each angle.

    The monomials of the angles a, b and c come in the order 1, a, b, c, ab, ac, bc, abc.
    """
    scaled = WALSH * [(2 / math.pi) ** subset.bit_count() for subset in range(8)]
    subsets = np.array([0, 1, 2, 4, 3, 5, 6, 7])
    tables = [scaled[:, subsets | plane] * (subsets & plane == 0) for plane in (0, 1, 2, 4)]
    return np.hstack(tables).astype(np.float32)


def planes_through(normals: Tensor, vertices: Tensor) -> Tensor:
    """(N, 3, 4) from unit normals (N, 3, 3) and the vertices (N, 3) that all three hold."""
    return torch.cat([normals, (normals * vertices.unsqueeze(1)).sum(2, keepdim=True)], dim=2)


def signed_distances(planes: Tensor, patch: Patch) -> Tensor:
    """d_l(v), (N, 3, V)."""
    return planes @ patch.coordinates


def heaviside(distances: Tensor, eta: float) -> Tensor:
    """H_η(d) = (1 + (2/π) arctan(d/η)) / 2."""
    return 0.5 + torch.atan(distances / eta) / math.pi


def indicators(sides: Tensor) -> Tensor:
    """u_j(v), (N, 8, V): for each sector, the product of H or 1 - H over the three planes."""
    first, second, third = torch.stack([1 - sides, sides], dim=2).unbind(1)
    upper = (third.unsqueeze(2) * second.unsqueeze(1)).flatten(1, 2)
    return (upper.unsqueeze(2) * first.unsqueeze(1)).flatten(1, 2)


def closed_form_values(sums: Tensor, sizes: Tensor, patch: Patch) -> Tensor:
    """c_j, (N, 8, K): each region's Σ u V over its Σ u, from the sums by sector."""
    return ((sums.mT @ patch.regions.T) / (sizes.mT @ patch.regions.T + patch.variant.ridge)).mT


def color_target(data: Tensor, consensus: Tensor, lambda_color: float) -> Tensor:
    """The data and colour terms add up to 1 + λ_C times the data term of this blend."""
    return (data + lambda_color * consensus) / (1 + lambda_color)


def junction(values: Tensor, sectors: Tensor) -> Tensor:
    """Σ_j u_j(v) c_j, (N, K, V)."""
    return values.mT @ sectors


def boundary_profile(distances: Tensor, delta: float) -> Tensor:
    """π δ H'_δ(d)."""
    return 1 / (1 + (distances / delta).square())


def boundary_map(distances: Tensor, delta: float) -> Tensor:
    """B_δ(v), (N, V): the profile at the nearest plane."""
    return boundary_profile(distances.abs().amin(dim=1), delta)


def data_term(data: Tensor, values: Tensor, sectors: Tensor, variant: Variant) -> Tensor:
    """(N,): the paper's Σ_j u_j |V - c_j|², or else |V - Σ_j u_j c_j|², summed over the voxels."""
    if variant.weighs_by_region:
        misfits = (data.unsqueeze(1) - values.unsqueeze(3)).square().sum(2)
        return (sectors * misfits).sum((1, 2))
    return (data - junction(values, sectors)).square().sum((1, 2))


def objective(
    planes: Tensor,
    values: Tensor,
    data: Tensor,
    consensus: Tensor,
    lambda_boundary: float,
    lambda_color: float,
    patch: Patch,
) -> Tensor:
    """(N,): what the refinement minimises. `gradients` holds its derivatives, written out.

    `consensus` (N, K + 1, V) is each patch's part of the global volume and boundary map.
    """
    colors, lines = consensus.split([data.shape[1], 1], dim=1)
    distances = signed_distances(planes, patch)
    sectors = indicators(heaviside(distances, patch.eta))
    boundary_term = (boundary_map(distances, patch.delta) - lines.squeeze(1)).square().sum(1)
    return (
        data_term(data, values, sectors, patch.variant)
        + lambda_boundary * boundary_term
        + lambda_color * data_term(colors, values, sectors, patch.variant)
    )
