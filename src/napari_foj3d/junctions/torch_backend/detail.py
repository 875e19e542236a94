"""The detail stage on a batch of blocks."""

import torch
from torch import Tensor

from .. import detail
from ..detail import Blocks


def detail_correction(data: Tensor, smooth: Tensor, blocks: Blocks) -> Tensor:
    """What to add to each block of `smooth` (N, V). The tables of `blocks` are tensors here."""
    cosines = torch.as_tensor(blocks.cosines)
    pooling = torch.as_tensor(blocks.pooling)
    noise = torch.as_tensor(blocks.noise)
    low = torch.as_tensor(blocks.low)
    keep_odds = torch.as_tensor(blocks.keep_odds)
    restore_odds = torch.as_tensor(blocks.restore_odds)

    def along_each_axis(matrices: Tensor, values: Tensor) -> Tensor:
        for matrix, n in reversed(list(zip(matrices, blocks.shape, strict=True))):
            values = matrix.narrow(0, 0, n).narrow(1, 0, n) @ values.reshape(len(data), -1, n).mT
        return values.flatten(1)

    def power(coefficients: Tensor) -> Tensor:
        return (coefficients.square() / noise).clamp_max(detail.MOST_POWER)

    mean = smooth.mean(1, keepdim=True)  # a block's mean level says nothing about structure
    observed = along_each_axis(cosines, data - mean)
    fitted = along_each_axis(cosines, smooth - mean)
    residual = power(observed - fitted)
    level = residual.clamp_max(detail.CAP).mean(1, keepdim=True) / detail.CAPPED_MEAN
    level = level.clamp_min(detail.QUIETEST)
    residual = residual / level
    fit = power(fitted) / level
    busy = fitted.square().sum(1, keepdim=True) / (noise.sum() * level)
    busy = busy.clamp_max(detail.MOST_POWER)

    keep = keep_odds * (along_each_axis(pooling, fit) + detail.FLOOR_POOLED)
    keep = keep / (busy + detail.BUSY_BLOCK).square()
    restore = ((fit + detail.FLOOR_FIT) * (power(observed) / level + detail.FLOOR_DATA)).sqrt()
    restore = restore * restore_odds * along_each_axis(pooling, residual).square()
    restore = restore * (residual * low).sum(1, keepdim=True).square()
    restore = restore * (busy + detail.FLOOR_BLOCK) ** 0.25

    kept = fitted * (1 - blocks.amount / (1 + keep))
    return along_each_axis(
        cosines.mT, kept + (observed - kept) * (restore / (1 + restore)) - fitted
    )
