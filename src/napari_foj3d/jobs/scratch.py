"""A result under construction: a float32 array in a hidden folder beside its output."""

import json
import math
import mmap
import os
import shutil
import sys
import weakref
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from ..errors import FojError
from ..io.outputs import require_space
from ..io.volume import Volume
from ..io.volumes import saving
from ..junctions.lattice import Box
from ..pipeline.mapped import release_pages
from .lock import Taken, locked

#: So many sections are written at a time, before their pages are released.
_SLAB = 16


class Scratch:
    """Holds the array and a journal of its finished parts, for as long as `key` stays the same.

    As a context manager it keeps a second run away, and removes the folder at the end, unless
    an error leaves finished work to resume from. A `key` of None never resumes.
    """

    def __init__(
        self, output: Path, shape: tuple[int, ...], key: Any = None, copies: int = 1
    ) -> None:
        """`copies` is the number of outputs of this size that are still to be written."""
        self._copies = copies
        self.output, self.shape, self.key = output, tuple(map(int, shape)), key
        self.folder = output.with_name(f".{output.name}.partial")
        self._voxels, self._journal = self.folder / "voxels", self.folder / "journal"
        self.done: set[str] = set()
        self._lock = ExitStack()

    def __enter__(self) -> Self:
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

    def _open(self) -> None:
        voxels = self._voxels
        size, heading = 4 * math.prod(self.shape), json.dumps([self.shape, self.key])
        lines = (
            self._journal.read_text(errors="replace").split("\n") if self._journal.exists() else []
        )
        intact = voxels.exists() and voxels.stat().st_size == size
        for leftover in self.folder.glob(".foj3d-*"):
            shutil.rmtree(leftover)
        if self.key is not None and intact and lines[:1] == [heading]:
            self.done = set(filter(None, lines[1:]))  # a line that was cut short matches no part
            require_space(self.folder, self._copies * size)
        else:
            self._journal.unlink(missing_ok=True)
            voxels.unlink(missing_ok=True)
            require_space(self.folder, (1 + self._copies) * size)
            with voxels.open("wb") as file:
                file.truncate(size)
                if hasattr(os, "posix_fallocate"):  # a disk that fills under a mapping is fatal
                    os.posix_fallocate(file.fileno(), 0, size)
            self._journal.write_text(heading + "\n")
        self.array = np.memmap(voxels, np.float32, "r+", shape=self.shape)

    def write(self, box: Box, values: np.ndarray) -> None:
        part = self.array[box]
        for z in range(0, len(values), _SLAB):
            part[z : z + _SLAB] = values[z : z + _SLAB]
            release_pages(part)

    def record(self, part: str) -> None:
        """Note that a part of the array is finished, once it is safely on disk."""
        if (
            sys.platform == "linux"
        ):  # there this writes mapped pages too, and lets other threads run
            with self._voxels.open("rb+") as file:
                os.fsync(file.fileno())
        else:
            self.array.flush()
        with self._journal.open("a") as journal:
            journal.write(f"\n{part}\n")
        self.done.add(part)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._close(remove=self.key is None or not self.done or kind is None)

    def _close(self, remove: bool) -> None:
        mapped = weakref.ref(self.__dict__.pop("array")) if hasattr(self, "array") else lambda: None
        self._lock.close()
        if remove:
            shutil.rmtree(self.folder, ignore_errors=True)
            if (array := mapped()) is not None and self._voxels.exists():
                weakref.finalize(array, _remove_late, array.base, self._voxels)


def _remove_late(mapping: mmap.mmap, voxels: Path) -> None:
    """Windows keeps a file for as long as it is mapped, as by a layer that shows it."""
    mapping.close()
    with suppress(OSError):
        voxels.unlink()
        voxels.parent.rmdir()


def publish(results: Iterable[tuple[Scratch, Volume]], float16: bool = False) -> None:
    """Write each scratch's output from the volume that holds its array; they appear together."""
    with ExitStack() as together:
        for scratch, volume in results:
            together.enter_context(saving(scratch.output, volume, float16, scratch.folder))
