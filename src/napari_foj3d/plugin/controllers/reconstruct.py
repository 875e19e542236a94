"""The Reconstruct widget's decisions."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from napari.layers import Image, Layer
from psygnal import Signal

from ...core.wording import sentence
from ...errors import FojError, InputError
from ...execution.operation import Convergence
from ...projects.tilt_files import has_angles
from ...reconstruction.job import described
from ...reconstruction.plan import Reconstruction
from ..model.destination import Destination, Filled, Opened
from ..model.reconstruction import PRODUCT, Iterated, files_for, iterate, prepare, stack_of
from ..viewer import facts
from ..viewer.layers import image_data, rendering_for, set_contrast
from ..viewer.results import ResultLayers, origin_of
from .saving import save_result, saved, with_room
from .workbench import Workbench


@dataclass
class _Underway:
    result: ResultLayers
    destination: Destination
    needs: list[Layer]
    history: list[Convergence] = field(default_factory=list)
    done: float = 0.0
    is_filled: bool = False


class ReconstructController:
    progressed = Signal(list)  # with the `Convergence` of each iteration of the present slab
    accounted = Signal(str)  # with what was done to the images

    def __init__(self, bench: Workbench) -> None:
        self.projections = bench.new_choice(Image)
        self.projections.prefer_selected()
        self._bench = bench
        self._options = bench.session.reconstructing
        self._suggested: dict[str, Path | None] = {"angles": None, "alignment": None}
        bench.listen(self._take_up_stack, self.projections.picked)
        bench.listen(self._show_voxel_size, self.projections.edited)
        bench.listen(self._follow_alignment, self._options.events.alignment)
        bench.listen(bench.tasks.forget_status, self._options.events.all)
        self._show_voxel_size()
        if self._options.angles is None:
            self._take_up_stack()

    def set_voxel_size(self, size: float) -> None:
        self._bench.set_voxel_size(self.projections, size)

    def run(self) -> None:
        bench = self._bench
        layer = self.projections.required()
        settings = self._options.settings
        images = facts.layer_volume(image_data(layer), layer)
        stack = stack_of(self._options, images, facts.input_file(layer))
        planned: list[Reconstruction] = []

        def prepared(is_done: bool) -> None:
            if is_done:
                self._iterate(layer, planned[0])

        task = partial(prepare, stack, settings, bench.engine)
        saying = "Preparing and measuring the images…"
        bench.tasks.launch(task, planned.append, prepared, saying=saying, needs=[layer])

    def save(self) -> None:
        """The selected reconstruction, or else the newest."""
        layers = self._bench.viewer.layers
        for layer in layers.selection.active, *reversed(layers):
            if (origin := origin_of(layer)) and origin.product == PRODUCT:
                return save_result(self._bench, layer)
        raise InputError("Run first: there is no reconstruction yet.")

    def _take_up_stack(self) -> None:
        layer = self.projections.layer
        path = None if layer is None else facts.input_file(layer)
        angles = alignment = None
        with suppress(FojError, OSError):  # Run names a file that cannot be read
            angles, alignment = files_for(path) if path else (None, None)
        self._suggest("angles", angles)
        self._suggest("alignment", alignment)
        self._options.change("exclude", ())
        self._show_voxel_size()
        self.accounted.emit("")

    def _suggest(self, field: str, found: Path | None) -> None:
        """The last stack's files do not stay for the next, unless the user chose them."""
        if found or getattr(self._options, field) == self._suggested[field]:
            self._suggested[field] = found
            setattr(self._options, field, found)

    def _follow_alignment(self) -> None:
        """The angles in an alignment were refined with it, and come before suggested ones."""
        path = self._options.alignment
        if path and has_angles(path) and self._options.angles == self._suggested["angles"]:
            self._suggest("angles", path)

    def _show_voxel_size(self) -> None:
        size = None if self.projections.layer is None else facts.voxel_size(self.projections.layer)
        self._options.voxel_size = size[2] if size else 0.0

    def _iterate(self, stack: Image, reconstruction: Reconstruction) -> None:
        bench = self._bench
        remarks = reconstruction.remarks
        cautions = (sentence(f"{caution}.") for caution in remarks.cautions)
        self.accounted.emit("\n".join([*cautions, *remarks.lines, f"{reconstruction.summary}."]))
        volume = described(None, reconstruction, facts.voxel_size(stack))
        state = facts.layer_state(volume, 3, facts.input_file(stack))
        result = ResultLayers(bench.viewer, stack, {PRODUCT: state})
        destination = with_room(bench, stack, Destination(reconstruction.shape, result.facts), {})
        underway = _Underway(result, destination, [stack])
        bench.tasks.launch(
            partial(iterate, reconstruction, destination),
            partial(self._advance, underway),
            partial(self._end, underway),
            saying="Reconstructing…",
            needs=underway.needs,
        )

    def _advance(self, underway: _Underway, event: Opened | Iterated | Filled) -> None:
        result = underway.result
        match event:
            case Opened(arrays):
                result.appear(arrays)
                self._look_at(result.layers[PRODUCT], instead_of=underway.needs[0])
                underway.needs.append(result.layers[PRODUCT])
            case Iterated(done, steps, limits, is_density_dark):
                underway.done = done
                if steps is not None:
                    underway.history[steps.iteration - 1 :] = [steps]  # a slab starts afresh
                self.progressed.emit(underway.history)
                set_contrast(result.layers[PRODUCT], limits)
                result.layers[PRODUCT].rendering = rendering_for(is_density_dark)
                result.redraw()
                self._bench.tasks.report(done)
            case Filled():
                underway.is_filled = True
                result.finish()

    def _look_at(self, volume: Image, instead_of: Layer) -> None:
        dims = self._bench.viewer.dims
        instead_of.visible = False
        dims.set_point(dims.ndim - 3, volume.data_to_world((len(volume.data) // 2, 0, 0))[0])

    def _end(self, underway: _Underway, is_done: bool) -> None:
        tasks = self._bench.tasks
        paths = underway.destination.paths
        if not underway.is_filled:
            underway.result.abandon(underway.done)
            underway.needs[0].visible |= not underway.done
        elif is_done:
            tasks.say(f"Done in {tasks.elapsed}. {saved(paths.values()) if paths else ''}")
