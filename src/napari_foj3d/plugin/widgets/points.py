"""The Clean points widget."""

from napari.components import ViewerModel

from ..controllers.points import PointsController
from ..qt.controls import LayerPicker, button, note
from ..qt.parameters import ParameterControls
from .task_panel import TaskPanel


class PointsWidget(TaskPanel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.controller = PointsController(self.bench)
        self.points = LayerPicker(self.controller.points, "A 3D cloud, such as a lidar scan.")
        self.params = ParameterControls(self.binder, self.bench.session.cleaning)
        self.extract = button(
            "Make a layer of the kept points",
            "A layer to work on, with the features of the original.",
        )
        self.binder.act(self.extract, self.controller.extract)
        self.form.add(self.points, "Points")
        self.params.add_to(self.form, "project", "threshold")
        self.form.add(note("Run scores every point once. Blue is kept and red removed."))
        self.form.add(self.extract)
        advanced = self.form.section("Advanced")
        self.params.add_to(advanced, "sensor")
        self.add_hardware(advanced)
        self.finish(self.controller.run, self.controller.save, "Save the kept points.")
