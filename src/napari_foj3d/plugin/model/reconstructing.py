"""A reconstruction as tasks: first it is checked and measured, and then it is run."""

from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from ...inverse.problem import Problem, Stack
from ...inverse.recipe import Recipe, parse_views
from ...inverse.reconstruction import Progress, run
from ...io.volume import Volume
from ...jobs.tilt_files import NO_ALIGNMENT, TiltFiles
from ...junctions.params import Params
from .contrast import Limits, contrast, is_density_dark
from .destination import Destination, Filled, Opened
from .engine import Engine
from .state import Reconstructing

PRODUCT = "reconstruction"


@dataclass(frozen=True)
class Iterated:
    progress: Progress
    limits: Limits | None
    is_density_dark: bool


def recipe_of(options: Reconstructing, prior: Params) -> Recipe:
    return Recipe(
        method=options.method,
        thickness=options.thickness or None,
        source_distance=options.source_distance or None,
        binning=options.binning,
        iterations=options.iterations or None,
        strength=options.strength,
        detail=options.detail,
        nonnegative=options.nonnegative,
        subtract_background=options.subtract_background,
        params=prior,
        exclude=parse_views(options.exclude),
        skip=tuple(sorted(options.skip)),
    )


def stack_of(options: Reconstructing, views: Volume, path: Path | None) -> Stack:
    """An empty field for the alignment means none, whatever lies beside the stack."""
    angles = _named_file(options.angles)
    alignment = _named_file(options.alignment)
    axis = options.tilt_axis.strip(" °") or None
    files = TiltFiles(views, path)
    return files.read(angles, alignment or NO_ALIGNMENT, axis, options.invert_angles)


def _named_file(typed: Path | None) -> Path | None:
    path = typed and typed.expanduser()
    return path if path and not path.is_dir() else None


class Stopping(Event):
    """Follows the stop of whichever task has the problem, first to prepare and then to run it."""

    def __init__(self, stop: Event) -> None:
        super().__init__()
        self.followed = stop

    def is_set(self) -> bool:
        return self.followed.is_set()


def prepare(
    stack: Stack, recipe: Recipe, engine: Engine, stop: Event
) -> Generator[Problem, None, None]:
    yield Problem(stack, recipe, engine.compute(Stopping(stop)))


def iterate(
    problem: Problem, destination: Destination, stop: Event
) -> Generator[Opened | Iterated | Filled, None, None]:
    assert isinstance(problem.compute.stop, Stopping)
    problem.compute.stop.followed = stop
    with destination.opened() as arrays:
        yield Opened(arrays)
        volume = arrays[PRODUCT]
        for progress in run(problem, volume, live=True):
            middle = volume[len(volume) // 2]
            filled = middle[middle != 0]
            yield Iterated(progress, contrast(filled), is_density_dark(filled))
        yield Filled()
