"""The live preview, and the forecast of the full run that follows each one."""

import math
import time
from collections.abc import Callable, Generator
from functools import partial
from threading import Event
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from ...errors import InputError
from ...io.settings import Settings
from ...junctions.lattice import shape_of
from ...pipeline.planner import Planner
from ...pipeline.preview import Previewer
from ...pipeline.run import Compute
from ...pipeline.tiles import format_bytes
from ..files import contrast
from ..layers import set_contrast
from ..panel import duration
from ..worker import Worker
from .display import PREVIEW, RESULT, Shown
from .runs import result_bytes, run_tiles
from .selection import Selection

if TYPE_CHECKING:
    from .panel import DenoisePanel


class Live(QObject):
    """Call `update` after any change; a burst of calls becomes one request."""

    drawn = Signal()
    settled = Signal()
    forecast = Signal(str)

    def __init__(self, panel: "DenoisePanel") -> None:
        super().__init__(panel)
        self.panel, self.worker = panel, Worker(panel)
        self._asked: Any = None
        self._previewer: Previewer | None = None  # touched by the worker's thread alone
        self._contrast_for: Any = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(30)
        self._timer.timeout.connect(self._request)
        self._corners: Any = None
        self._lookout = QTimer(self)
        self._lookout.timeout.connect(self._follow_corners)
        self._lookout.start(100)

    def update(self, _: Any = None) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def later(self, action: Callable[[], None]) -> None:
        """Act once napari has finished changing its layer list, which must not be re-entered."""
        timer = QTimer(self)
        timer.timeout.connect(action)
        timer.timeout.connect(timer.deleteLater)
        timer.setSingleShot(True)
        timer.start(0)

    def stop(self) -> None:
        self._timer.stop()
        self.worker.stop()
        self._asked = None

    def _follow_corners(self) -> None:
        """A layer learns what is in view only when it is next drawn, and announces nothing."""
        layer = self.panel.image.layer if self.panel.preview.isChecked() else None
        before, self._corners = (
            self._corners,
            None if layer is None else layer.corner_pixels.tolist(),
        )
        if layer is not None and before != self._corners:
            self.update()

    def _request(self) -> None:
        panel, view, region = self.panel, None, None
        if panel.image.layer is None or panel.worker.busy:
            return self.stop()
        with panel.explaining():
            if panel.preview.isChecked():
                view = panel.selection(for_view=True).in_view(panel.viewer)
            panel.selection()  # a layer that cannot be used says why
            try:
                region = panel.region()
            except InputError as error:
                self.forecast.emit(str(error))
        settings, chosen = panel.settings(), view or region
        hardware = panel.device.currentText(), panel.backend.currentText()
        asked = view, region, settings, hardware, chosen and id(chosen.data)
        if asked == self._asked:
            return None
        self._asked, compute = asked, panel.compute()

        def task(stop: Event) -> Generator[Any, None, None]:
            if view:
                yield from self._pictures(view, settings, compute(stop))
                yield self._settle
            if region:
                text = self._forecast(region, settings, compute(stop))
                yield lambda: self.forecast.emit(text)
            if view:
                previewer, backend = self._previewer_for(view, compute(stop))
                previewer.load_ahead(backend)

        self.worker.start(task, lambda action: action(), panel.say_if_failed)
        return None

    def _previewer_for(self, selection: Selection, compute: Compute) -> tuple[Previewer, Any]:
        source = selection.source
        backend = compute.backends(source.channels)[0]
        if self._previewer is None or not source.same_as(self._previewer.planner.source):
            self._previewer = Previewer(Planner(source, backend))
        return self._previewer, backend

    def _pictures(
        self, view: Selection, settings: Settings, compute: Compute
    ) -> Generator[Callable[[], None], None, None]:
        previewer, backend = self._previewer_for(view, compute)
        arrays, place = np.zeros((2, *view.shape), np.float32), next(view.sources())[1]
        shown, voxels = Shown(view, settings, PREVIEW), math.prod(shape_of(view.box))
        done, drawn = 0, time.monotonic()
        for tile in previewer.refine(view.box, settings.params, backend):
            view.store(tile, place, *arrays)
            done += tile.boundaries.size
            # Drawing takes time from the work: show each whole pass, and parts of a long one.
            if done % voxels == 0 or (done > voxels and time.monotonic() - drawn > 1.5):
                for product, array in zip(RESULT, arrays.copy(), strict=True):
                    yield partial(self._draw, shown, product, array)
                drawn = time.monotonic()

    def _forecast(self, region: Selection, settings: Settings, compute: Compute) -> str:
        previewer, backend = self._previewer_for(region, compute)
        plan = previewer.planner.plan(settings.params, backend)
        boxes = run_tiles(plan, region, compute)
        seconds = previewer.seconds(plan, boxes, backend) * sum(1 for _ in region.sources())
        memory = result_bytes(region) + plan.memory(boxes[len(boxes) // 2])
        return f"Run: about {duration(seconds)} and {format_bytes(memory)}, with {backend.name}."

    def _draw(self, shown: Shown, product: str, data: np.ndarray) -> None:
        display = self.panel.display
        is_new = self.panel.layers.get(shown.selection.layer, PREVIEW[0]) is None
        layer = display.show(shown, product, data)
        if is_new and product == "denoised":
            display.show_boundaries(display.boundaries_on)
            set_contrast(layer, contrast(data))
            self._contrast_for = layer
        self.drawn.emit()

    def _settle(self) -> None:
        """A new layer's contrast is set once, so that later settings can be compared by eye."""
        if self._contrast_for is not None:
            set_contrast(self._contrast_for, contrast(self._contrast_for.data))
            self._contrast_for = None
        self.settled.emit()
