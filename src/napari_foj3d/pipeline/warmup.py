"""A tiny run through every stage: it compiles numba's kernels, and tries out a GPU."""

import numpy as np

from ..junctions.backend import Backend
from ..junctions.lattice import whole
from ..junctions.params import Params
from .planner import Planner
from .source import Source


def exercise(backend: Backend, params: Params | None = None) -> None:
    source = Source.of(np.random.default_rng(0).normal(size=(12, 12, 12)))
    plan = Planner(source, backend).plan(params or Params(detail=1), backend)
    tile = plan.denoise(source.read, whole(source.shape), backend)
    backend.convolve(tile.boundaries, np.ones((1, 3, 2), np.float32), tile.box)
