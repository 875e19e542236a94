"""The middle of the view under several values of one setting; a click adopts one."""

from functools import partial

import numpy as np
from psygnal import Signal

from ...denoising.denoise import check_suits
from ...junctions.params import Params
from ..model.state import with_value
from ..model.sweep import REFERENCES, SUGGESTED, Sweep, Thumbnail, parse_values
from ..viewer import geometry
from .subject import Subject
from .workbench import Workbench

#: In voxels. More would not fit the screen beside the others.
_LONGEST_SIDE = 384


class SweepController:
    started = Signal(int)  # with the number of thumbnails to come
    drawn = Signal(Thumbnail)
    ended = Signal()  # the thumbnails are of no more use

    def __init__(self, bench: Workbench, subject: Subject) -> None:
        self._bench = bench
        self._subject = subject
        self._state = bench.session.sweeping
        self._is_running = False
        self._state.values = self._state.values or SUGGESTED[self._state.setting]
        bench.listen(self._suggest_values, self._state.events.setting)
        bench.listen(self.dismiss, subject.image.picked)

    def start(self) -> None:
        bench = self._bench
        image = self._subject.image.required()
        setting = self._state.setting
        bench.tasks.check_idle()
        params = bench.session.denoising.params
        values = parse_values(self._state.values)
        trials = [Params(**with_value(params.values(), setting, value)) for value in values]
        view = self._subject.view()
        axes = geometry.canvas_axes(bench.viewer, image)
        check_suits(view.source, params)
        depth = 1 if bench.viewer.dims.ndisplay == 3 else _LONGEST_SIDE
        view = view.middle([_LONGEST_SIDE if axis in axes else depth for axis in range(3)])
        sweep = Sweep(view, axes, setting, trials, self._subject.display.contrast.limits)
        shares = iter(np.linspace(0, 1, REFERENCES + len(trials) + 1)[1:])

        def draw(thumbnail: Thumbnail) -> None:
            self.drawn.emit(thumbnail)
            bench.tasks.report(next(shares))

        task = partial(sweep.task, bench.engine)
        bench.tasks.launch(task, draw, self._end, saying="Sweeping…", needs=[image])
        self._is_running = True
        self.started.emit(REFERENCES + len(trials))

    def adopt(self, thumbnail: Thumbnail) -> None:
        if thumbnail.params is not None:
            self.dismiss()
            self._bench.session.denoising.choose(thumbnail.params)

    def dismiss(self) -> None:
        if self._is_running:
            self._bench.tasks.cancel("")
        self.ended.emit()

    def _end(self, is_done: bool) -> None:
        self._is_running = False

    def _suggest_values(self) -> None:
        self._state.values = SUGGESTED[self._state.setting]
