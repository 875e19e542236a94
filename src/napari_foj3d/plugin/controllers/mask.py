"""The Mask widget's decisions."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from threading import Event

from napari.layers import Image, Labels

from ...core.machine import free_memory
from ...core.wording import sentence
from ...errors import InputError
from ...io.settings import notes
from ...io.volumes import volume_writer
from ...masking.job import MASK_DTYPE, SpecimenMask, check_can_mask, drawn
from ..model.selection import Selection
from ..model.state import Evented
from ..viewer import facts
from ..viewer.geometry import whole_volume
from ..viewer.membrane_layers import result_labels
from ..viewer.writer import volume_of
from .saving import ask_for_volumes, write_in_background
from .workbench import Workbench

#: The mask covers most of the picture, so it is fainter than other labels.
_OPACITY = 0.25


@dataclass(eq=False)
class MaskReport(Evented):
    voxel_size: float = 0.0  # in Å; 0 is unknown
    findings: str = ""


class MaskController:
    def __init__(self, bench: Workbench) -> None:
        self.image = bench.new_tomogram_choice()
        self.report = MaskReport()
        self._bench = bench
        self._made: tuple[Image, Labels] | None = None
        bench.listen(self._follow_image, self.image.picked, self.image.edited)
        self._follow_image()
        bench.tasks.say("Pick the raw tomogram, and press Run.")

    def set_voxel_size(self, size: float) -> None:
        self._bench.set_voxel_size(self.image, size)

    def run(self) -> None:
        bench = self._bench
        image = self.image.required()
        volume = whole_volume(bench.viewer, image)
        check_can_mask(volume.source)
        engine = bench.engine
        results: list[SpecimenMask] = []

        def task(stop: Event) -> Generator[SpecimenMask, None, None]:
            executor = engine.executor(stop)
            backend = executor.main_backend()
            survey = engine.planner(volume.source, backend).survey
            survey.scan(executor, for_layout=True)
            found = SpecimenMask.of(survey, backend)
            fits = found.mask.size < 0.5 * free_memory()  # only then can it be painted on
            yield replace(found, mask=drawn(found.mask, backend)) if fits else found

        def ended(is_done: bool) -> None:
            if is_done:
                self._show(image, volume, results.pop())

        bench.tasks.launch(task, results.append, ended, saying="Surveying…", needs=[image])

    def save(self) -> None:
        """As it is now, with whatever has been painted on it."""
        self._bench.tasks.check_idle()
        if self._made is None:
            raise InputError("Run first: there is no mask yet.")
        image, labels = self._made
        if paths := ask_for_volumes(self._bench, image, ["mask"], labels.data.shape):
            write = volume_writer(volume_of(labels), MASK_DTYPE)
            write_in_background(self._bench, {paths["mask"]: write})

    def _follow_image(self) -> None:
        size = None if self.image.layer is None else facts.voxel_size(self.image.layer)
        self.report.voxel_size = size[2] if size else 0.0
        self.report.findings = ""

    def _show(self, image: Image, volume: Selection, found: SpecimenMask) -> None:
        """An earlier mask is hidden, and stays."""
        if self._made is not None:
            self._made[1].visible = False
        record = notes("mask", {}, doubts=found.doubts)
        labels = result_labels(found.mask, "mask", image, volume, record)
        labels.opacity = _OPACITY
        self._bench.viewer.add_layer(labels)
        self._made = image, labels
        doubts = [f"⚠ {image.name}: {doubt}." for doubt in found.doubts]
        self.report.findings = "\n".join([*map(sentence, found.summary()), *doubts])
        self._bench.tasks.say(
            f"Done in {self._bench.tasks.elapsed}. Paint with label 1 or erase to correct it, "
            "and choose it as the Mask in the other widgets."
        )
