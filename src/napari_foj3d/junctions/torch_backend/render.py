"""Each patch's share of the denoised volume and of the boundary map."""

import math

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
from .gradients import Sweeper


def render_patches(planes: Tensor, values: Tensor, patch: Patch) -> Tensor:
    """(N, K + 1, V): the junctions, then their boundaries."""
    distances = signed_distances(planes, patch)
    if patch.variant.draws_nearest_plane:
        volume = junction(values, indicators(heaviside(distances, patch.eta)))
        return torch.cat([volume, boundary_map(distances, patch.delta).unsqueeze(1)], dim=1)
    sweeper = Sweeper(patch, len(planes), values.shape[2])
    sweeper.place(planes)
    volume, slopes = sweeper.evaluate(values)
    # Each plane's line is weighted by the step across it; those of opposed planes cancel.
    lines = math.pi * slopes * boundary_profile(distances, patch.delta).unsqueeze(2)
    vectors = (planes.narrow(2, 0, 3).mT @ lines.flatten(2)).reshape(
        len(planes), -1, volume.shape[2]
    )
    return torch.cat([volume, vectors.square().sum(1, keepdim=True).sqrt()], dim=1)
