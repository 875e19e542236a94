"""Convolution along one axis with an even kernel."""

import triton
import triton.language as tl
from triton.language import tensor as Tensor


@triton.jit(do_not_specialize=["count", "weights", "radius", "margin", "length", "stride"])
def convolve_along(
    result: Tensor,
    count: int,
    source: Tensor,
    weights: Tensor,
    radius: int,
    margin: int,
    length: int,
    stride: int,
    ADD: tl.constexpr,
    N: tl.constexpr,
) -> None:
    """The axis has `length` voxels in `result`, `stride` apart, and `margin` more at each end in
    `source`. The weights beyond `radius` are zero."""
    voxels = tl.program_id(0).to(tl.int64) * N + tl.arange(0, N)
    inside = voxels < count
    centres = source + voxels + (2 * (voxels // (length * stride)) + 1) * margin * stride
    sums = tl.load(weights) * tl.load(centres, inside)
    for shift in range(1, radius + 1):
        pair = tl.load(centres - shift * stride, inside) + tl.load(centres + shift * stride, inside)
        sums += tl.load(weights + shift) * pair
    if ADD:
        sums += tl.load(result + voxels, inside)
    tl.store(result + voxels, sums, inside)
