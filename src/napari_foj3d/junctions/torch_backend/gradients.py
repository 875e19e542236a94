"""The objective's derivatives by the planes, written out: autograd takes several times as long."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .equations import Patch, boundary_profile, signed_distances


class Sweep(NamedTuple):
    gradient: Tensor  # (N, 3, 4)
    sums: Tensor  # (N, 8, K) of the residual, by sector
    sizes: Tensor  # (N, 8, 1)
    residual: Tensor  # (N, K, V)


def monomials(sides: Tensor) -> Tensor:
    """(N, 8, V): the products of h = 2H - 1 (N, 3, V) over each subset of the planes."""
    first, second, third = sides.unbind(1)
    both = first * second
    lower = torch.ones_like(first), first, second, both
    return torch.stack([*lower, third, first * third, second * third, both * third], dim=1)


def soft_sides(distances: Tensor, eta: float) -> Tensor:
    """h = 2 H_η - 1."""
    return (distances / eta).atan_().mul_(2 / math.pi)


def polynomials(values: Tensor, patch: Patch) -> Tensor:
    """(N, 4K, 8): the coefficients of the junction and of its derivatives by each h."""
    a = values.mT @ patch.walsh
    derivatives = []
    for bit in 1, 2, 4:
        with_h = a.unflatten(2, (-1, 2, bit)).select(3, 1)
        derivatives.append(torch.stack([with_h, torch.zeros_like(with_h)], dim=3).flatten(2))
    return torch.cat([a, *derivatives], dim=1)


def data_sweep(data: Tensor, planes: Tensor, values: Tensor, patch: Patch) -> Sweep:
    """One pass over `data` (N, K, V) for the data term's gradient and the residual's sums.

    The paper's term is Σ u (V - c)² = V² - 2V Σ u c + Σ u c²; the tuned one is (V - Σ u c)².
    """
    distances = signed_distances(planes, patch)
    basis = monomials(soft_sides(distances, patch.eta))
    fit = (polynomials(values, patch) @ basis).unflatten(1, (4, -1))
    residual = data - fit.select(1, 0)
    pull = fit.narrow(1, 1, 3).mul_((data if patch.paper else residual).unsqueeze(1))
    pull = pull.squeeze(2) if data.shape[1] == 1 else pull.sum(2)
    if patch.paper:
        squares = values.square().sum(2, keepdim=True)
        pull = pull - 0.5 * (polynomials(squares, patch).narrow(1, 1, 3) @ basis)
    pull = distances.square_().add_(patch.eta**2).reciprocal_().mul_(pull)
    gradient = (pull @ patch.coordinates.T) * (-4 * patch.eta / math.pi)
    sums, sizes = (residual @ basis.mT).mT, basis.sum(2, keepdim=True)
    return Sweep(gradient, patch.walsh @ sums, patch.walsh @ sizes, residual)


def boundary_gradient(planes: Tensor, consensus: Tensor, patch: Patch) -> Tensor:
    """(N, 3, 4): the derivative of Σ (B - consensus)², which moves the nearest plane alone."""
    distances = signed_distances(planes, patch)
    line = boundary_profile(distances, patch.delta)
    nearest = distances.abs().argmin(dim=1, keepdim=True)
    is_nearest = nearest == torch.arange(3, device=planes.device).unsqueeze(1)
    pull = (line - consensus) * line.square() * distances * is_nearest
    return (pull @ patch.coordinates.T) * (-4 / patch.delta**2)
