"""The full run as a task, and the forecast of what it will take."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from threading import Event

import numpy as np

from ...junctions.backend import Backend
from ...junctions.lattice import Box, shape_of
from ...junctions.params import Params
from ...pipeline.cell.survey import NO_SPECIMEN
from ...pipeline.plan import Plan
from ...pipeline.planner import Planner
from ...pipeline.run import Compute
from ...pipeline.tiles import format_bytes, nearest_first
from .contrast import Limits, contrast_with_headroom, is_density_dark
from .destination import Destination, Filled, Opened
from .engine import Engine
from .selection import Selection
from .words import duration, sentence

PRODUCTS = "denoised", "boundaries"


@dataclass(frozen=True)
class Began:
    """The volume has been measured."""

    engine: str
    warning: str


@dataclass(frozen=True)
class Advanced:
    done: float
    limits: Limits | None  # of the newest tile
    is_density_dark: bool


RunEvent = Opened | Began | Advanced | Filled


@dataclass(frozen=True)
class Run:
    """It starts with the frame in view, and in that with the tiles nearest to `focus`."""

    region: Selection
    params: Params
    destination: Destination
    frame: tuple[int, ...]
    focus: tuple[float, ...]
    sliced_axis: int

    def task(self, engine: Engine, stop: Event) -> Generator[RunEvent, None, None]:
        region = self.region
        compute = engine.compute(stop)
        backend = engine.backend(stop, region.source.channels)
        sources = sorted(region.sources(), key=lambda pair: pair[0].frame[:-3] != self.frame)
        done = 0
        with self.destination.opened() as arrays:
            yield Opened(arrays)
            for source, place in sources:
                planner = engine.planner(source, backend)
                plan = planner.plan(self.params, backend)
                boxes = nearest_first(_tiles(plan, region, compute), self.focus, self.sliced_axis)
                warning = _warning(planner, self.params, backend)
                yield Began(compute.describe(source.channels), warning)
                with closing(compute.run(source, plan, boxes)) as tiles:
                    for tile in tiles:
                        region.store(tile, place, *(arrays[product] for product in PRODUCTS))
                        done += tile.denoised.size
                        look = contrast_with_headroom(tile.denoised), is_density_dark(tile.denoised)
                        yield Advanced(done / math.prod(region.shape), *look)
            yield Filled()


def forecast(
    region: Selection, params: Params, engine: Engine, stop: Event
) -> Generator[str, None, None]:
    backend = engine.backend(stop, region.source.channels)
    previewer = engine.previewer(region.source, backend)
    plan = previewer.planner.plan(params, backend)
    boxes = _tiles(plan, region, engine.compute(stop))
    seconds = previewer.seconds(plan, boxes, backend) * sum(1 for _ in region.sources())
    memory = 4 * len(PRODUCTS) * math.prod(region.shape) + plan.memory(boxes[len(boxes) // 2])
    text = f"Run: about {duration(seconds)} and {format_bytes(memory)}, with {backend.name}."
    yield _warning(previewer.planner, params, backend) or text


def _warning(planner: Planner, params: Params, backend: Backend) -> str:
    is_empty = params.method == "cell" and not planner.cell_survey(backend).evidence.has_specimen
    return f"⚠ {sentence(NO_SPECIMEN)}" if is_empty else ""


def _tiles(plan: Plan, region: Selection, compute: Compute) -> list[Box]:
    """Tiles small enough that the picture fills in visibly, at some cost in their halos."""
    side = int(np.clip(max(shape_of(region.box)) / 2, 64, 160))
    return compute.tiles(plan, region.box, side)
