"""The Membranes widget."""

from napari.components import ViewerModel

from ...membranes.segmentation import Membrane
from ..controllers.membranes import MembranesController
from ..qt.controls import LayerPicker, button, check_box, length_box, note, wrapped
from ..qt.form import row
from ..qt.parameters import ParameterControls
from ..qt.table import TableView
from .task_panel import TaskPanel

_COLUMNS = {
    "Area\nµm²": "Of the mid-surface.",
    "Thickness\nnm": "From one face to the other.",
    "Volume\nµm³": "What the mid-surface encloses, if it is closed.",
    "Curvature\n1/nm": "The mean curvature, averaged over the area: 1/r for a sphere.",
    "Measured\n%": "The share of the area that the data show. The rest is inferred.",
}
_SCORE = (
    "From 0 to 1, for the preview or the last run. A membrane has 0.5 or more. A sheet that was "
    "found and left out has less, and a place where none was found has 0."
)
_OPEN = (
    "≥ marks a lower bound: that membrane is open, where it faces the beam and is lost in the "
    "missing wedge, or where it fades or leaves the volume. Click a row to go there."
)


class MembranesWidget(TaskPanel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.controller = MembranesController(self.bench)
        self.state = self.bench.session.segmenting
        self._add_image()
        self.params = ParameterControls(self.binder, self.state)
        self.params.add_others_to(self.form)
        self._add_preview()
        self._add_table()
        advanced = self.form.section("Advanced, and settings files")
        self.add_settings_files(advanced, self.state, self.image)
        self.add_hardware(advanced)
        self.cancel_button.tooltip = wrapped("Stop. The next run goes on from there.")
        saves = "Save the labels, with a PLY mesh and a CSV table beside them."
        self.finish(self.controller.run, self.controller.save, saves)

    def _add_image(self) -> None:
        self.image = LayerPicker(self.controller.image, "The raw tomogram, not a denoised one.")
        self.voxel_size = length_box("Typing it sets the layer's scale.")
        self.binder.bind(self.voxel_size, self.state, "voxel_size", self.controller.set_voxel_size)
        self.form.add(self.image, "Image")
        self.add_mask(self.controller.mask, "Membranes are sought only there.")
        self.form.add(self.voxel_size, "Voxel size")

    def _add_preview(self) -> None:
        self.preview = check_box("Live preview", "Label what is in view, as anything changes.")
        self.advice = note()
        self.binder.bind(self.preview, self.state, "preview", self.controller.preview.turn)
        self.binder.show(self.state, "advice", self.advice.setText)
        self.score = check_box("Show the evidence", _SCORE)
        self.binder.bind(self.score, self.state, "shows_score")
        self.form.add(row(self.preview, self.score))
        self.form.add(self.advice)

    def _add_table(self) -> None:
        self.table = TableView(_COLUMNS)
        self.caption = note()
        self.save_table = button("Save table…", "Save the measurements as CSV.")
        self.save_mesh = button("Save mesh…", "Save the mid-surfaces, in Å, as OBJ or PLY.")
        self.controller.listed.connect(self._list)
        self.table.picked.connect(self._go_to)
        self.binder.act(self.save_table, self.controller.save_table)
        self.binder.act(self.save_mesh, self.controller.save_mesh)
        for part in self.table, self.caption, row(self.save_table, self.save_mesh):
            self.form.add(part)

    def _list(self, membranes: list[Membrane]) -> None:
        self.table.fill([_in_words(membrane) for membrane in membranes])
        self.caption.setText(_OPEN if any(m.enclosed_volume is None for m in membranes) else "")

    def _go_to(self, index: int) -> None:
        self.binder.safely(lambda: self.controller.go_to(index))


def _in_words(membrane: Membrane) -> list[str]:
    volume = membrane.enclosed_volume
    bound = "≥ " if volume is None else ""
    return [
        f"{bound}{membrane.area / 1e8:.2g}",
        f"{membrane.thickness / 10:.1f}",
        "open" if volume is None else f"{volume / 1e12:.1e}",
        f"{10 * membrane.mean_curvature:.4f}",
        f"{100 * membrane.measured_share:.0f}",
    ]
