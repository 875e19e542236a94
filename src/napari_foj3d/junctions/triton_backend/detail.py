"""The detail stage, for the N blocks of one program. A smaller block is padded to 8 × 8 × 8."""

import triton
import triton.language as tl
from triton.language import tensor as Tensor

from .. import detail
from .equations import total

SIDE = tl.constexpr(detail.BLOCK)
SIZE = tl.constexpr(detail.BLOCK**3)
MOST_POWER = tl.constexpr(detail.MOST_POWER)
QUIETEST = tl.constexpr(detail.QUIETEST)
CAP = tl.constexpr(detail.CAP)
CAPPED_MEAN = tl.constexpr(detail.CAPPED_MEAN)
FLOOR_FIT = tl.constexpr(detail.FLOOR_FIT)
FLOOR_DATA = tl.constexpr(detail.FLOOR_DATA)
FLOOR_POOLED = tl.constexpr(detail.FLOOR_POOLED)
FLOOR_BLOCK = tl.constexpr(detail.FLOOR_BLOCK)
BUSY_BLOCK = tl.constexpr(detail.BUSY_BLOCK)


@triton.jit(do_not_specialize=["count", "cover"])
def detail_correction(
    starts: Tensor,
    count: int,
    data: Tensor,
    smooth: Tensor,
    steps: Tensor,
    cosines: Tensor,
    pooling: Tensor,
    windows: Tensor,
    noises: Tensor,
    lows: Tensor,
    keep_odds: Tensor,
    restore_odds: Tensor,
    amount: float,
    corrections: Tensor,
    cover: Tensor,
    N: tl.constexpr,
) -> None:
    """Add each block's windowed correction of `smooth`, and its window, which is 0 in padding."""
    numbers = tl.program_id(0) * N + tl.arange(0, N)[:, None]
    voxels = tl.arange(0, SIZE)[None, :]
    indices = tl.load(starts + tl.minimum(numbers, count - 1)) + tl.load(steps + voxels)
    window = tl.load(windows + voxels)
    noise = tl.load(noises + voxels)
    inside = window > 0
    size = total(inside.to(tl.float32), 1)

    fitted = tl.load(smooth + indices)
    mean = total(tl.where(inside, fitted, 0.0), 1) / size  # it says nothing about structure
    observed = _along_each_axis(cosines, tl.load(data + indices) - mean, False)
    fitted = _along_each_axis(cosines, fitted - mean, False)
    residual = _power(observed - fitted, noise)
    level = tl.maximum(total(tl.minimum(residual, CAP), 1) / (size * CAPPED_MEAN), QUIETEST)
    residual = residual / level
    fit = _power(fitted, noise) / level
    busy = total(fitted * fitted, 1) / (total(noise, 1) * level)
    busy = tl.minimum(busy, MOST_POWER)

    keep = tl.load(keep_odds + voxels) * (_along_each_axis(pooling, fit, False) + FLOOR_POOLED)
    keep /= (busy + BUSY_BLOCK) * (busy + BUSY_BLOCK)
    low = total(residual * tl.load(lows + voxels), 1)
    missed = _along_each_axis(pooling, residual, False) * low
    restore = tl.sqrt((fit + FLOOR_FIT) * (_power(observed, noise) / level + FLOOR_DATA))
    restore *= tl.load(restore_odds + voxels) * missed * missed
    restore *= tl.sqrt(tl.sqrt(busy + FLOOR_BLOCK))

    kept = fitted * (1 - amount / (1 + keep))
    change = kept + (observed - kept) * (restore / (1 + restore)) - fitted
    counts = (numbers < count) & inside
    tl.atomic_add(
        corrections + indices, window * _along_each_axis(cosines, change, True), counts, "relaxed"
    )
    tl.atomic_add(cover + indices, tl.broadcast_to(window, (N, SIZE)), counts, "relaxed")


@triton.jit
def _power(coefficients: Tensor, noise: Tensor) -> Tensor:
    return tl.minimum(coefficients * coefficients / tl.maximum(noise, 1e-30), MOST_POWER)


@triton.jit
def _along_each_axis(matrices: Tensor, values: Tensor, TRANSPOSED: tl.constexpr) -> Tensor:
    """With `tl.gather`. After a `tl.reshape`, the compiler gives every thread all of the voxels."""
    voxels = tl.broadcast_to(tl.arange(0, SIZE)[None, :], values.shape)
    entries = tl.broadcast_to(tl.arange(0, SIDE * SIDE)[None, :], (values.shape[0], SIDE * SIDE))
    stride = tl.full((), SIZE, tl.int32)
    for axis in range(3):
        stride //= SIDE
        matrix = tl.load(matrices + axis * SIDE * SIDE + entries)
        own = voxels // stride % SIDE
        sums = tl.zeros_like(values)
        for other in range(SIDE):
            entry = SIDE * other + own if TRANSPOSED else SIDE * own + other
            neighbours = tl.gather(values, voxels + (other - own) * stride, 1)
            sums += tl.gather(matrix, entry, 1) * neighbours
        values = sums
    return values
