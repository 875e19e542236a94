"""The Tomograms widget's decisions."""

import math
import re
from functools import partial
from pathlib import Path

import numpy as np
from psygnal import Signal

from ...core.wording import counted
from ...errors import InputError
from ...execution.batch import Batch
from ...io.outputs import check_output
from ...io.volumes import volume_stem
from ...projects.lists import is_list
from ...screening.kept import kept_among, write_list, write_star
from ...screening.report import Report, Row, number_in
from ...screening.screen import input_of
from ..model import tomograms
from ..viewer import geometry
from ..viewer.browsed_layer import BrowsedLayer, Greys
from .saving import ending_in, may_write
from .workbench import Workbench

#: Each order's title, its column, and whether the largest comes first.
ORDERS = {
    "name": ("tomogram", False),
    "signal": ("signal", True),
    "thickness": ("thickness_nm", False),
    "dirt": ("dirt_percent", False),
    "membrane": ("membrane_um2", True),
}


class TomogramsController:
    listed = Signal()  # there are other `rows`, or another is `current`
    showing = Signal()  # a tomogram is about to be shown

    def __init__(self, bench: Workbench) -> None:
        self.rows: list[Row] = []
        self.report: Report | None = None
        self._bench = bench
        self._state = bench.session.browsing
        self._batch: Batch | None = None
        self._file = ""  # of the current row
        self._read_at = 0
        self._browsed = BrowsedLayer(bench.viewer)
        self._denoised_greys = Greys()
        self._screener = bench.new_runner()
        self._fit_view_soon = bench.coalesced(bench.viewer.reset_view)
        bench.listen(lambda: self._list(self.rows), self._state.events.order)
        bench.listen(self._screen, bench.woken)
        bench.tasks.say("Open a folder of tomograms, a report of `foj3d screen`, or a project.")

    @property
    def current(self) -> int | None:
        return next((i for i, row in enumerate(self.rows) if row["file"] == self._file), None)

    def ask_for_folder(self) -> None:
        if folder := self._bench.desktop.ask_for_folder("Open tomograms", self._near):
            self.open(folder)

    def ask_for_project(self) -> None:
        formats = "Project, list or report (*.star *.txt table.csv index.html)"
        if path := self._bench.desktop.ask_to_open("Open a project", self._near, formats):
            self.open(path)

    def open(self, path: Path) -> None:
        self.report, self._batch = tomograms.opened(path, self._bench.engine)
        self._file = ""
        self._list(self.report.rows())
        self._screen()
        self.step(1)

    def step(self, by: int) -> None:
        """It passes over those that cannot be opened."""
        self._required()
        start = -1 if self.current is None else self.current
        for index in range(start + by, len(self.rows) if by > 0 else -1, by):
            if not self.rows[index]["problem"]:
                return self.go_to(index)
        self._bench.tasks.say(f"That was the {'last' if by > 0 else 'first'} one.")

    def go_to(self, index: int) -> None:
        bench, row = self._bench, self.rows[index]
        self._file = row["file"]
        self.listed.emit()
        input = input_of(row)
        volume = input.read()
        look = tomograms.first_look(self._required(), row, tuple(volume.data.shape))
        self.showing.emit()
        extent = None if self._browsed.layer is None else self._browsed.layer.extent.world
        layer = self._browsed.show(volume, volume_stem(Path(input.name)), input.whole, look)
        self._state.shown.emit(layer, self._denoised_greys.turn_to(tomograms.greys_of(row)))
        geometry.go_to_slice(
            bench.viewer, layer, look.box[0].start if look else volume.data.shape[0] // 2
        )
        if extent is None or not np.allclose(extent[:, 1:], layer.extent.world[:, 1:]):
            self._fit_view_soon()
        if not bench.tasks.status.is_busy:
            bench.tasks.say(row["remark"])

    def judge(self, verdict: str) -> None:
        """A verdict leads on to the next tomogram."""
        self._mark(verdict=verdict)
        if verdict:
            self.step(1)

    def write_note(self, note: str) -> None:
        if self.current is not None and note != self.rows[self.current]["note"]:
            self._mark(note=note)

    def reload(self) -> None:
        """Take up what the command, or anyone else, has written into the table."""
        if self.report and self.report.table.stat().st_mtime_ns != self._read_at:
            self._list(self.report.rows())

    def run(self) -> None:
        bench, rows = self._bench, self._kept()
        bench.tasks.check_idle()
        if folder := bench.desktop.ask_for_folder("Denoise the kept ones into", self._near):
            settings, said = bench.session.denoising.settings, [""]
            task = partial(
                tomograms.denoise_all,
                rows,
                folder,
                settings,
                bench.tasks.report_later,
                bench.engine,
            )

            def say(text: str) -> None:
                said[0] = bench.tasks.status.text = text

            def ended(is_done: bool) -> None:
                bench.tasks.say(said[0] if is_done else bench.tasks.status.text)

            bench.tasks.launch(task, say, ended, saying="Denoising…", needs=[])

    def save(self) -> None:
        bench, rows = self._bench, self._kept()
        formats = "RELION's table (*.star);;A list for foj3d denoise (*.txt)"
        suggestion = self._required().folder / "tomograms.star"
        if named := bench.desktop.ask_to_save("Save the kept ones", suggestion, formats):
            path = ending_in(named, ".star", ".txt")
            projects = {Path(row["project"]) for row in rows if row["project"]}
            check_output(path, projects, overwrite=True)
            if may_write(bench, [path], named):
                (write_list if is_list(path) else write_star)(path, rows)
                bench.tasks.say(f"Saved {counted(len(rows), 'tomogram')} in {path}.")

    @property
    def _near(self) -> Path:
        return self.report.folder.parent if self.report else Path.cwd()

    def _required(self) -> Report:
        if self.report is None:
            raise InputError("Open a folder of tomograms first.")
        return self.report

    def _kept(self) -> list[Row]:
        return kept_among(self._required().rows())

    def _mark(self, **marks: str) -> None:
        self._list(self._required().mark(self._file, **marks))

    def _list(self, rows: list[Row]) -> None:
        column, is_reversed = ORDERS[self._state.order]

        def by_name(row: Row) -> str:
            return re.sub(r"\d+", lambda digits: digits[0].zfill(12), row["tomogram"].lower())

        def by_number(row: Row) -> float:
            number = number_in(row, column)
            return math.inf if number is None else -number if is_reversed else number

        self.rows = sorted((row for row in rows if row["file"]), key=by_name)
        if column != "tomogram":
            self.rows.sort(key=by_number)
        self._read_at = self.report.table.stat().st_mtime_ns if self.report else 0
        self.listed.emit()

    def _screen(self) -> None:
        def wanted() -> list[str]:
            files, start = [row["file"] for row in self.rows], (self.current or 0) + 1
            return files[start:] + files[:start]

        def ended(failure: str | None) -> None:
            if failure:
                self._bench.tasks.say(failure)

        if self.report is not None:
            engine = self._bench.engine
            task = partial(tomograms.screen_the_rest, self.report, self._batch, wanted, engine)
            self._screener.start(task, lambda _: self.reload(), ended)
