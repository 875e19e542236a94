"""The Reconstruct widget's decisions."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from napari.layers import Image, Layer
from psygnal import Signal

from ...errors import InputError
from ...inverse.api import Progress, Reconstruction
from ...io.angles import angles_beside, read_angles
from ...jobs.reconstruct import describe_result
from ..model.destination import Destination, Filled, Opened
from ..model.reconstructing import PRODUCT, Iterated, iterate, prepare, recipe_of
from ..viewer.facts import input_file, layer_state, voxel_size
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

    def __init__(self, bench: Workbench) -> None:
        self.projections = bench.new_choice(Image)
        self.projections.prefer_selected()
        self._bench = bench
        self._options = bench.session.reconstructing
        self._suggested: Path | None = None
        bench.listen(self._suggest_angles, self.projections.picked)
        bench.listen(bench.tasks.forget_status, self._options.events.all)
        if self._options.angles is None:
            self._suggest_angles()

    def run(self) -> None:
        bench, stack, path = self._bench, self.projections.required(), self._options.angles
        if path is None or path.is_dir():
            raise InputError("Choose the file of tilt angles.")
        recipe = recipe_of(self._options, bench.session.prior)
        task = partial(prepare, image_data(stack), read_angles(path), recipe, bench.engine)
        jobs: list[Reconstruction] = []

        def prepared(is_done: bool) -> None:
            if is_done:
                self._iterate(stack, jobs[0])

        bench.tasks.launch(
            task, jobs.append, prepared, saying="Measuring the noise…", needs=[stack]
        )

    def save(self) -> None:
        """The selected reconstruction, or else the newest."""
        layers = self._bench.viewer.layers
        for layer in layers.selection.active, *reversed(layers):
            if (origin := origin_of(layer)) and origin.product == PRODUCT:
                return save_result(self._bench, layer)
        raise InputError("Run first: there is no reconstruction yet.")

    def _suggest_angles(self) -> None:
        """The last stack's angles do not stay for the next, unless the user chose them."""
        stack = self.projections.layer
        path = None if stack is None else input_file(stack)
        found = path and angles_beside(path)
        if found or self._options.angles == self._suggested:
            self._options.angles = self._suggested = found

    def _iterate(self, stack: Image, job: Reconstruction) -> None:
        bench = self._bench
        state = layer_state(describe_result(None, job, voxel_size(stack)), 3, input_file(stack))
        result = Result(bench.viewer, stack, {PRODUCT: state})
        destination = with_room(bench, stack, Destination(job.shape, result.facts), {})
        underway = _Underway(result, destination, [stack])
        bench.tasks.launch(
            partial(iterate, job, destination, bench.engine),
            partial(self._advance, underway),
            partial(self._end, underway),
            saying="Reconstructing {} × {} × {} voxels (z, y, x)…".format(*job.shape),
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
        tasks, paths = self._bench.tasks, underway.destination.paths
        if not underway.is_filled:
            underway.result.abandon(underway.history[-1].done if underway.history else 0)
            underway.needs[0].visible |= not underway.history
        elif is_done:
            tasks.say(f"Done in {tasks.elapsed}. {saved(paths.values()) if paths else ''}".strip())
