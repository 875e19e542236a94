"""Proximal gradient descent on ½|Ax - b|² with a prior, and conjugate gradients without one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import as_array
from ..core.boxes import Shape
from ..core.source import Source
from ..denoising.denoise import checked
from ..denoising.plan import FieldPlan
from ..errors import InputError
from ..execution.executor import Executor
from ..junctions.params import Params
from ..specimen.noise import NoiseSample

Map = Callable[[np.ndarray], np.ndarray]

#: One light junction update. An iterate holds little noise but many faint streaks, which the high
#: strength flattens; the lattice moves between iterations, so the stride can be wide.
PRIOR = Params(patch_size=7, stride=4, regions=8, refine_iterations=4, strength=10)


class Iterate(NamedTuple):
    """What `solve` gives for each iteration."""

    volume: np.ndarray  #: the estimate so far
    iteration: int  #: counted from 1
    update_norm: float  #: the norm of this iteration's change to the volume
    misfit: float  #: the norm of the difference between the volume's projection and the data


class Operator(NamedTuple):
    forward: Map
    adjoint: Map

    def norm_squared(self, shape: Shape) -> float:
        """|A|², by power iteration, from a start that holds both low and high frequencies."""
        vector = 1 + np.random.default_rng(0).standard_normal(shape, np.float32)
        estimate = 0.0
        for _ in range(50):
            vector = self.adjoint(self.forward(vector / np.float32(norm(vector))))
            before = estimate
            estimate = norm(vector)
            if not 0 < estimate < math.inf:
                raise InputError("the operator gives zero, NaN or inf for an ordinary volume")
            if estimate - before < 0.002 * estimate:
                break
        return 1.03 * estimate


def norm(values: np.ndarray) -> float:
    return math.sqrt(np.einsum("i,i", values.ravel(), values.ravel(), dtype=np.float64))


def solve(
    operator: Any,
    data: np.ndarray,
    shape: Shape | None = None,
    *,
    blend: float = 0.1,
    params: Params | None = None,
    iterations: int = 40,
    momentum: bool = True,
    nonnegative: bool = False,
    device: str = "auto",
    backend: str = "auto",
) -> Iterator[Iterate]:
    """Solve a linear inverse problem, with the field of junctions as its prior.

    This is the paper's proximal gradient method. Each iteration takes a gradient step toward the
    data, and then moves the volume a part of the way toward its field of junctions.

    Parameters
    ----------
    operator
        A ``(forward, adjoint)`` pair of functions on volumes, a `Projector`, or a SciPy
        ``LinearOperator`` or matrix on flattened volumes.
    data
        The measurements.
    shape
        The volume's. Only an operator on flattened volumes needs it.
    blend
        How far each iterate moves toward its junctions, from 0 to 1: the paper's 2λ/(1 + 2λ).
        About 0.05 suits clean data, and 0.3 suits noise that is as strong as the signal.
    params
        The settings of the junctions. By default they are light ones, with patches of 7.
    iterations
        How many are taken.
    momentum
        Whether each step carries on a part of the last, which converges sooner.
    nonnegative
        Whether to keep the volume from going below zero.
    device, backend
        Where the work is done, as for `denoise`.

    Returns
    -------
    iterator of Iterate
        One for each iteration. The work is done as you iterate, and the last one is the result.

    Raises
    ------
    InputError
        If the operator does not suit the data, or the data or an argument cannot be used.

    References
    ----------
    N. Moeini, N. Kim, J. Romberg and S. Fridovich-Keil, "3D Field of Junctions: A Noise-Robust,
    Training-Free Structural Prior for Volumetric Inverse Problems", arXiv:2603.02149 (2026).

    Examples
    --------
    >>> import numpy as np
    >>> from napari_foj3d import Projector, solve
    >>> cube = np.pad(np.ones((8, 8, 8)), 4)
    >>> projector = Projector(np.arange(0, 180, 20), cube.shape)
    >>> first, *_, last = solve(projector, projector.forward(cube), iterations=10)
    >>> last.misfit < 0.2 * first.misfit
    True
    """
    data = np.asarray(as_array(data), np.float32)
    if not np.isfinite(data).all():
        raise InputError("the measurements hold NaN or inf")
    if not 0 <= blend <= 1 or iterations < 1:
        raise InputError(
            f"blend must be from 0 to 1 and iterations 1 or more, not {blend} and {iterations}"
        )
    pair = _as_operator(operator, shape, data.shape)
    shape = pair.adjoint(data).shape
    prior = junction_prior(
        blend, PRIOR if params is None else checked(params), Executor(device, backend)
    )
    return proximal_gradient(
        pair, data, prior, 1 / pair.norm_squared(shape), iterations, momentum, nonnegative
    )


def _as_operator(operator: Any, shape: Shape | None, data_shape: Shape) -> Operator:
    if hasattr(operator, "forward"):
        operator = operator.forward, operator.adjoint
    elif hasattr(operator, "shape"):
        from scipy.sparse.linalg import aslinearoperator

        matrix = aslinearoperator(operator)
        if shape is None or matrix.shape != (math.prod(data_shape), math.prod(shape)):
            raise InputError(
                f"an operator of shape {matrix.shape} does not map a volume of shape {shape} "
                f"to {math.prod(data_shape)} measurements"
            )
        operator = (
            lambda x: matrix.matvec(x.ravel()).reshape(data_shape),
            lambda y: matrix.rmatvec(y.ravel()).reshape(shape),
        )
    if not (
        isinstance(operator, tuple | list) and len(operator) == 2 and all(map(callable, operator))
    ):
        raise InputError(
            "the operator must be a (forward, adjoint) pair, a Projector or a LinearOperator"
        )
    forward, adjoint = operator
    return Operator(
        lambda x: np.asarray(forward(x), np.float32), lambda y: np.asarray(adjoint(y), np.float32)
    )


def check_prior(params: Params) -> None:
    if params.method == "cell":
        raise InputError("the cell preset changes the contrast, so it cannot serve as a prior")


def junction_prior(
    blend: float, params: Params, executor: Executor, offset: Shape = (0, 0, 0)
) -> Map:
    """The proximal step x + a (R(x) - x). `offset` is where the volume lies in a larger one."""
    check_prior(params)
    phases = np.random.default_rng(0)
    backend = executor.main_backend()

    def step(volume: np.ndarray) -> np.ndarray:
        source = Source.of(volume)
        phase = tuple((phases.integers(params.stride, size=3) + offset).tolist())
        sample = NoiseSample.of(source, backend, may_be_padded=False)
        plan = replace(FieldPlan.of(sample, params, backend), phase=phase)
        field = source.restore(executor.gather(plan, source.read)["denoised"])
        field -= volume
        field *= blend
        return np.add(field, volume, out=field)

    return step if blend else lambda volume: volume


def proximal_gradient(
    operator: Operator,
    data: np.ndarray,
    prior: Map,
    step: float,
    iterations: int,
    momentum: bool,
    nonnegative: bool,
) -> Iterator[Iterate]:
    """From zero. The residual is extrapolated with the volume, so the misfit costs nothing more."""
    volume = ahead = np.zeros((), np.float32)
    residual = residual_ahead = -data
    for iteration in range(1, iterations + 1):
        ahead = prior(ahead - np.float32(step) * operator.adjoint(residual_ahead))
        latest = np.maximum(ahead, 0) if nonnegative else ahead
        latest_residual = operator.forward(latest) - data
        push = np.float32(momentum * (iteration - 1) / (iteration + 2))
        ahead = latest - volume
        update_norm = norm(ahead)
        ahead *= push
        ahead += latest
        residual_ahead = latest_residual + push * (latest_residual - residual)
        volume = latest
        residual = latest_residual
        yield Iterate(volume, iteration, update_norm, norm(residual))


def cgls(operator: Operator, data: np.ndarray, iterations: int) -> Iterator[Iterate]:
    """Least squares; stopping early is its only regularisation."""
    residual = data
    direction = operator.adjoint(data)
    volume = np.zeros_like(direction)
    slope = norm(direction) ** 2
    for iteration in range(1, iterations + 1):
        image = operator.forward(direction)
        length = slope / (norm(image) ** 2 or 1)
        volume = volume + length * direction
        residual = residual - length * image
        yield Iterate(volume, iteration, length * norm(direction), norm(residual))
        gradient = operator.adjoint(residual)
        before = slope
        slope = norm(gradient) ** 2
        direction = gradient + slope / (before or 1) * direction
