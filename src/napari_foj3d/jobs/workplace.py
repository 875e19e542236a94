"""A hidden folder beside an output, in which the work on it can be resumed."""

import json
import shutil
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Self

from ..errors import FojError, writing_in
from ..junctions.lattice import Box
from .lock import Taken, locked


class Workplace:
    """Keeps a journal of the finished boxes, for as long as `key` stays the same.

    As a context manager it keeps a second run away, and removes the folder at the end, unless
    an error leaves finished work to resume from. A `key` of None never resumes.
    """

    def __init__(self, output: Path, key: object = None) -> None:
        self.output = output
        self.key = key
        self.folder = output.with_name(f".{output.name}.partial")
        self.done: list[Box] = []
        self._journal = self.folder / "journal"
        self._lock = ExitStack()

    def __enter__(self) -> Self:
        with writing_in(self.output.parent):
            self.folder.mkdir(exist_ok=True)
            try:
                self._lock.enter_context(locked(self.folder))
            except Taken:
                raise FojError(f"another run is writing {self.output}") from None
            try:
                self._open()
            except BaseException:
                self._close(remove=not self.done)
                raise
        return self

    def record(self, box: Box) -> None:
        """Note that a box is finished. Its result must be safely on disk."""
        with writing_in(self.output.parent), self._journal.open("a") as journal:
            journal.write(f"\n{name_of(box)} done\n")
        self.done.append(box)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._close(remove=self.key is None or not self.done or kind is None)

    def _open(self) -> None:
        for leftover in self.folder.glob(".foj3d-*"):
            shutil.rmtree(leftover)
        text = self._journal.read_text(errors="replace") if self._journal.exists() else ""
        heading, *lines = text.split("\n")
        if self.key is not None and heading == json.dumps(self.key):
            self.done = [_box_in(line) for line in lines if line.endswith(" done")]
        else:
            self._start_afresh()

    def _start_afresh(self) -> None:
        self.done = []
        self._journal.write_text(json.dumps(self.key) + "\n")

    def _close(self, remove: bool) -> None:
        self._lock.close()
        if remove:
            shutil.rmtree(self.folder, ignore_errors=True)


def name_of(box: Box) -> str:
    return " ".join(f"{side.start} {side.stop}" for side in box)


def _box_in(line: str) -> Box:
    ends = list(map(int, line.split()[:-1]))
    return tuple(map(slice, ends[::2], ends[1::2]))
