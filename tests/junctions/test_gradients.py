"""The hand-written gradients of both back ends, against autograd on the paper's equations."""

import numba
import numpy as np
import pytest
import torch
from helpers import distance, white

from napari_foj3d import Params
from napari_foj3d.junctions.model import Model
from napari_foj3d.junctions.numba_backend import lanes, sweeps
from napari_foj3d.junctions.numba_backend.lanes import as_lanes, vectors
from napari_foj3d.junctions.torch_backend import equations as eq
from napari_foj3d.junctions.torch_backend.gradients import Sweeper, boundary_gradient

N = lanes.WIDTH
LAMBDA_B = 3.0
LAMBDA_C = 0.4


def problem(method, channels):
    model = Model.of(Params(method=method, eta=0.1, delta=0.2), (6, 7, 10))
    shapes = (N, 3, 4), (N, 8, channels), *[(N, channels, model.size)] * 2, (N, model.size)
    planes, values, data, colors, lines = (torch.tensor(white(s, i)) for i, s in enumerate(shapes))
    return (
        model,
        eq.Patch.of(model, torch.tensor),
        planes / 2,
        values,
        data,
        colors,
        lines.sigmoid(),
    )


def autograd(patch, planes, values, data, colors, lines):
    """The gradient of the whole objective, written as the paper writes it."""
    planes = planes.clone().requires_grad_()
    consensus = torch.cat([colors, lines[:, None]], dim=1)
    eq.objective(planes, values, data, consensus, LAMBDA_B, LAMBDA_C, patch).sum().backward()
    return planes.grad.numpy()


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("method", ["tuned", "paper"])
def test_torch_gradient(method, channels):
    _, patch, planes, values, data, colors, lines = problem(method, channels)
    target = eq.color_target(data, colors, LAMBDA_C)
    gradient = (1 + LAMBDA_C) * Sweeper(patch, N, channels).sweep(target, planes, values).gradient
    gradient += LAMBDA_B * boundary_gradient(planes, lines[:, None], patch)
    assert distance(gradient, autograd(patch, planes, values, data, colors, lines)) < 1e-4


@numba.njit
def fused_gradient(model, target, planes, values, lines, out):
    planes = as_lanes(planes)
    gradient = as_lanes(out)
    sums, sizes = vectors(8), vectors(8)
    sweeps.data_sweep(as_lanes(target), model, planes, as_lanes(values), sums, sizes, gradient)
    sweeps.boundary_sweep(as_lanes(lines), model, planes, LAMBDA_B / (1 + LAMBDA_C), gradient)


@pytest.mark.parametrize("method", ["tuned", "paper"])
def test_numba_gradient(method):
    model, patch, planes, values, data, colors, lines = problem(method, 1)
    inputs = eq.color_target(data, colors, LAMBDA_C), planes, values, lines
    out = np.zeros((12, N), np.float32)
    fused_gradient(model, *(tensor.reshape(N, -1).T.contiguous().numpy() for tensor in inputs), out)
    expected = autograd(patch, planes, values, data, colors, lines)
    assert distance((1 + LAMBDA_C) * out.T.reshape(N, 3, 4), expected) < 2e-3


def test_the_first_three_regions_are_the_papers():
    sides = torch.tensor([0.9, 0.3, 0.2]).view(1, 3, 1)
    u = eq.indicators(sides).flatten()
    assert u[[1, 2, 4]].tolist() == pytest.approx(
        [0.9 * 0.7 * 0.8, 0.1 * 0.3 * 0.8, 0.1 * 0.7 * 0.2]
    )
    regions = Model.of(Params.preset("paper"), (4, 4, 4)).regions
    assert np.array_equal(regions, np.diag([0, 1, 1, 0, 1, 0, 0, 0]))
