"""The filter on local spectra, from matrix products and slices alone."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from ..spectra import HALF, NEIGHBOUR, NOISIEST, OVERLAP, SIDE, STRIDE


def filter_locally(
    values: Tensor, tables: Sequence[Tensor], transforms: Sequence[Sequence[Tensor]]
) -> Tensor:
    """The sum of the filtered blocks. The tensors are those of `LocalFilter` and `Transforms`."""
    per_noise, judges, per_threshold, kept, plain = tables
    forward, (back_z, back_y, back_x), pooling = transforms
    blocks = values.unfold(0, SIDE, STRIDE).unfold(1, SIDE, STRIDE).unfold(2, SIDE, STRIDE)
    spectra = _along_each_axis(forward, blocks).view(-1, HALF, SIDE, 2, SIDE)
    power = _along_each_axis(pooling, spectra.square().sum(3) * per_noise).view(-1, *kept.shape)
    first, others = power.split([1, HALF - 1], 1)
    power = torch.cat([first.lerp(first.flip(2, 3), NEIGHBOUR), others], 1)
    own_noise = (power.clamp_max(NOISIEST) * judges).sum((2, 3), keepdim=True)
    ratio = (power * per_threshold / own_noise.clamp_min(1)).clamp_min(1)
    spectra = spectra * (plain + kept * (1 - ratio**-2) * ratio**-0.25).unsqueeze(3)
    planes = back_y @ (spectra.view(-1, 2 * SIDE) @ back_x).view(-1, 2 * SIDE, SIDE)
    sums = (back_z @ planes.view(-1, SIDE, SIDE**2)).view(blocks.shape)
    for blocks_axis in range(3):  # each pass puts its axis last
        sums = _overlapped(sums.movedim((0, 3 - blocks_axis), (-2, -1)))
    return sums


def _along_each_axis(matrices: Sequence[Tensor], blocks: Tensor) -> Tensor:
    by_z, by_y, by_x = matrices
    planes = by_z @ blocks.reshape(-1, len(by_z), SIDE**2)
    return (by_y @ planes.view(-1, len(by_y), SIDE)).view(-1, len(by_x)) @ by_x


def _overlapped(blocks: Tensor) -> Tensor:
    """From (..., block, voxel) to (..., voxel), with each block's end added to the next's start."""
    starts = functional.pad(blocks.narrow(-1, 0, STRIDE), (0, 0, 0, 1))
    ends = functional.pad(blocks.narrow(-1, STRIDE, OVERLAP), (0, STRIDE - OVERLAP, 1, 0))
    return (starts + ends).flatten(-2).narrow(-1, 0, blocks.shape[-2] * STRIDE + OVERLAP)
