"""The Reconstruct widget."""

import math
from functools import partial

from magicgui.widgets import FileEdit
from napari.components import ViewerModel

from ...inverse.recipe import STEPS
from ...inverse.reconstruction import Progress
from ..controllers.reconstruct import ReconstructController
from ..qt.controls import (
    Control,
    Slider,
    check_box,
    count_box,
    length_box,
    menu,
    note,
    text_field,
    wrapped,
)
from ..qt.form import Form
from ..qt.params_form import ParamControls
from ..qt.picker import LayerPicker
from ..qt.plot import Plot
from .task_panel import TaskPanel

_METHODS = {
    "Automatic": "auto",
    "Back-projection, then cell": "cell",
    "Junction prior": "foj",
    "Total variation": "tv",
    "Least squares": "cgls",
    "Back-projection": "fbp",
}
_MISFIT = "misfit to the data"
_UPDATE = "size of the update"


class ReconstructWidget(TaskPanel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.controller = ReconstructController(self.bench)
        self.state = self.bench.session.reconstructing
        self.options: dict[str, Control] = {}
        self.steps: dict[str, Control] = {}
        self._add_views(self.form)
        self._add_volume(self.form)
        self.account = note()
        self.form.add(self.account)
        self.controller.accounted.connect(self._show_account)
        self.plot = Plot("iteration", {_MISFIT: "#e69f00", _UPDATE: "#1e88e5"}, is_log=True)
        self.add_plot(self.plot)
        self.plot.hide()
        self.controller.progressed.connect(self._draw)
        self._add_steps(self.form.section("Preparation"))
        self._add_prior(self.form.section("Prior"))
        self._add_advanced_options(self.form.section("Advanced"))
        self.finish(self.controller.run, self.controller.save, "Save the reconstruction.")

    def _add_views(self, form: Form) -> None:
        tooltip = "A tilt series, raw or aligned, or the projections of a CT scan."
        self.projections = LayerPicker(self.controller.projections, tooltip)
        form.add(self.projections, "Stack")
        self.voxel_size = length_box("Of the views. Typing it sets the layer's scale.")
        self.binder.bind(self.voxel_size, self.state, "voxel_size", self.controller.set_voxel_size)
        form.add(self.voxel_size, "Pixel size")
        angles = _file_field(
            "*.tlt *.rawtlt *.mdoc *.aln *.xml *.csv *.txt",
            "from the header",
            "An angle for each view. If this is empty, they come from the alignment or the header.",
        )
        alignment = _file_field(
            "*.xf *.aln *.xml",
            "none: it is aligned",
            "From IMOD, AreTomo or Warp. Leave this empty for a stack that is aligned already.",
        )
        axis = text_field("y", "Instead of an alignment: x, or the axis's angle from y in degrees.")
        exclude = text_field("such as 1-3,41", "Views to leave out, counted from 1 as in IMOD.")
        self._add_option(form, "angles", angles, "Angles")
        self._add_option(form, "alignment", alignment, "Alignment")
        self._add_option(form, "tilt_axis", axis, "Tilt axis")
        self._add_option(form, "exclude", exclude, "Exclude")

    def _add_volume(self, form: Form) -> None:
        method = menu(
            _METHODS,
            "Automatic takes back-projection and the cell preset for a noisy tilt series of a "
            "cell, and the junction prior for all else.",
        )
        thickness = count_box(0, "px", "The depth before binning.", "as wide as the images")
        binning = count_box(1, "", "Average squares of this many pixels a side.", "none")
        self._add_option(form, "method", method, "Method")
        self._add_option(form, "thickness", thickness, "Thickness")
        self._add_option(form, "binning", binning, "Binning")

    def _add_steps(self, form: Form) -> None:
        for step, text in STEPS.items():
            self.steps[step] = box = check_box(text, "For a tilt series; CT scans are left alone.")
            self.binder.bind_to(
                box,
                lambda step=step: step not in self.state.skip,  # type: ignore[misc]
                partial(self.controller.switch_step, step),
                self.state.events.skip,
            )
            form.add(box)

    def _add_prior(self, form: Form) -> None:
        iterations = count_box(0, "", "More come closer to the data.", "automatic")
        strength = Slider(0.05, 10, False, "Scales the prior's weight, which follows the noise.")
        detail = Slider(0, 2, False, "Fine texture in a tilt series; 0 shows the junctions alone.")
        self._add_option(form, "iterations", iterations, "Iterations")
        self._add_option(form, "strength", strength, "Strength")
        self._add_option(form, "detail", detail, "Detail")
        self.params = ParamControls(self.binder, self.bench.session.prior)
        self.params.add_to(form, "patch_size", "stride", "regions", "eta")

    def _add_advanced_options(self, form: Form) -> None:
        invert = check_box("Invert the angles", "This mirrors the volume in z.")
        distance = count_box(0, "px", "From a cone beam's source to the axis.", "parallel beam")
        nonnegative = check_box("No negative values", "For line integrals of a bright specimen.")
        background = check_box("Subtract the background", "Turn it off for true line integrals.")
        self._add_option(form, "invert_angles", invert)
        self._add_option(form, "source_distance", distance, "Source distance")
        self._add_option(form, "nonnegative", nonnegative)
        self._add_option(form, "subtract_background", background)
        self.add_hardware(form)

    def _add_option(self, form: Form, field: str, control: Control, label: str = "") -> None:
        self.options[field] = control
        self.binder.bind(control, self.state, field)
        form.add(control, label)

    def _show_account(self, text: str) -> None:
        self.account.setText(text)

    def _draw(self, history: list[Progress]) -> None:
        """Back-projection has no iterations to show."""
        self.plot.setVisible(not math.isnan(history[-1].misfit))
        misfits = [step.misfit for step in history]
        updates = [step.update for step in history]
        if not self.plot.isHidden():
            iterations = [step.iteration for step in history]
            self.plot.draw(iterations, {_MISFIT: misfits, _UPDATE: updates})


def _file_field(patterns: str, when_empty: str, tooltip: str) -> FileEdit:
    field = FileEdit(filter=patterns, nullable=True, tooltip=wrapped(tooltip))
    field.line_edit.native.setPlaceholderText(when_empty)
    field.choose_btn.text = "…"
    return field
