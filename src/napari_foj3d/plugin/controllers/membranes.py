"""The search in the Membranes widget, whose results it hands on to be corrected and saved."""

from collections.abc import Generator
from threading import Event

from napari.layers import Image

from ...core.arrays import Array
from ...core.machine import free_memory
from ...io.settings import notes
from ...membranes.segmentation import Segmentation
from ..model.edited_membranes import EditedMembranes
from ..model.membranes import LiveSearch
from ..model.selection import Selection
from ..viewer import facts
from ..viewer.geometry import whole_volume
from ..viewer.membrane_layers import result_labels
from ..viewer.particles import tomogram_name_of
from .membrane_editor import MembraneEditor
from .membrane_files import MembraneFiles
from .membrane_preview import MembranePreview, cautions
from .membrane_result import MembraneResult
from .membrane_score import ScoreLayer
from .workbench import Workbench

_Found = tuple[Segmentation, Array, EditedMembranes]


class MembranesController:
    def __init__(self, bench: Workbench) -> None:
        self.image = bench.new_tomogram_choice()
        self.mask = bench.new_mask_choice()
        self._bench = bench
        self._state = bench.session.segmenting
        self._kept: LiveSearch | None = None
        self.result = MembraneResult(bench, self.image)
        self.editor = MembraneEditor(bench, self.result)
        self.files = MembraneFiles(bench, self.result)
        bench.listen(self._forget, self.image.picked, self.image.edited)
        self._score = ScoreLayer(bench)
        self.preview = MembranePreview(bench, self.image, self.mask, self._search, self._score)
        self._forget()
        bench.tasks.say("Pick the raw tomogram. Then drag a slider to preview, or press Run.")

    def set_voxel_size(self, size: float) -> None:
        self._bench.set_voxel_size(self.image, size)

    def run(self) -> None:
        bench = self._bench
        source = self.image.required()
        settings = self._state.settings
        volume = self.mask.on(whole_volume(bench.viewer, source)).binned_by(settings.binning)
        search = self._search(volume)
        engine = bench.engine
        results: list[_Found] = []
        name = tomogram_name_of(source)

        def task(stop: Event) -> Generator[float | _Found, None, None]:
            for step in search.task(None, settings, engine, stop):
                if isinstance(step, Segmentation):
                    labels = _labels(step)
                    backend = engine.backend(stop)
                    yield (
                        step,
                        labels,
                        EditedMembranes.of(step, labels, volume.source, name, backend),
                    )
                else:
                    yield step

        def show(step: float | _Found) -> None:
            if isinstance(step, tuple):
                results.append(step)
            else:
                bench.tasks.report(step)

        def ended(is_done: bool) -> None:
            if is_done:
                record = notes("membranes", settings.record(), volume.mask, search.doubts)
                self._show(source, volume, *results.pop(), record)
                bench.tasks.say(f"{bench.tasks.status.text} {cautions(source, search.doubts)}")

        bench.tasks.launch(task, show, ended, saying="Searching…", needs=[source])

    def _search(self, volume: Selection) -> LiveSearch:
        if self._kept is None or self._kept.source.identity != volume.source.identity:
            self._kept = LiveSearch(volume.source)
        return self._kept

    def _forget(self) -> None:
        self._kept = None
        self._score.forget()
        size = None if self.image.layer is None else facts.voxel_size(self.image.layer)
        self._state.voxel_size = size[2] if size else 0.0

    def _show(
        self,
        source: Image,
        volume: Selection,
        found: Segmentation,
        labels: Array,
        measured: EditedMembranes,
        record: tuple[str, ...],
    ) -> None:
        """The layers of an earlier run are hidden, and stay."""
        tasks = self._bench.tasks
        self._state.preview = False
        self.result.put_aside()
        self._score.follow(source, volume, found)
        if not found.membranes:
            return tasks.say("Found no membranes. A higher sensitivity finds fainter ones.")
        self.result.add(result_labels(labels, "membranes", source, volume, record), measured)
        tasks.say(f"Found {found.summary()} in {tasks.elapsed}. The 3D view shows the surfaces.")


def _labels(found: Segmentation) -> Array:
    """In memory, where they can be edited; or painted as they are looked at, if too large."""
    labels = found.labels
    return labels[:] if labels.size * labels.dtype.itemsize < 0.5 * free_memory() else labels
