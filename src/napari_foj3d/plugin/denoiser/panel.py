"""The Denoise widget's layout, and the wiring between its parts."""

from collections.abc import Generator
from threading import Event
from typing import Any

from napari.layers import Image, Shapes
from qtpy.QtWidgets import QCheckBox

from ...io.settings import BINNINGS, Settings
from ...junctions.params import PRESETS, Params
from ...pipeline.auto import choose
from ...pipeline.planner import Planner, check_suits
from ...pipeline.warmup import exercise
from ..controls import ParamControls, binning_choice, button, choice, note, row, spin, wrapped
from ..panel import Panel
from ..voxel_size import VoxelSizeField, lengths_in_words, looks_like_tomogram
from ..worker import Worker
from .display import Display
from .inspector import Inspector
from .live import Live
from .runs import Run
from .selection import CURRENT, EACH, JOINTLY, Selection
from .sharing import sharing_buttons
from .sweep import Sweep

WHOLE, VIEW, SHAPE = "Whole volume", "The view", "A box in a Shapes layer"
FLIP_KEY = "F"
_COMPILING = "Compiling the kernels in the background: up to a minute, the first time only."


class DenoisePanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.controls, self.display = ParamControls(self, Params()), Display(self.layers)
        self.live, self.warm_up = Live(self), Worker(self)
        self._run_in_hand: Run | None = None
        self._watched: list[Any] = []
        self._preview_declined = False
        self._suggested: Params | None = self.controls.params  # None once the user has chosen
        self._add_main_controls()
        self._add_region()
        explore = self.add_section("Sweep and inspect")
        self.sweep, self.inspector = Sweep(self, explore), Inspector(self, explore)
        advanced = self.add_section("Advanced")
        names = (name for name in Params.model_fields if name not in self.controls.widgets)
        self.controls.add_to(advanced, *names)
        self.add_hardware(advanced)
        self.add_section("Save and load settings").addRow(sharing_buttons(self))
        self._connect()
        self._layer_picked()
        self._compile()

    def _add_main_controls(self) -> None:
        self.image = self.add_picker("Image", Image, "The tomogram to denoise.")
        self.voxel_size = VoxelSizeField()
        self.form.addRow("Voxel size", self.voxel_size)
        self.preset = choice(
            PRESETS,
            "cell is for cryo-electron tomograms. For other volumes, fast gives a first look and "
            "best takes several times as long as default; paper is the method as published.",
        )
        self.preset.activated.connect(lambda _: self._offer_preview())
        self.preset.setPlaceholderText("custom")
        self.auto = button(
            "Auto", "Choose patch size, strength and detail from the data.", self._auto
        )
        self.form.addRow("Preset", row(self.preset, self.auto))
        main = "patch_size", "strength", "detail", "stride", "regions", "eta", "delta"
        self.controls.add_to(self.form, *main)
        self.guidance, self.forecast = note(), note()
        self.preview, self.lines = QCheckBox("Live preview"), QCheckBox("Show boundaries")
        self.preview.setToolTip(wrapped("Denoise what is in view whenever anything changes."))
        self.lines.setToolTip(wrapped("Lay the boundary map over the denoised picture."))
        self.lines.setChecked(True)
        self.flip = button(
            f"Flip ({FLIP_KEY})",
            "Step from the result, through pinned ones, to the raw data.",
            self._flip,
        )
        self.side_by_side = button(
            "Side by side", "Raw, pinned and denoised beside each other.", self._side_by_side, True
        )
        self.residual = button(
            "Residual", "What was removed. Any structure in it has been lost.", self._residual, True
        )
        self.pin = button(
            "Pin", "Keep this result as a layer, to compare it with the next.", self._pin
        )
        self.form.addRow(row(self.preview, self.lines))
        self.form.addRow(row(self.flip, self.side_by_side, self.residual, self.pin))
        self.form.addRow(self.guidance)
        self.form.addRow(self.forecast)

    def _add_region(self) -> None:
        layout = self.add_section("Region and binning")
        self.where = choice([WHOLE, VIEW, SHAPE], "The part of the volume that Run denoises.")
        layout.addRow("Run on", self.where)
        self.shapes = self.add_picker("Box", Shapes, "Its selected or last shape is used.", layout)
        self.slices = spin(1, 32, " slices", "How deep the region is, centred on its slice.")
        self.binning = binning_choice()
        self.frames = choice([CURRENT, EACH, JOINTLY], "For a layer with time or channel axes. "
            "Joint channels share their planes, and run on torch.")  # fmt: skip
        self.to_file = QCheckBox("Write the result to a file as it runs")
        self.to_file.setToolTip(
            wrapped("A result that is too large for memory always goes to a file.")
        )
        for label, widget in (
            ("Depth", self.slices),
            ("Binning", self.binning),
            ("Frames", self.frames),
        ):
            layout.addRow(label, widget)
        layout.addRow(self.to_file)

    def _connect(self) -> None:
        self.controls.changed.connect(self._changed)
        self.preset.activated.connect(lambda _: setattr(self, "_suggested", None))
        self.voxel_size.valueChanged.connect(lambda _: self.viewer.reset_view())
        self.controls.dragged.connect(self._offer_preview)
        self.preset.currentTextChanged.connect(self._preset_chosen)
        self.image.picked.connect(self._layer_picked)
        self.shapes.picked.connect(lambda: self._watch(self.image.layer, self.shapes.layer))
        for menu in self.where, self.shapes, self.binning, self.frames, self.device, self.backend:
            menu.currentIndexChanged.connect(self._changed)
        self.slices.valueChanged.connect(self._changed)
        self.preview.toggled.connect(self._preview_toggled)
        self.preview.clicked.connect(lambda on: setattr(self, "_preview_declined", not on))
        self.lines.toggled.connect(self.display.show_boundaries)
        self.live.forecast.connect(self.forecast.setText)
        dims, camera = (
            self.viewer.dims.events,
            getattr(self.viewer, "scene", self.viewer).camera.events,
        )
        for emitter in dims.point, dims.order, dims.ndisplay, camera.center, camera.zoom:
            self.listen(emitter, self.live.update)
        self.listen(self.viewer.layers.events.removed, self._layer_removed)
        self.viewer.bind_key(FLIP_KEY, self._flip, overwrite=True)

    def settings(self) -> Settings:
        return Settings(self.controls.params, self.binning.currentData())

    def apply(self, settings: Settings) -> None:
        self._suggested = None
        self.controls.set(settings.params)
        self.binning.setCurrentIndex(BINNINGS.index(settings.binning))

    def selection(self, for_view: bool = False) -> Selection:
        frames = self.frames.currentText()
        frames = CURRENT if for_view and frames == EACH else frames
        return Selection.of(
            self.viewer, self.picked(self.image), frames, self.binning.currentData()
        )

    def region(self) -> Selection:
        selection, where = self.selection(), self.where.currentText()
        if where == SHAPE:
            return selection.in_shape(self.viewer, self.shapes.layer, self.slices.value())
        return selection.in_view(self.viewer, self.slices.value()) if where == VIEW else selection

    def run(self) -> None:
        check_suits(self.region().source, self.controls.params)
        run = Run(self)
        self.preview.setChecked(False)
        self.live.stop()
        run.start()
        self._run_in_hand = run

    def on_idle(self) -> None:
        if self._run_in_hand is not None:
            self._run_in_hand.redraw()
            self._run_in_hand = None
        self.live.update()

    def shut_down(self) -> None:
        super().shut_down()
        self.live.stop()
        self.inspector.button.setChecked(False)
        self.preview.setChecked(False)
        self._watch()
        if self._flip in self.viewer.keymap.values():
            self.viewer.bind_key(FLIP_KEY, None, overwrite=True)

    def _changed(self, _: Any = None) -> None:
        params, layer, where = self.controls.params, self.image.layer, self.where.currentText()
        self.preset.blockSignals(True)
        matches = (index for index, name in enumerate(PRESETS) if Params.preset(name) == params)
        self.preset.setCurrentIndex(next(matches, -1))
        self.preset.blockSignals(False)
        self.shapes.setEnabled(where == SHAPE)
        self.slices.setEnabled(where != WHOLE)
        self.frames.setEnabled(layer is not None and layer.ndim > 3)
        self.voxel_size.show_layer(layer)
        self.guidance.setText("" if layer is None else lengths_in_words(layer, self.settings()))
        self.live.update()

    def _preset_chosen(self, name: str) -> None:
        if name:
            self.controls.set(Params.preset(name))

    def _suggest_preset(self) -> None:
        """Start on the preset that suits the layer, until the user has chosen any settings."""
        layer = self.image.layer
        if layer is not None and self.controls.params == self._suggested:
            self._suggested = Params.preset("cell" if looks_like_tomogram(layer) else "default")
            self.controls.set(self._suggested)

    def _watch(self, *layers: Any) -> None:
        """Follow changes to these layers, and no longer to any others."""
        for emitter in self._watched:
            emitter.disconnect(self._source_changed)
        names = "data", "scale", "translate"
        self._watched = [x.events[name] for x in layers if x is not None for name in names]
        for emitter in self._watched:
            emitter.connect(self._source_changed)

    def _source_changed(self, _: Any) -> None:
        self.live.stop()
        self._suggest_preset()
        self._changed()

    def _layer_picked(self) -> None:
        self._watch(self.image.layer, self.shapes.layer)
        self.live.stop()
        self.live.later(self.display.forget_preview)
        self.forecast.clear()
        self._suggest_preset()
        self._changed()

    def _layer_removed(self, event: Any) -> None:
        if self.display.was_preview(event.value):
            self.live.stop()
            self.live.later(lambda: self.preview.setChecked(False))

    def _offer_preview(self) -> None:
        """Moving a slider asks to see its effect, unless the preview was turned off by hand."""
        if not self._preview_declined:
            self.preview.setChecked(True)

    def _preview_toggled(self, on: bool) -> None:
        self.live.stop()
        if not on:
            self.side_by_side.setChecked(False)
            self.residual.setChecked(False)
            self.display.forget_preview()
            self.display.show_boundaries(self.lines.isChecked())
        self.live.update()

    def _compile(self) -> None:
        compute = self.compute()

        def task(stop: Event) -> Generator[None, None, None]:
            exercise(compute(stop).backends()[0])
            yield

        def ended(error: str | None) -> None:
            if self.status.text() == _COMPILING:
                self.say(error or "Ready. Drag a slider to preview, or press Run.")

        self.say(_COMPILING)
        self.warm_up.start(task, lambda _: None, ended)

    def _auto(self) -> None:
        with self.explaining():
            view, start, compute = (
                self.selection(for_view=True),
                self.controls.params,
                self.compute(),
            )

            def task(stop: Event) -> Generator[Params, None, None]:
                backend = compute(stop).backends(view.source.channels)[0]
                yield choose(Planner(view.source, backend), start, backend)

            def chosen(params: Params) -> None:
                self.controls.set(params)
                self._offer_preview()
                self.say(
                    f"Auto chose patch size {params.patch_size}, strength {params.strength:g}, "
                    f"detail {params.detail:g}, M = {params.regions} and stride {params.stride}."
                )

            self.live.stop()
            self.launch(task, chosen, [view.layer])
            self.say("Trying settings on a sample…")

    def _flip(self, _: Any = None) -> None:
        with self.explaining():
            self.say(f"Showing '{self.display.flip()}'.")

    def _side_by_side(self, on: bool) -> None:
        self._toggle(self.side_by_side, self.display.side_by_side, on)

    def _residual(self, on: bool) -> None:
        self._toggle(self.residual, self.display.show_residual, on)

    def _toggle(self, toggle: Any, action: Any, on: bool) -> None:
        with self.explaining():
            action(on)
            return
        toggle.setChecked(False)

    def _pin(self) -> None:
        with self.explaining():
            if self.worker.busy:
                self.say("Wait for the run to finish, or cancel it, before pinning.")
                return
            self.residual.setChecked(False)
            self.say(f"Kept as '{self.display.pin()}'. Change a setting, then flip to compare.")
            self.live.stop()
            self.live.update()
