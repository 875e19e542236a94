"""The full run, which fills in its two layers tile by tile."""

import math
import time
from collections.abc import Generator
from contextlib import closing
from functools import partial
from threading import Event
from typing import TYPE_CHECKING, Any

import numpy as np

from ...junctions.lattice import Box, shape_of
from ...pipeline.plan import Plan
from ...pipeline.planner import Planner
from ...pipeline.run import Compute
from ...pipeline.tiles import nearest_first
from ..destination import Destination
from ..files import contrast
from ..layers import set_contrast
from .display import RESULT, Shown, result_state
from .selection import Selection, voxel_in_view

if TYPE_CHECKING:
    from .panel import DenoisePanel


def result_bytes(region: Selection) -> int:
    return 2 * 4 * math.prod(region.shape)


def run_tiles(plan: Plan, region: Selection, compute: Compute) -> list[Box]:
    """Tiles small enough that the picture fills in visibly, at some cost in their halos."""
    side = int(np.clip(max(shape_of(region.box)) / 2, 64, 160))
    return compute.tiles(plan, region.box, side)


class Run:
    """The task writes into the layers' arrays; the GUI thread only redraws them."""

    def __init__(self, panel: "DenoisePanel") -> None:
        self.panel, self.region, self.settings = panel, panel.region(), panel.settings()
        viewer, layer = panel.viewer, self.region.layer
        states = {product: result_state(self.region, self.settings, product) for product in RESULT}
        self.destination = Destination(panel, self.region.shape, states, panel.to_file.isChecked())
        self.compute, self.needs = panel.compute(), [layer]
        self.at = voxel_in_view(viewer, layer)
        self.across = max(viewer.dims.order[-3:][0] - viewer.dims.ndim + 3, 0)
        centre = np.mean(layer.corner_pixels, axis=0) * layer.downsample_factors[layer.data_level]
        self.focus = self.region.binned(centre)
        self.focus[self.across] = self.region.binned(self.at)[self.across]
        self._layers: list[Any] = []
        self._ranges: list[tuple[float, float]] = []
        self._drawn, self._summary = 0.0, ""

    def start(self) -> None:
        self.panel.say("Measuring the noise…")
        self.panel.launch(self._task, lambda action: action(), self.needs, self._finish)

    def redraw(self) -> None:
        if self._ranges:
            lows, highs = zip(*self._ranges, strict=True)
            set_contrast(
                self._layers[0], (float(np.quantile(lows, 0.2)), float(np.quantile(highs, 0.8)))
            )
        residual = self.panel.layers.get(self.region.layer, "residual")
        for layer in [*self._layers, residual]:
            if layer is not None and layer in self.panel.viewer.layers:
                layer.refresh()
        self._drawn = time.monotonic()

    def _task(self, stop: Event) -> Generator[Any, None, None]:
        region, compute, done = self.region, self.compute(stop), 0
        with self.destination:
            arrays = self.destination.open()
            yield partial(self._appear, arrays)
            backend = compute.backends(region.source.channels)[0]
            engine = compute.describe(region.source.channels)
            in_view = tuple(self.at[: len(region.frames)])
            for source, place in sorted(region.sources(), key=lambda s: s[0].frame[:-3] != in_view):
                plan = Planner(source, backend).plan(self.settings.params, backend)
                boxes = nearest_first(
                    run_tiles(plan, region, compute), self.focus.tolist(), self.across
                )
                yield partial(self.panel.say, f"Denoising with {engine}…")
                yield partial(self._advance, done, None)
                with closing(compute.run(source, plan, boxes)) as tiles:
                    for tile in tiles:
                        region.store(tile, place, *arrays)
                        done += tile.denoised.size
                        yield partial(self._advance, done, contrast(tile.denoised))
            self._summary = f"with {engine}.{self.destination.publish()}"

    def _appear(self, arrays: list[np.ndarray]) -> None:
        shown = Shown(self.region, self.settings, RESULT)
        self._layers = [
            self.panel.display.show(shown, *pair) for pair in zip(RESULT, arrays, strict=True)
        ]
        self.panel.display.show_boundaries(self.panel.display.boundaries_on)
        self.needs += self._layers

    def _advance(self, done: int, limits: tuple[float, float] | None) -> None:
        self._ranges += [limits] if limits else []
        self.panel.report(done / math.prod(self.region.shape))
        pause = 0.2 if self.panel.viewer.dims.ndisplay == 2 else 2  # 3D uploads the whole volume
        if limits and (time.monotonic() - self._drawn > pause or len(self._ranges) == 1):
            self.redraw()

    def _finish(self) -> None:
        self.panel.say(f"Done in {self.panel.elapsed()}, {self._summary}")
