"""The Reconstruct widget."""

from magicgui.widgets import FileEdit
from napari.components import ViewerModel

from ...inverse.api import Progress
from ..controllers.reconstruct import ReconstructController
from ..qt.controls import Control, Slider, binning_menu, check_box, count_box, menu
from ..qt.form import Form
from ..qt.params_form import ParamControls
from ..qt.picker import LayerPicker
from ..qt.plot import Plot
from .task_panel import TaskPanel

_METHODS = {
    "Junction prior": "foj",
    "Total variation": "tv",
    "Least squares": "cgls",
    "Back-projection": "fbp",
}
_MISFIT, _UPDATE = "misfit to the data", "size of the update"


class ReconstructWidget(TaskPanel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.controller = ReconstructController(self.bench)
        self.options: dict[str, Control] = {}
        tooltip = "An aligned tilt series, with the tilt axis along y."
        self.projections = LayerPicker(self.controller.projections, tooltip)
        self.form.add(self.projections, "Projections")
        self._add_main_options(self.form)
        self.plot = Plot("iteration", {_MISFIT: "#e69f00", _UPDATE: "#1e88e5"}, is_log=True)
        self.add_plot(self.plot)
        self.controller.progressed.connect(self._draw)
        self._add_advanced_options(self.form.section("Advanced"))
        self.finish(self.controller.run, self.controller.save, "Save the reconstruction.")

    def _add_main_options(self, form: Form) -> None:
        angles = FileEdit(
            filter="*.tlt *.rawtlt *.csv *.txt",
            nullable=True,
            tooltip="One angle in degrees for each projection.",
        )
        method = menu(
            _METHODS, "The junction prior is the slowest, and the cleanest on noisy data."
        )
        thickness = count_box(0, "px", "The depth before binning.", "as wide as the images")
        iterations = count_box(0, "", "More come closer to the data.", "automatic")
        strength = Slider(0.05, 10, False, "Scales the prior's weight, which follows the noise.")
        self._add_option(form, "angles", angles, "Angles")
        self._add_option(form, "method", method, "Method")
        self._add_option(form, "thickness", thickness, "Thickness")
        self.binning = binning_menu()
        self.binder.bind(self.binning, self.bench.session.prior, "binning")
        form.add(self.binning, "Binning")
        self._add_option(form, "iterations", iterations, "Iterations")
        self._add_option(form, "strength", strength, "Strength")

    def _add_advanced_options(self, form: Form) -> None:
        distance = count_box(0, "px", "From a cone beam's source to the axis.", "parallel beam")
        nonnegative = check_box("No negative values", "For line integrals of a bright specimen.")
        background = check_box("Subtract the background", "Take each view's offset from its edges.")
        self._add_option(form, "source_distance", distance, "Source distance")
        self._add_option(form, "nonnegative", nonnegative)
        self._add_option(form, "subtract_background", background)
        self.params = ParamControls(self.binder, self.bench.session.prior)
        self.params.add_to(form, "patch_size", "stride", "regions", "eta")
        self.add_hardware(form)

    def _add_option(self, form: Form, field: str, control: Control, label: str = "") -> None:
        self.options[field] = control
        self.binder.bind(control, self.bench.session.reconstructing, field)
        form.add(control, label)

    def _draw(self, history: list[Progress]) -> None:
        misfits, updates = [step.misfit for step in history], [step.update for step in history]
        self.plot.draw([step.iteration for step in history], {_MISFIT: misfits, _UPDATE: updates})
