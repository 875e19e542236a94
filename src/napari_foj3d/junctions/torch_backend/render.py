"""Each patch's share of the denoised volume and of the boundary map."""

import torch
from torch import Tensor

from .equations import (
    Patch,
    boundary_map,
    boundary_profile,
    heaviside,
    indicators,
    junction,
    signed_distances,
)
from .gradients import monomials, polynomials, soft_sides


def render_patches(planes: Tensor, values: Tensor, patch: Patch) -> Tensor:
    """(N, K + 1, V): the junctions, then their boundaries."""
    distances = signed_distances(planes, patch)
    if patch.paper:
        volume = junction(values, indicators(heaviside(distances, patch.eta)))
        return torch.cat([volume, boundary_map(distances, patch.delta).unsqueeze(1)], dim=1)
    fit = polynomials(values, patch) @ monomials(soft_sides(distances, patch.eta))
    volume, contrasts = fit.unflatten(1, (4, -1)).split([1, 3], dim=1)
    # Each plane's line is weighted by the step across it; those of opposed planes cancel.
    lines = 2 * contrasts * boundary_profile(distances, patch.delta).unsqueeze(2)
    vectors = (planes.narrow(2, 0, 3).mT @ lines.flatten(2)).reshape(len(planes), -1, fit.shape[2])
    return torch.cat([volume.squeeze(1), vectors.square().sum(1, keepdim=True).sqrt()], dim=1)
