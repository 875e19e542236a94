"""A tiny run through every stage: it compiles the kernels, and shows what a device makes of it."""

import numpy as np

from ..junctions.backend import Backend
from ..junctions.lattice import whole
from ..junctions.params import Params
from .field_plan import FieldPlan
from .planner import Planner
from .source import Source


def noisy_shells(side: int) -> np.ndarray:
    """A cube of nested spherical shells in white noise."""
    z, y, x = np.ogrid[:side, :side, :side]
    shells = np.sqrt(z**2 + y**2 + x**2) % 12 < 5
    return shells + 0.3 * np.random.default_rng(0).standard_normal(shells.shape, np.float32)


def run_every_stage(backend: Backend, params: Params | None = None) -> list[np.ndarray]:
    """Gives a result of each of the back end's methods."""
    source = Source.of(noisy_shells(16))
    plan = FieldPlan.of(Planner(source, backend).survey, params or Params(detail=1), backend)
    box = whole(source.shape)
    block = plan.read(source.read, box)
    fits = plan.fit(block, box, plan.origins(box), backend)
    tile = plan.finish(block, fits, box, backend)
    return [
        tile.denoised,
        tile.boundaries,
        backend.superpose(fits, fits.values, plan.field.model, source.shape),
        backend.convolve(block.values[0], np.ones((1, 3, 2), np.float32), box),
    ]
