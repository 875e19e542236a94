"""A reconstruction as tasks: first it is checked and measured, and then it is run."""

from collections.abc import Generator
from dataclasses import dataclass
from threading import Event

import numpy as np

from ...inverse.api import Progress, Recipe, Reconstruction
from ...pipeline.source import Array
from .contrast import Limits, contrast, is_density_dark
from .destination import Destination, Filled, Opened
from .engine import Engine
from .state import Reconstructing, Tuning

PRODUCT = "reconstruction"


@dataclass(frozen=True)
class Iterated:
    progress: Progress
    limits: Limits | None
    is_density_dark: bool


def recipe_of(options: Reconstructing, prior: Tuning) -> Recipe:
    return Recipe(
        method=options.method,
        thickness=options.thickness or None,
        source_distance=options.source_distance or None,
        binning=prior.binning,
        iterations=options.iterations or None,
        strength=options.strength,
        nonnegative=options.nonnegative,
        subtract_background=options.subtract_background,
        params=prior.params,
    )


def prepare(
    projections: Array, angles: np.ndarray, recipe: Recipe, engine: Engine, stop: Event
) -> Generator[Reconstruction, None, None]:
    yield Reconstruction(projections, angles, recipe, engine.compute(stop))


def iterate(
    job: Reconstruction, destination: Destination, engine: Engine, stop: Event
) -> Generator[Opened | Iterated | Filled, None, None]:
    job.compute = engine.compute(stop)
    with destination.opened() as arrays:
        yield Opened(arrays)
        volume = arrays[PRODUCT]
        for progress in job.run(volume, live=True):
            middle = volume[len(volume) // 2]
            filled = middle[middle != 0]
            yield Iterated(progress, contrast(filled), is_density_dark(filled))
        yield Filled()
