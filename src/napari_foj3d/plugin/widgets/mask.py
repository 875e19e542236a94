"""The Mask widget."""

from napari.components import ViewerModel

from ..controllers.mask import MaskController
from ..qt.controls import LayerPicker, length_box, note
from .task_panel import TaskPanel


class MaskWidget(TaskPanel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.controller = MaskController(self.bench)
        report = self.controller.report
        self.image = LayerPicker(self.controller.image, "The raw tomogram, not a denoised one.")
        self.voxel_size = length_box("Typing it sets the layer's scale.")
        self.findings = note()
        self.binder.bind(self.voxel_size, report, "voxel_size", self.controller.set_voxel_size)
        self.binder.show(report, "findings", self.findings.setText)
        self.form.add(self.image, "Image")
        self.form.add(self.voxel_size, "Voxel size")
        self.form.add(self.findings)
        self.add_hardware(self.form.section("Advanced"))
        saves = "Save the mask as it is now, with whatever you have painted."
        self.finish(self.controller.run, self.controller.save, saves)
