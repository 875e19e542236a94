"""The Reconstruct widget."""

from collections.abc import Generator
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from magicgui.widgets import FileEdit
from napari.layers import Image
from qtpy.QtWidgets import QCheckBox

from ..errors import InputError
from ..inverse.api import Progress, Recipe, Reconstruction
from ..inverse.solver import PRIOR
from ..io.angles import read_angles
from ..jobs.reconstruct import describe_result
from .controls import Number, ParamControls, binning_choice, choice, spin, wrapped
from .destination import Destination
from .files import INPUT, contrast, layer_metadata, layer_state, voxel_size
from .layers import image_data, set_contrast
from .panel import Panel
from .plot import Plot

_METHODS = {
    "Junction prior": "foj",
    "Total variation": "tv",
    "Least squares": "cgls",
    "Back-projection": "fbp",
}
_CURVES = {"misfit to the data": "#e69f00", "size of the update": "#1e88e5"}


class ReconstructPanel(Panel):
    cancel_text = "Stop"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.projections = self.add_picker(
            "Projections", Image, "An aligned tilt series, with the tilt axis along y."
        )
        self.angles = FileEdit(
            filter="*.tlt *.rawtlt *.csv *.txt", tooltip="One angle in degrees for each projection."
        )
        self.method = choice(
            _METHODS, "The junction prior is the slowest, and the cleanest on noisy data."
        )
        self.thickness = spin(
            0, 0, " px", "The volume's depth, before binning.", "as wide as the images"
        )
        self.binning = binning_choice()
        self.iterations = spin(0, 0, "", "More come closer to the data.", "automatic")
        self.strength = Number(
            0.05, 10, 1, False, "Scales the prior's weight, which is chosen from the noise."
        )
        self.plot = Plot(self.viewer, "iteration", _CURVES, log=True)
        self.listen(self.viewer.events.theme, self.plot.follow_theme)
        self.form.addRow("Angles", self.angles.native)
        for name in "method", "thickness", "binning", "iterations", "strength":
            self.form.addRow(name.capitalize(), getattr(self, name))
        self.form.addRow(self.plot)

        advanced = self.add_section("Advanced")
        self.distance = spin(
            0, 0, " px", "For a cone beam: from the source to the axis.", "parallel beam"
        )
        self.nonnegative, self.background = (
            QCheckBox("No negative values"),
            QCheckBox("Subtract the background"),
        )
        self.nonnegative.setToolTip(wrapped("For line integrals in which the specimen is bright."))
        self.background.setToolTip(
            wrapped("Take each view's offset from its left and right edges.")
        )
        self.background.setChecked(True)
        advanced.addRow("Source distance", self.distance)
        advanced.addRow(self.nonnegative)
        advanced.addRow(self.background)
        self.controls = ParamControls(self, PRIOR)
        self.controls.add_to(advanced, "patch_size", "stride", "regions", "eta")
        self.add_hardware(advanced)
        self.projections.picked.connect(self._suggest_angles)
        self._suggest_angles()

    def _suggest_angles(self) -> None:
        layer = self.projections.layer
        if layer is not None and (stack := layer_metadata(layer).get(INPUT)):
            beside = (stack.with_suffix(suffix) for suffix in (".tlt", ".rawtlt"))
            self.angles.value = next((path for path in beside if path.exists()), self.angles.value)

    def run(self) -> None:
        layer, compute, path = (
            self.picked(self.projections),
            self.compute(),
            Path(str(self.angles.value)),
        )
        if path.is_dir():
            raise InputError("Choose the file of tilt angles.")
        data, angles, jobs = image_data(layer), read_angles(path), list[Reconstruction]()
        recipe = Recipe(
            self.method.currentData(),
            self.thickness.value() or None,
            self.distance.value() or None,
            self.binning.currentData(),
            self.iterations.value() or None,
            self.strength.value(),
            self.nonnegative.isChecked(),
            self.background.isChecked(),
            self.controls.params,
        )

        def prepare(stop: Event) -> Generator[Reconstruction, None, None]:
            yield Reconstruction(data, angles, recipe, compute(stop))

        self.launch(prepare, jobs.append, [layer], lambda: self._iterate(layer, jobs[0]))
        self.say("Measuring the noise…")

    def _iterate(self, source: Any, job: Reconstruction) -> None:
        state = layer_state(
            describe_result(None, job, voxel_size(source)), 3, layer_metadata(source).get(INPUT)
        )
        destination = Destination(self, job.shape, {"reconstruction": state})
        compute, needs, history, saved = self.compute(), [source], list[Progress](), []

        def task(stop: Event) -> Generator[Any, None, None]:
            job.compute = compute(stop)
            with destination:
                (volume,) = destination.open()
                yield partial(appear, volume)
                for step in job.run(volume, live=True):
                    middle = volume[len(volume) // 2]
                    yield partial(advance, step, contrast(middle[middle != 0]))
                saved.append(destination.publish())

        def appear(volume: Any) -> None:
            layer = self.layers.show(source, "reconstruction", volume, state)
            needs.append(layer)
            source.visible = False
            self.viewer.dims.set_point(
                self.viewer.dims.ndim - 3, layer.data_to_world((len(volume) // 2, 0, 0))[0]
            )

        def advance(step: Progress, limits: tuple[float, float] | None) -> None:
            history[step.iteration - 1 :] = [step]  # each slab starts a new curve
            _, iterations, updates, misfits = zip(*history, strict=True)
            self.plot.draw(iterations, dict(zip(_CURVES, (misfits, updates), strict=True)))
            set_contrast(needs[1], limits)
            needs[1].refresh()
            self.report(step.done)

        self.launch(
            task,
            lambda action: action(),
            needs,
            lambda: self.say(f"Done in {self.elapsed()}.{saved[0]}"),
        )
        self.say("Reconstructing {} × {} × {} voxels (z, y, x)…".format(*job.shape))
