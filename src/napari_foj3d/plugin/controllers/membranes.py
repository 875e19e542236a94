"""The Membranes widget's decisions."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event

from napari.layers import Image
from psygnal import Signal

from ...core.arrays import Array
from ...core.machine import free_memory
from ...errors import InputError
from ...io.formats import suffixes_that
from ...io.settings import notes
from ...io.volumes import check_volume_output, three_axes, volume_stem
from ...membranes.job import membrane_writers
from ...membranes.segmentation import Membrane, Segmentation
from ..model.membranes import LiveSearch
from ..model.selection import Selection
from ..viewer import facts
from ..viewer.geometry import whole_volume
from ..viewer.membrane_layers import MembraneLayers
from ..viewer.writer import with_extension
from .membrane_preview import MembranePreview, cautions
from .membrane_score import ScoreLayer
from .saving import VOLUMES, may_write, suggested_path, write_in_background
from .workbench import Workbench


@dataclass(frozen=True)
class _Found:
    source: Image
    membranes: list[Membrane]
    layers: MembraneLayers


class MembranesController:
    listed = Signal(list)  # the membranes of the last run

    def __init__(self, bench: Workbench) -> None:
        self.image = bench.new_choice(Image)
        self.image.prefer_selected()
        self.mask = bench.new_mask_choice()
        self._bench = bench
        self._state = bench.session.segmenting
        self._kept: LiveSearch | None = None
        self._found: _Found | None = None
        bench.listen(self._forget, self.image.picked, self.image.edited)
        bench.listen(self._suit_the_view, bench.viewer.dims.events.ndisplay)
        self._score = ScoreLayer(bench)
        self.preview = MembranePreview(bench, self.image, self.mask, self._search, self._score)
        self._forget()
        bench.tasks.say("Pick the raw tomogram. Then drag a slider to preview, or press Run.")

    def set_voxel_size(self, size: float) -> None:
        if size > 0:
            facts.set_voxel_size(self.image.required(), size)
            self._bench.viewer.reset_view()

    def run(self) -> None:
        bench = self._bench
        source = self.image.required()
        settings = self._state.settings
        volume = self.mask.on(whole_volume(bench.viewer, source)).binned_by(settings.binning)
        search = self._search(volume)
        engine = bench.engine
        results = []

        def task(stop: Event) -> Generator[float | tuple[Segmentation, Array], None, None]:
            for step in search.task(None, settings, engine, stop):
                yield (step, _labels(step)) if isinstance(step, Segmentation) else step

        def show(step: float | tuple[Segmentation, Array]) -> None:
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

    def go_to(self, row: int) -> None:
        found = self._required()
        found.layers.go_to(found.membranes[row])

    def save(self) -> None:
        """The labels, with the mesh and the table beside them."""
        if named := self._ask("Save the labels", ".mrc", VOLUMES):
            labels = with_extension(named, (1, 1, 1))
            check_volume_output(labels)
            mesh, table = (labels.with_name(volume_stem(labels) + end) for end in (".ply", ".csv"))
            self._write(named, {"labels": labels, "mesh": mesh, "table": table})

    def save_mesh(self) -> None:
        if named := self._ask("Save the mesh", ".obj", "Meshes (*.obj *.ply)"):
            self._write(named, {"mesh": _ending_in(named, ".obj", *suffixes_that("write_meshes"))})

    def save_table(self) -> None:
        if named := self._ask("Save the table", ".csv", "Table (*.csv)"):
            self._write(named, {"table": _ending_in(named, ".csv")})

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
        record: tuple[str, ...],
    ) -> None:
        """The layers of an earlier run are hidden, and stay."""
        tasks = self._bench.tasks
        membranes = found.membranes
        self._state.preview = False
        if self._found is not None:
            self._found.layers.hide()
        self._found = None
        self._score.follow(source, volume, found)
        self.listed.emit(membranes)
        if not membranes:
            return tasks.say("Found no membranes. A higher sensitivity finds fainter ones.")
        layers = MembraneLayers.added(self._bench.viewer, source, volume, labels, membranes, record)
        self._found = _Found(source, membranes, layers)
        tasks.say(f"Found {found.summary()} in {tasks.elapsed}. The 3D view shows the surfaces.")

    def _suit_the_view(self) -> None:
        if self._found is not None:
            self._found.layers.suit_the_view()

    def _required(self) -> _Found:
        if self._found is None:
            raise InputError("Run first: there are no membranes yet.")
        return self._found

    def _ask(self, title: str, suffix: str, formats: str) -> Path | None:
        self._bench.tasks.check_idle()
        suggestion = suggested_path(self._required().source, "membranes", suffix)
        return self._bench.desktop.ask_to_save(title, suggestion, formats)

    def _write(self, named: Path, paths: dict[str, Path]) -> None:
        """The labels are saved as they are now, with whatever has been painted on them."""
        found = self._required()
        labels = replace(found.layers.facts(), data=three_axes(found.layers.labels.data))
        if may_write(self._bench, paths.values(), named, found.source):
            writers = membrane_writers(labels, found.membranes)
            write_in_background(self._bench, {path: writers[name] for name, path in paths.items()})


def _labels(found: Segmentation) -> Array:
    """In memory, where they can be edited; or painted as they are looked at, if too large."""
    labels = found.labels
    return labels[:] if labels.size * labels.dtype.itemsize < 0.5 * free_memory() else labels


def _ending_in(path: Path, *suffixes: str) -> Path:
    return path if path.suffix.lower() in suffixes else Path(f"{path}{suffixes[0]}")
