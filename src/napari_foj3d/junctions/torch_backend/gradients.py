"""The objective's derivatives by the planes, written out: autograd takes several times as long.

A junction is a polynomial in the three angles arctan(d/η). One product of its coefficients with
the angles' eight monomials gives its value and its three derivatives at every voxel.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .equations import Patch, boundary_profile, signed_distances


class VoxelSweep(NamedTuple):
    gradient: Tensor  # (N, 3, 4)
    sums: Tensor  # (N, 8, K) of the residual, by sector
    sizes: Tensor  # (N, 8, 1)


class Sweeper:
    """Passes over one batch. All large tensors are made once and then written in place."""

    def __init__(self, patch: Patch, count: int, channels: int) -> None:
        self.patch = patch
        voxels = patch.coordinates.shape[1]
        rows = [3, 8, 4 * channels, channels + 1]
        memory = patch.workspace(sum(rows) * count * voxels).view(-1, count, voxels)
        self.distances, self.monomials, fit, self.weights = memory.split(rows)
        self.fit = fit.view(count, -1, voxels)
        self.monomials.select(0, 0).fill_(1)
        self.weights.select(0, channels).fill_(1)
        #: (N, K, V), as the last `sweep` left it.
        self.residual = self.weights.narrow(0, 0, channels).transpose(0, 1)

    def place(self, planes: Tensor, tie: float | None = None) -> None:
        """Set the planes: with soft sides, or with hard ones that break ties at `tie`."""
        rows = (planes / self.patch.eta).transpose(0, 1).flatten(0, 1)
        torch.mm(rows, self.patch.coordinates, out=self.distances.flatten(0, 1))
        _, angles, pairs, triple = self.monomials.split([1, 3, 3, 1])
        if tie is None:
            torch.atan(self.distances, out=angles)
        else:
            torch.sub(self.distances, tie / self.patch.eta, out=angles).sign_().mul_(math.pi / 2)
        first, second, third = angles.split(1)
        torch.mul(first, second, out=pairs.narrow(0, 0, 1))
        torch.mul(angles.narrow(0, 0, 2), third, out=pairs.narrow(0, 1, 2))
        torch.mul(pairs.narrow(0, 0, 1), third, out=triple)

    def evaluate(self, values: Tensor) -> tuple[Tensor, Tensor]:
        """The junction (N, K, V), and its derivatives by the three angles (N, 3, K, V)."""
        torch.bmm(self._coefficients(values), self.monomials.transpose(0, 1), out=self.fit)
        fit = self.fit.unflatten(1, (4, -1))
        return fit.select(1, 0), fit.narrow(1, 1, 3)

    def sector_sums(self, data: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Σ u_j V (N, 8, K) of `data` or else of the residual, and Σ u_j (N, 8, 1)."""
        if data is not None:
            torch.add(data, 0, out=self.residual)
        moments = self.weights.transpose(0, 1) @ self.monomials.permute(1, 2, 0)
        sums, sizes = (moments @ self.patch.polynomials.narrow(1, 0, 8).T).mT.split(
            len(self.weights) - 1, 2
        )
        return sums, sizes

    def sweep(self, data: Tensor, planes: Tensor, values: Tensor) -> VoxelSweep:
        """One pass over `data` (N, K, V) for the data term's gradient and the residual's sums.

        The paper's term is Σ u (V - c)² = V² - 2V Σ u c + Σ u c²; the tuned one is (V - Σ u c)².
        """
        self.place(planes)
        fit, slopes = self.evaluate(values)
        torch.sub(data, fit, out=self.residual)
        by_region = self.patch.variant.weighs_by_region
        pull = slopes.mul_((data if by_region else self.residual).unsqueeze(1))
        pull = pull.squeeze(2) if data.shape[1] == 1 else pull.sum(2)
        if by_region:
            squares = self._coefficients(values.square().sum(2, keepdim=True)).narrow(1, 1, 3)
            pull.baddbmm_(squares, self.monomials.transpose(0, 1), alpha=-0.5)
        torch.addcmul(planes.new_ones(()), self.distances, self.distances, out=self.distances)
        torch.div(pull.transpose(0, 1), self.distances, out=self.distances)
        gradient = (self.patch.coordinates @ self.distances.flatten(0, 1).T).unflatten(1, (3, -1))
        return VoxelSweep(gradient.permute(2, 1, 0) * (-2 / self.patch.eta), *self.sector_sums())

    def _coefficients(self, values: Tensor) -> Tensor:
        """(N, 4K, 8)."""
        return (
            (values.mT @ self.patch.polynomials).unflatten(2, (4, 8)).transpose(1, 2).flatten(1, 2)
        )


def boundary_gradient(planes: Tensor, consensus: Tensor, patch: Patch) -> Tensor:
    """(N, 3, 4): the derivative of Σ (B - consensus)², which moves the nearest plane alone."""
    distances = signed_distances(planes, patch)
    line = boundary_profile(distances, patch.delta)
    first, second, third = distances.abs().unbind(1)
    first_wins = first <= torch.minimum(second, third)
    first_loses = first_wins.logical_not()
    wins = first_wins, first_loses * (second <= third), first_loses * (second > third)
    pull = (line - consensus) * line.square() * distances * torch.stack(wins, dim=1)
    return (pull @ patch.coordinates.T) * (-4 / patch.delta**2)
