"""A tiny run through every stage: it compiles numba's kernels, and tries out a GPU."""

import numpy as np

from ..junctions.backend import Backend
from ..junctions.lattice import whole
from ..junctions.params import Params
from .plan import Plan
from .source import Source
from .survey import Survey


def exercise(backend: Backend, params: Params | None = None) -> None:
    source = Source.of(np.random.default_rng(0).normal(size=(12, 12, 12)))
    plan = Plan.of(Survey(source, backend), params or Params(detail=1), backend)
    box = whole(source.shape)
    plan.denoise(source.read(box), box, backend)
