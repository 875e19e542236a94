"""The Denoise widget's controllers, put together; and the one that chooses its settings."""

from collections.abc import Generator
from pathlib import Path
from threading import Event

import numpy as np

from ...denoising.auto import choose_params
from ...denoising.denoise import check_suits
from ...junctions.params import PRESETS, Params
from ..model import words
from ..viewer import facts, geometry
from ..viewer.results import origin_of
from .compare import CompareController
from .figures import Figures
from .inspection import InspectController
from .preview import PreviewController
from .run import RunController
from .side_views import SideViews
from .subject import Subject
from .sweep import SweepController
from .workbench import Workbench


class Denoiser:
    """None of them knows another: they meet in the session's state and in the `Subject`."""

    def __init__(self, bench: Workbench) -> None:
        self.subject = Subject(bench)
        self.settings = SettingsController(bench, self.subject)
        self.preview = PreviewController(bench, self.subject)
        self.compare = CompareController(bench, self.subject)
        self.runs = RunController(bench, self.subject)
        self.sweep = SweepController(bench, self.subject)
        self.side_views = SideViews(bench, self.subject)
        self.figures = Figures(bench, self.subject)
        self.inspector = InspectController(bench, self.subject)


class SettingsController:
    def __init__(self, bench: Workbench, subject: Subject) -> None:
        self._bench = bench
        self._subject = subject
        self._denoising = bench.session.denoising
        dims = bench.viewer.dims.events
        image = subject.image
        bench.listen(self._advise, self._denoising.events.all, image.picked, image.edited)
        bench.listen(self._advise, dims.margin_left, dims.margin_right, dims.order)
        bench.listen(bench.tasks.forget_status, self._denoising.events.all, image.edited)
        bench.listen(bench.tasks.forget_status, bench.session.region.events.all)
        bench.listen(self._recall, subject.display.changed)
        self._advise()
        bench.tasks.say("Drag a slider to preview, or press Run.")

    def choose_preset(self, name: str) -> None:
        if name in PRESETS:
            self._denoising.choose(Params.preset(name))

    def set_voxel_size(self, size: float) -> None:
        self._bench.set_voxel_size(self._subject.image, size)

    def set_slab(self, slices: int) -> None:
        geometry.average_slices(self._bench.viewer, self._subject.image.required(), slices)
        self._advise()

    def auto(self) -> None:
        source = self._subject.volume_in_view().source
        start = self._denoising.params
        engine = self._bench.engine
        tasks = self._bench.tasks
        check_suits(source, start)

        def task(stop: Event) -> Generator[Params, None, None]:
            backend = engine.backend(stop, source.channels)
            yield choose_params(engine.planner(source, backend), start, backend)

        def ended(is_done: bool) -> None:
            if is_done:
                tasks.say(f"Auto chose {words.settings_in_words(self._denoising.settings)}")

        needs = [self._subject.image.required()]
        tasks.launch(task, self._denoising.choose, ended, saying="Trying settings…", needs=needs)

    def copy_command(self) -> None:
        layer = self._subject.image.layer
        source = None if layer is None else facts.input_place(layer)
        size = None if layer is None or source is None else facts.corrected_voxel_size(layer)
        mask = self._subject.mask.layer
        mask_file = None if mask is None else Path(mask.source.path or "mask.mrc")
        line = words.command(source, self._denoising.settings, size, mask_file)
        self._bench.desktop.copy(line)
        self._bench.tasks.status.text = f"Copied: {line}"

    def _recall(self) -> None:
        """Until the user has chosen any settings, a result that is opened brings its own."""
        origins = (origin_of(layer) for layer in reversed(self._subject.display.results()))
        if settings := next((each.settings for each in origins if each and each.settings), None):
            self._denoising.suggest(settings.params, settings.binning)

    def _advise(self) -> None:
        advice = self._subject.advice
        layer = self._subject.image.layer
        advice.preset = words.preset_name(self._denoising.params)
        size = None if layer is None else facts.voxel_size(layer)
        advice.voxel_size = size[2] if size else 0.0
        advice.has_frames = layer is not None and layer.ndim > 3
        if layer is None or layer not in self._bench.viewer.layers:  # it is being deleted
            advice.lengths = ""
            return
        advice.slab = geometry.slices_averaged(self._bench.viewer, layer)
        lengths = layer.level_shapes[0][: layer.ndim][-3:]
        sides = np.abs(size or layer.scale)[-len(lengths) :][lengths > 1]
        advice.lengths = words.lengths_in_words(
            self._denoising.settings, size, tuple(sides) or (1,)
        )
