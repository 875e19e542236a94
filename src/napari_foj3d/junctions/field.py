"""The field of junctions on one block: fit every patch, then shrink and average them."""

from typing import NamedTuple, Self

import numpy as np

from .backend import Backend
from .model import FAR, Fits, Model, Shape, schedule
from .params import Params

#: The most times that the global maps are rebuilt. Each time reaches one patch further, so this
#: bounds a tile's halo; further refinement steps share the maps.
MOST_ROUNDS = 3
#: What a junction explains in noise: against the 20th percentile of all patches, and at most
#: against the variance that they leave. benchmarks/fit_field.py fits all of these again.
NOISE_ENERGY, NOISE_CAP = 1.5, 42
#: A patch weighs less by this power of its misfit, which counts from this share of the usual one.
WEIGHT_POWER, LEAST_MISFIT = 5, 0.5


class Levels(NamedTuple):
    """What noise and structure look like in one volume, in the unit of its blocks."""

    threshold: float = 0.0  # the energy that a junction explains in noise alone
    gate: float = -np.inf  # a search that explains less ends up flat, and is not refined
    residual: float = 1.0  # a typical patch's unexplained energy
    contrast: float = 1.0  # the step across a boundary that counts as strong

    @classmethod
    def measure(
        cls, searched: Fits, refined: Fits, model: Model, noise_energy: float | None = None
    ) -> Self:
        """From a sample of patches, before and after refinement.

        `noise_energy` sets the threshold against the 20th percentile of the explained energy, for
        data whose noise is far from white.
        """
        energy = refined.explained
        if not (energy > 0).any():
            return cls()
        residual = max(
            float(np.median(refined.variation - energy)), 1e-4 * np.median(energy), 1e-20
        )
        quiet = float(np.percentile(energy[energy > 0], 20))
        if noise_energy is None:
            # The percentile follows correlated noise; the cap spares clean and crowded volumes.
            threshold = min(NOISE_ENERGY * quiet, NOISE_CAP * residual / model.size)
        else:
            threshold = noise_energy * quiet
        gain = shrinkage(energy, threshold)
        gate = -np.inf
        if gain.any() and not model.paper:
            lost = np.quantile(searched.explained, 0.03, weights=gain, method="inverted_cdf")
            gate = min(float(lost), threshold)
        strong = max(float(np.percentile(gain**2 * energy, 98)), 4 * threshold)
        return cls(threshold, gate, float(residual), float(2 * np.sqrt(strong / model.size)))


def consistency_rounds(params: Params) -> int:
    coupled = params.lambda_boundary or params.lambda_color
    return min(params.refine_iterations, MOST_ROUNDS) if coupled else 0


def fit(
    backend: Backend, block: np.ndarray, origins: np.ndarray, params: Params, model: Model,
    levels: Levels,
) -> Fits:  # fmt: skip
    """Search and refine. With consistency terms, the patches must cover the block."""
    fits = backend.search(block, origins, model, params.init_iterations)
    constant = fits.variation <= 0
    fits.table[constant, :15] = (0, 0, 1, FAR) * 3 + (0, 0, 0)
    fits.explained[constant] = 0
    fits.values[constant] = fits.means[constant, None]
    active = np.flatnonzero(~constant & (fits.explained > levels.gate))
    rounds, consensus = consistency_rounds(params), None
    for steps in np.array_split(schedule(params), max(rounds, 1)):
        if rounds:
            plain, weights = model._replace(paper=True), np.ones(len(fits), np.float32)
            consensus = backend.average(fits, fits.values, weights, plain, block.shape[1:])
        fits.table[active] = backend.refine(block, fits[active], model, steps, consensus).table
    return fits


def shrinkage(explained: np.ndarray, threshold: float) -> np.ndarray:
    """The share of its contrast that a junction keeps: none at the threshold, soon nearly all."""
    if threshold <= 0:
        return np.ones_like(explained)
    return 1 - np.square(np.square(threshold / np.maximum(explained, threshold)))


def shrunk_values(fits: Fits, params: Params, levels: Levels) -> np.ndarray:
    gain = shrinkage(fits.explained, params.strength * levels.threshold)
    means = fits.means[:, None]
    return means + gain[:, None, None] * (fits.values - means)


def average(
    backend: Backend, fits: Fits, shape: Shape, params: Params, model: Model, levels: Levels
) -> np.ndarray:
    """(K + 1, *shape): the shrunk junctions' volume, then the steps across their planes."""
    weights = np.ones(len(fits), np.float32)
    if not model.paper:  # a patch that its junction explains poorly yields to its neighbours
        misfits = (fits.variation - fits.explained) / levels.residual
        weights /= np.clip(misfits, LEAST_MISFIT, 50) ** WEIGHT_POWER
    return backend.average(fits, shrunk_values(fits, params, levels), weights, model, shape)


def render(
    backend: Backend, fits: Fits, shape: Shape, params: Params, model: Model, levels: Levels
) -> tuple[np.ndarray, np.ndarray]:
    """The denoised volume (K, *shape), and the boundary map in 0..1."""
    maps = average(backend, fits, shape, params, model, levels)
    steps = maps[-1]
    if not model.paper:  # fade the steps that noise alone could make, without changing their order
        square = steps * steps
        steps = np.tanh(
            steps * square / (square + levels.threshold / model.size + 1e-30) / levels.contrast
        )
    return maps[:-1], np.clip(steps, 0, 1)
