"""Adam on the planes, with the values kept up to date in closed form."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from ..model import ADAM_EPSILON, BETA_1, BETA_2
from .equations import Patch, closed_form_values, color_target, planes_through
from .gradients import Sweeper, boundary_gradient


class Junctions(NamedTuple):
    planes: Tensor  # (N, 3, 4)
    vertices: Tensor  # (N, 3)
    values: Tensor  # (N, 8, K)
    explained: Tensor  # (N,)

    @classmethod
    def from_table(cls, table: Tensor) -> Self:
        channels = (table.shape[1] - 17) // 9
        planes, vertices, values, _, explained = table.split(
            [12, 3, 8 * channels, channels + 1, 1], 1
        )
        return cls(
            planes.unflatten(1, (3, 4)),
            vertices,
            values.unflatten(1, (8, -1)),
            explained.squeeze(1),
        )

    def table(self, data: Tensor) -> Tensor:
        """The rows of `Fits`."""
        columns = *self[:3], data.mean(2), variation(data), self.explained
        return torch.cat([column.reshape(len(data), -1) for column in columns], dim=1)


def variation(data: Tensor) -> Tensor:
    """Summed about the first voxel, so that a constant patch has exactly 0."""
    differences = data - data.narrow(2, 0, 1)
    return (differences - differences.mean(2, keepdim=True)).square_().sum((1, 2))


def refine(
    data: Tensor, start: Junctions, patch: Patch, steps: list[list[float]], consensus: Tensor | None
) -> Junctions:
    """`consensus` (N, K + 1, V) holds each patch's part of the global volume and boundary map."""
    channels = data.shape[1]
    zero = data.mean(2, keepdim=True) * (not patch.paper)
    planes, vertices, values = start.planes, start.vertices, start.values - zero.mT
    data = target = data - zero
    sweeper = Sweeper(patch, len(data), channels)
    moments = data.new_zeros(len(data), 15), data.new_zeros(len(data), 15)
    for count, (length, lambda_b, lambda_c) in enumerate(steps, 1):
        if consensus is not None:
            target = color_target(data, consensus.narrow(1, 0, channels) - zero, lambda_c)
        sweep = sweeper.sweep(target, planes, values)
        gradient = sweep.gradient
        if consensus is not None and lambda_b:
            pull = boundary_gradient(planes, consensus.narrow(1, channels, 1), patch)
            gradient = gradient + lambda_b / (1 + lambda_c) * pull
        step = length * _adam(_constrained(gradient, planes, vertices, patch), moments, count)
        planes, vertices = _moved(planes, vertices, step, patch)
        if patch.paper:
            sweeper.place(planes)
            values = closed_form_values(*sweeper.sector_sums(target), patch)
        else:  # on the residual, the closed form converges to least squares as it is repeated
            values = values + closed_form_values(sweep.sums, sweep.sizes, patch)
    sweep = sweeper.sweep(target, planes, values)
    error = sweeper.residual.square().sum((1, 2))
    if not patch.paper:
        change = closed_form_values(sweep.sums, sweep.sizes, patch)
        values, error = values + change, error - (change * sweep.sums).sum((1, 2))
    if consensus is not None:
        error = (data - sweeper.evaluate(values)[0]).square().sum((1, 2))
    return Junctions(planes, vertices, values + zero.mT, variation(data) - error)


def _constrained(gradient: Tensor, planes: Tensor, vertices: Tensor, patch: Patch) -> Tensor:
    """(N, 15): the gradient by the planes, along the unit sphere, then by the vertex."""
    normals, (by_normal, by_offset) = planes.narrow(2, 0, 3), gradient.split([3, 1], dim=2)
    by_vertex = torch.zeros_like(vertices)
    if patch.paper:  # the chain rule through offset = normal · vertex
        by_vertex = (by_offset * normals).sum(1)
        by_normal = by_normal + by_offset * vertices.unsqueeze(1)
    by_normal = by_normal - (by_normal * normals).sum(2, keepdim=True) * normals
    return torch.cat([torch.cat([by_normal, by_offset], dim=2).flatten(1), by_vertex], dim=1)


def _adam(gradient: Tensor, moments: tuple[Tensor, Tensor], count: int) -> Tensor:
    mean = moments[0].lerp_(gradient, 1 - BETA_1) / (1 - BETA_1**count)
    square = moments[1].lerp_(gradient.square(), 1 - BETA_2) / (1 - BETA_2**count)
    return mean / (square + ADAM_EPSILON**2).sqrt()


def _moved(planes: Tensor, vertices: Tensor, step: Tensor, patch: Patch) -> tuple[Tensor, Tensor]:
    plane_step, vertex_step = step.split([12, 3], dim=1)
    normals, offsets = (planes - plane_step.unflatten(1, (3, 4))).split([3, 1], dim=2)
    normals, vertices = (
        normals / normals.square().sum(2, keepdim=True).sqrt(),
        vertices - vertex_step,
    )
    if patch.paper:
        return planes_through(normals, vertices), vertices
    return torch.cat([normals, offsets], dim=2), vertices
