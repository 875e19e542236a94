"""Adam on the planes, with the values kept up to date in closed form."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from ..fits import GEOMETRY, PLANES, SECTORS, VERTEX, Columns, channels_in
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
        columns = Columns.of(channels_in(table.shape[1]))
        return cls(
            _part(table, PLANES).unflatten(1, (3, 4)),
            _part(table, VERTEX),
            _part(table, columns.values).unflatten(1, (SECTORS, -1)),
            table.select(1, columns.explained),
        )

    def table(self, data: Tensor) -> Tensor:
        """The rows of `Fits`."""
        columns = Columns.of(data.shape[1])
        parts = {
            PLANES.start: self.planes,
            VERTEX.start: self.vertices,
            columns.values.start: self.values,
            columns.means.start: data.mean(2),
            columns.variation: variation(data),
            columns.explained: self.explained,
        }
        return torch.cat([parts[start].reshape(len(data), -1) for start in sorted(parts)], dim=1)


def _part(table: Tensor, columns: slice) -> Tensor:
    return table.narrow(1, columns.start, columns.stop - columns.start)


def variation(data: Tensor) -> Tensor:
    """Summed about the first voxel, so that a constant patch has exactly 0."""
    differences = data - data.narrow(2, 0, 1)
    return (differences - differences.mean(2, keepdim=True)).square_().sum((1, 2))


def refine(
    data: Tensor, start: Junctions, patch: Patch, steps: list[list[float]], consensus: Tensor | None
) -> Junctions:
    """`consensus` (N, K + 1, V) holds each patch's part of the global volume and boundary map."""
    channels = data.shape[1]
    variant = patch.variant
    zero = data.mean(2, keepdim=True) * (not variant.zeroes_spare_sectors)
    planes = start.planes
    vertices = start.vertices
    values = start.values - zero.mT
    data = target = data - zero
    sweeper = Sweeper(patch, len(data), channels)
    moments = data.new_zeros(2, len(data), GEOMETRY.stop)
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
        if variant.weighs_by_region:
            sweeper.place(planes)
            values = closed_form_values(*sweeper.sector_sums(target), patch)
        else:  # on the residual, the closed form converges to least squares as it is repeated
            values = values + closed_form_values(sweep.sums, sweep.sizes, patch)
    sweep = sweeper.sweep(target, planes, values)
    error = sweeper.residual.square().sum((1, 2))
    if not variant.weighs_by_region:
        change = closed_form_values(sweep.sums, sweep.sizes, patch)
        values = values + change
        error = error - (change * sweep.sums).sum((1, 2))
    if consensus is not None:
        error = (data - sweeper.evaluate(values)[0]).square().sum((1, 2))
    return Junctions(planes, vertices, values + zero.mT, variation(data) - error)


def _constrained(gradient: Tensor, planes: Tensor, vertices: Tensor, patch: Patch) -> Tensor:
    """By the columns of the geometry: the planes, along the unit sphere, and the vertex."""
    normals = planes.narrow(2, 0, 3)
    by_normal, by_offset = gradient.split([3, 1], dim=2)
    by_vertex = torch.zeros_like(vertices)
    if patch.variant.shares_vertex:  # the chain rule through offset = normal · vertex
        by_vertex = (by_offset * normals).sum(1)
        by_normal = by_normal + by_offset * vertices.unsqueeze(1)
    by_normal = by_normal - (by_normal * normals).sum(2, keepdim=True) * normals
    return torch.cat([torch.cat([by_normal, by_offset], dim=2).flatten(1), by_vertex], dim=1)


def _adam(gradient: Tensor, moments: Tensor, count: int) -> Tensor:
    mean = moments.select(0, 0).lerp_(gradient, 1 - BETA_1) / (1 - BETA_1**count)
    square = moments.select(0, 1).lerp_(gradient.square(), 1 - BETA_2) / (1 - BETA_2**count)
    return mean / (square + ADAM_EPSILON**2).sqrt()


def _moved(planes: Tensor, vertices: Tensor, step: Tensor, patch: Patch) -> tuple[Tensor, Tensor]:
    plane_step = _part(step, PLANES)
    vertex_step = _part(step, VERTEX)
    normals, offsets = (planes - plane_step.unflatten(1, (3, 4))).split([3, 1], dim=2)
    normals = normals / normals.square().sum(2, keepdim=True).sqrt()
    vertices = vertices - vertex_step
    if patch.variant.shares_vertex:
        return planes_through(normals, vertices), vertices
    return torch.cat([normals, offsets], dim=2), vertices
