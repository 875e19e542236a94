"""Convolution with a sum of separable, even kernels, from slices alone."""

import torch
from torch import Tensor


def convolve(padded: Tensor, terms: list[list[list[float]]]) -> Tensor:
    """`padded` has the kernels' radius to spare on every side."""
    parts = []
    for term in terms:
        values = padded
        for axis, weights in enumerate(term):
            values = _along(values, axis, weights)
        parts.append(values)
    return torch.stack(parts).sum(0)


def _along(values: Tensor, axis: int, weights: list[float]) -> Tensor:
    radius = len(weights) - 1
    length = values.shape[axis] - 2 * radius
    total = values.narrow(axis, radius, length) * weights[0]
    for shift in range(-radius, radius + 1):
        if shift and weights[abs(shift)]:
            total.add_(values.narrow(axis, radius + shift, length), alpha=weights[abs(shift)])
    return total
