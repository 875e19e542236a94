"""The Reconstruct widget's decisions."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from napari.layers import Image, Layer
from psygnal import Signal

from ...errors import InputError
from ...inverse.problem import Problem
from ...inverse.reconstruction import Progress
from ...io.angles import alignment_beside, angles_beside, has_angles
from ...jobs.reconstruct import describe_result
from ..model.destination import Destination, Filled, Opened
from ..model.reconstructing import PRODUCT, Iterated, iterate, prepare, recipe_of, stack_of
from ..model.words import sentence
from ..viewer import facts
from ..viewer.layers import image_data, rendering_for, set_contrast
from ..viewer.results import Result, origin_of
from .saving import save_result, saved, with_room
from .workbench import Workbench


@dataclass
class _Underway:
    result: Result
    destination: Destination
    needs: list[Layer]
    history: list[Progress] = field(default_factory=list)
    is_filled: bool = False


class ReconstructController:
    progressed = Signal(list)  # with the `Progress` of each iteration of the present slab
    accounted = Signal(str)  # with what was done to the views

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
        if size > 0:
            facts.set_voxel_size(self.projections.required(), size)
            self._bench.viewer.reset_view()

    def switch_step(self, step: str, is_on: bool) -> None:
        skip = self._options.skip
        self._options.skip = skip - {step} if is_on else skip | {step}

    def run(self) -> None:
        bench = self._bench
        layer = self.projections.required()
        recipe = recipe_of(self._options, bench.session.prior.params)
        views = facts.layer_volume(image_data(layer), layer)
        stack = stack_of(self._options, views, facts.input_file(layer))
        problems: list[Problem] = []

        def prepared(is_done: bool) -> None:
            if is_done:
                self._iterate(layer, problems[0])

        task = partial(prepare, stack, recipe, bench.engine)
        saying = "Preparing and measuring the views…"
        bench.tasks.launch(task, problems.append, prepared, saying=saying, needs=[layer])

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
        self._suggest("angles", path and angles_beside(path))
        self._suggest("alignment", path and alignment_beside(path))
        self._options.exclude = ""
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

    def _iterate(self, stack: Image, problem: Problem) -> None:
        bench = self._bench
        account = problem.account
        cautions = (sentence(f"{caution}.") for caution in account.cautions)
        self.accounted.emit("\n".join([*cautions, *account.lines, f"{problem.summary}."]))
        described = describe_result(None, problem, facts.voxel_size(stack))
        state = facts.layer_state(described, 3, facts.input_file(stack))
        result = Result(bench.viewer, stack, {PRODUCT: state})
        destination = with_room(bench, stack, Destination(problem.shape, result.facts), {})
        underway = _Underway(result, destination, [stack])
        bench.tasks.launch(
            partial(iterate, problem, destination),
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
            case Iterated(progress, limits, is_density_dark):
                underway.history[progress.iteration - 1 :] = [progress]  # a slab starts afresh
                self.progressed.emit(underway.history)
                set_contrast(result.layers[PRODUCT], limits)
                result.layers[PRODUCT].rendering = rendering_for(is_density_dark)
                result.redraw()
                self._bench.tasks.report(progress.done)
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
            underway.result.abandon(underway.history[-1].done if underway.history else 0)
            underway.needs[0].visible |= not underway.history
        elif is_done:
            tasks.say(f"Done in {tasks.elapsed}. {saved(paths.values()) if paths else ''}".strip())
