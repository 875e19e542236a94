"""The Clean points widget."""

from napari.components import ViewerModel

from ..controllers.points import PointsController
from ..qt.controls import Slider, button, check_box, note
from ..qt.picker import LayerPicker
from .task_panel import TaskPanel


class PointsWidget(TaskPanel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.controller = PointsController(self.bench)
        self.points = LayerPicker(self.controller.points, "A 3D cloud that samples surfaces.")
        self.project = check_box(
            "Move points onto the fitted planes",
            "Also removes scatter across the surface. Takes effect at Run.",
        )
        self.threshold = Slider(
            0, 1.5, False, "The lowest score that is kept. A clean surface scores about 1."
        )
        self.extract = button(
            "Make a layer of the kept points",
            "A layer to work on, with the features of the original.",
        )
        self.binder.bind(self.project, self.bench.session.cleaning, "project")
        self.binder.bind(self.threshold, self.bench.session.cleaning, "threshold")
        self.binder.act(self.extract, self.controller.extract)
        self.form.add(self.points, "Points")
        self.form.add(self.project)
        self.form.add(self.threshold, "Threshold")
        self.form.add(note("Run scores every point once. Blue is kept and red removed."))
        self.form.add(self.extract)
        self.add_hardware(self.form.section("Advanced"))
        self.finish(self.controller.run, self.controller.save, "Save the kept points.")
