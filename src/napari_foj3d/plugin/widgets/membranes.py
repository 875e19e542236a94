"""The Membranes widget."""

from napari.components import ViewerModel

from ...membranes.criteria import MEANINGS
from ...membranes.segmentation import Membrane
from ..controllers.membranes import MembranesController
from ..model.words import sentence
from ..qt.controls import Slider, button, check_box, count_box, length_box, note, wrapped
from ..qt.form import row
from ..qt.picker import LayerPicker
from ..qt.table import Table
from .task_panel import TaskPanel

_COLUMNS = {
    "Area\nÅ²": "Of the mid-surface.",
    "Thickness\nÅ": "Between the two faces, where the density falls most steeply.",
    "Volume\nÅ³": "What the mid-surface encloses, if it is closed.",
    "Curvature\n1/Å": "The mean curvature, averaged over the area: 1/r for a sphere.",
}
_OPEN = (
    "≥ marks a lower bound: that membrane is open, where it faces the beam and is lost in the "
    "missing wedge, or where it fades or leaves the volume. Click a row to go there."
)


class MembranesWidget(TaskPanel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.controller = MembranesController(self.bench)
        self.state = self.bench.session.seeking
        self._add_image()
        self._add_criteria()
        self._add_preview()
        self._add_table()
        self.cancel_button.tooltip = wrapped("Stop. The next run goes on from there.")
        saves = "Save the labels, with a PLY mesh and a CSV table beside them."
        self.finish(self.controller.run, self.controller.save, saves)

    def _add_image(self) -> None:
        self.image = LayerPicker(self.controller.image, "The raw tomogram, not a denoised one.")
        self.voxel_size = length_box("Typing it sets the layer's scale.")
        self.binder.bind(self.voxel_size, self.state, "voxel_size", self.controller.set_voxel_size)
        self.form.add(self.image, "Image")
        self.form.add(self.voxel_size, "Voxel size")

    def _add_criteria(self) -> None:
        tooltips = {name: sentence(meaning) for name, meaning in MEANINGS.items()}
        self.sensitivity = Slider(0, 1, False, tooltips["sensitivity"])
        self.thinnest, self.thickest = (count_box(0, "Å", tooltips["thickness"]) for _ in range(2))
        self.least_area = count_box(0, "Å²", tooltips["least_area"])
        self.least_area.native.setMaximum(10**9)
        self.least_area.native.setSingleStep(20_000)
        for name in "sensitivity", "thinnest", "thickest", "least_area":
            self.binder.bind(getattr(self, name), self.state, name)
        self.form.add(self.sensitivity, "Sensitivity")
        thickness = row(self.thinnest, note("to"), self.thickest, stretches=(1, 0, 1))
        self.form.add(thickness, "Thickness")
        self.form.add(self.least_area, "Least area")

    def _add_preview(self) -> None:
        self.preview = check_box("Live preview", "Label what is in view, as anything changes.")
        self.advice = note()
        self.binder.bind(self.preview, self.state, "preview", self.controller.preview.turn)
        self.binder.show(self.state, "advice", self.advice.setText)
        self.form.add(self.preview)
        self.form.add(self.advice)

    def _add_table(self) -> None:
        self.table = Table(_COLUMNS)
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
        f"{bound}{round(membrane.area, -3):,.0f}",
        f"{membrane.thickness:.0f}",
        "open" if volume is None else f"{volume:.3g}",
        f"{membrane.mean_curvature:.5f}",
    ]
