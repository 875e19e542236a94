"""Choosing the settings: presets, Auto and files; and what the widget says about them."""

from collections.abc import Generator
from pathlib import Path
from threading import Event

import numpy as np

from ...io.settings import read_settings, write_settings
from ...junctions.params import PRESETS, Params
from ...pipeline.auto import choose
from ...pipeline.planner import check_suits
from ..model import words
from ..viewer import facts, geometry
from .saving import folder_of, may_write
from .subject import Subject
from .workbench import Workbench

_SETTINGS_FILES = "Settings (*.toml)"
_SETTINGS_OR_OUTPUTS = "Settings, or a denoised volume (*.toml *.mrc *.tif *.npy);;All files (*)"


class SettingsController:
    def __init__(self, bench: Workbench, subject: Subject) -> None:
        self._bench = bench
        self._subject = subject
        self._tuning = bench.session.tuning
        dims = bench.viewer.dims.events
        image = subject.image
        bench.listen(self._advise, self._tuning.events.all, image.picked, image.edited)
        bench.listen(self._advise, dims.margin_left, dims.margin_right, dims.order)
        bench.listen(bench.tasks.forget_status, self._tuning.events.all, image.edited)
        bench.listen(bench.tasks.forget_status, bench.session.region.events.all)
        self._advise()
        bench.tasks.say("Drag a slider to preview, or press Run.")

    def choose_preset(self, name: str) -> None:
        if name in PRESETS:
            self._tuning.choose(Params.preset(name))

    def choose_binning(self, binning: int) -> None:
        self._tuning.choose(self._tuning.params, binning)

    def set_voxel_size(self, size: float) -> None:
        if size > 0:
            facts.set_voxel_size(self._subject.image.required(), size)
            self._bench.viewer.reset_view()

    def set_slab(self, slices: int) -> None:
        geometry.average_slices(self._bench.viewer, self._subject.image.required(), slices)
        self._advise()

    def auto(self) -> None:
        source = self._subject.volume_in_view().source
        start = self._tuning.params
        engine = self._bench.engine
        tasks = self._bench.tasks
        check_suits(source, start)

        def task(stop: Event) -> Generator[Params, None, None]:
            backend = engine.backend(stop, source.channels)
            yield choose(engine.planner(source, backend), start, backend)

        def ended(is_done: bool) -> None:
            if is_done:
                tasks.say(f"Auto chose {words.settings_in_words(self._tuning.settings)}")

        needs = [self._subject.image.required()]
        tasks.launch(task, self._tuning.choose, ended, saying="Trying settings…", needs=needs)

    def save(self) -> None:
        layer = self._subject.image.layer
        suggestion = folder_of(layer) / "foj3d.toml"
        if named := self._bench.desktop.ask_to_save("Save settings", suggestion, _SETTINGS_FILES):
            path = named if named.suffix.lower() == ".toml" else Path(f"{named}.toml")
            if may_write(self._bench, [path], named, layer):
                write_settings(path, self._tuning.settings)
                self._bench.tasks.say(f"Saved {path}. `foj3d denoise --settings` runs it.")

    def load(self) -> None:
        folder = folder_of(self._subject.image.layer)
        if path := self._bench.desktop.ask_to_open("Load settings", folder, _SETTINGS_OR_OUTPUTS):
            settings = read_settings(path)
            self._tuning.choose(settings.params, settings.binning)
            self._bench.tasks.say(f"Loaded {path}.")

    def copy_command(self) -> None:
        layer = self._subject.image.layer
        source = None if layer is None else facts.input_place(layer)
        size = None if layer is None or source is None else facts.corrected_voxel_size(layer)
        line = words.command(source, self._tuning.settings, size)
        self._bench.desktop.copy(line)
        self._bench.tasks.status.text = f"Copied: {line}"

    def _advise(self) -> None:
        advice = self._subject.advice
        layer = self._subject.image.layer
        advice.preset = words.preset_name(self._tuning.params)
        size = None if layer is None else facts.voxel_size(layer)
        advice.voxel_size = size[2] if size else 0.0
        advice.has_frames = layer is not None and layer.ndim > 3
        if layer is None or layer not in self._bench.viewer.layers:  # it is being deleted
            advice.lengths = ""
            return
        advice.slab = geometry.slices_averaged(self._bench.viewer, layer)
        lengths = layer.level_shapes[0][: layer.ndim][-3:]
        sides = np.abs(size or layer.scale)[-len(lengths) :][lengths > 1]
        advice.lengths = words.lengths_in_words(self._tuning.settings, size, tuple(sides) or (1,))
