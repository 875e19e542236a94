"""A run's hold on its outputs: their locks, the work that is finished, and their appearing.

Each output has a hidden folder beside it, with its lock and its draft. The first one's also holds
the finished tiles. Their files are named after a key, so that no other run's are ever resumed.
"""

import errno
import math
import mmap
import os
import shutil
import sys
import weakref
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self, cast
from uuid import uuid4
from zipfile import BadZipFile

import numpy as np
from filelock import FileLock, SoftFileLease, Timeout

from ..core.boxes import Box, Shape, box_between
from ..core.mapped import copy_into, map_file, require_space, reserve
from ..errors import FojError, writing_in
from ..io.outputs import Writer, whole_or_nothing, write_together
from ..io.volumes import HEADER_ROOM
from .operation import Arrays, Tile

#: What cluster file systems without locks answer.
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP
#: There, a run that has not renewed its lease for this many seconds counts as dead.
_LEASE = 15.0
_LOCK_FILES = "lock", "lease"


class Checkpoint:
    """As a context manager it keeps other runs from the outputs, and clears up at the end.

    After an error it leaves the finished work, if it `can_resume`. Without outputs it keeps none.
    """

    def __init__(self, outputs: Iterable[Path], can_resume: bool = True) -> None:
        self.outputs = list(outputs)
        #: Whether an earlier run was interrupted, or is still under way.
        self.existed = any(folder_beside(path).exists() for path in self.outputs)
        self._can_resume = can_resume
        self._arrays: dict[str, np.memmap] = {}
        self._locks = ExitStack()
        self._is_lost = False

    def __enter__(self) -> Self:
        with ExitStack() as locks:
            for path in self.outputs:
                with writing_in(path.parent):
                    locks.enter_context(self._locked(path))
            self._locks = locks.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        has_work = self._files("* tile *") or self._files("* published")
        scratch = [
            (weakref.ref(array), Path(str(array.filename))) for array in self._arrays.values()
        ]
        self._arrays.clear()
        with self._locks:
            if not self._is_lost and not (kind is not None and self._can_resume and has_work):
                self._remove(self._files("*"))
        for reference, path in scratch:
            if (array := reference()) is not None and not self._can_resume and path.exists():
                weakref.finalize(array, _remove_late, cast(mmap.mmap, array.base), path)

    def keep_only(self, key: str) -> None:
        """Make room by removing what was kept under any other key."""
        self._remove(path for path in self._files("*") if not path.name.startswith(key))

    def arrays(self, key: str, names: Collection[str], shape: Shape) -> Arrays:
        """Float32 arrays on disk, which `store` fills. They hold the tiles that are `finished`."""
        shape = tuple(map(int, shape))
        size = HEADER_ROOM + 4 * math.prod(shape)
        self._arrays.clear()
        paths = {
            name: self._folder / f"{key} voxels {name} {'x'.join(map(str, shape))}"
            for name in names
        }
        self._remove(path for path in self._files(f"{key} voxels *") if path not in paths.values())
        if not all(path.exists() and path.stat().st_size == size for path in paths.values()):
            self._remove([*self._files(f"{key} tile *"), *paths.values()])
        for name, path in paths.items():
            if not path.exists():
                require_space(self.outputs[0].parent, size)
                with self._writing(), path.open("wb") as file:
                    reserve(file, size)
            with path.open("rb+") as file:
                self._arrays[name] = map_file(file, np.float32, "r+", HEADER_ROOM, shape)
        return dict(self._arrays)

    def file_of(self, data: object) -> Path | None:
        """If `data` is one of the `arrays`, its file, which has room for a header at its start."""
        own = [array for array in self._arrays.values() if array is data]
        return Path(str(own[0].filename)) if own else None

    def store(self, key: str, tile: Tile) -> None:
        """Put a finished tile safely on disk: into the `arrays` if there are any, or else whole."""
        if not self.outputs:
            return
        with self._writing():
            for name, array in self._arrays.items():
                _write_through(array, tile.box, tile.arrays[name])
            ends = " ".join(f"{side.start} {side.stop}" for side in tile.box)
            own: dict[str, Any] = {} if self._arrays else tile.arrays
            with (
                whole_or_nothing(self._folder / f"{key} tile {ends}") as draft,
                draft.open("wb") as file,
            ):
                np.savez(file, **own)

    def finished(self, key: str) -> list[Tile]:
        """The tiles that were stored. One whose file is damaged is left to be made again."""
        tiles = []
        for path in self._files(f"{key} tile *"):
            with suppress(BadZipFile, EOFError, ValueError), np.load(path) as stored:
                ends = list(map(int, path.name.split()[2:]))
                tiles.append(Tile(box_between(ends[::2], ends[1::2]), dict(stored)))
        return tiles

    def publish(self, key: str, writers: Mapping[Path, Writer]) -> None:
        """Write these outputs, and let them appear together.

        Files cannot appear in a single step, so a note first says how to know them again.
        """

        def take_note(drafts: dict[Path, Path]) -> None:
            stamps = [_stamp(drafts.get(path, path)) for path in self.outputs]
            with self._writing(), whole_or_nothing(self._folder / f"{key} published") as note:
                note.write_text("\n".join(stamps), encoding="utf-8")

        if writers:
            write_together(writers, folder_beside, take_note)

    def has_published(self, key: str, path: Path) -> bool:
        """Whether this very file is one that an interrupted run had already put in place."""
        notes = self._files(f"{key} published")
        return any(_stamp(path) in note.read_text("utf-8").split("\n") for note in notes)

    def require_room(self, key: str, scratch: int, outputs: Mapping[Path, int]) -> None:
        """Raise unless each disk can hold its share of these bytes."""
        held = sum(path.stat().st_size for path in self._files(f"{key} voxels *"))
        needed = Counter[int]()
        for path, size in [(self.outputs[0], max(scratch - held, 0)), *outputs.items()]:
            disk = path.parent.stat().st_dev
            needed[disk] += size
            require_space(path.parent, needed[disk])

    @property
    def _folder(self) -> Path:
        return folder_beside(self.outputs[0])

    def _files(self, pattern: str) -> list[Path]:
        found = sorted(self._folder.glob(pattern)) if self.outputs else []
        return [path for path in found if path.name not in _LOCK_FILES]

    def _remove(self, paths: Iterable[Path]) -> None:
        """The note on what was published goes last, since a rerun may still need it."""
        for path in sorted(paths, key=lambda path: path.name.endswith("published")):
            _remove(path)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        if self._is_lost:
            raise FojError(f"another run has taken over {self.outputs[0]}, as this one had stalled")
        with writing_in(self.outputs[0].parent):
            yield

    @contextmanager
    def _locked(self, output: Path) -> Iterator[None]:
        """A run that was killed leaves nothing behind that would keep the next one out."""
        folder = folder_beside(output)
        try:
            lock = self._acquired(folder)
        except Timeout:
            raise FojError(f"another run is writing {output}") from None
        try:
            for path in folder.iterdir():
                if path.is_dir() or (folder != self._folder and path.name not in _LOCK_FILES):
                    _remove(path)  # such as the drafts of a run that was killed
            yield
        finally:
            _remove(folder / "lock")  # while it is held, so that it is never another run's
            lock.release()
            with suppress(OSError):
                folder.rmdir()

    def _acquired(self, folder: Path) -> FileLock | SoftFileLease:
        def lose(_: object) -> None:
            self._is_lost = True

        lock = FileLock(folder / "lock", timeout=0, thread_local=False, fallback_to_soft=False)
        try:
            folder.mkdir(exist_ok=True)
            lock.acquire()
            return lock
        except FileNotFoundError:  # a run that has just ended took the folder away
            raise Timeout(str(folder)) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        lease = SoftFileLease(
            folder / "lease", lease_duration=_LEASE, on_compromise=lose, thread_local=False
        )
        lease.acquire(timeout=1.5 * _LEASE)
        return lease


def folder_beside(output: Path) -> Path:
    return output.with_name(f".{output.name}.partial")


def fresh_key() -> str:
    """For work that is never resumed."""
    return uuid4().hex


def _write_through(array: np.memmap, box: Box, values: np.ndarray) -> None:
    """Into a mapped array and on to its disk, without keeping its pages."""
    copy_into(array[box], values)
    if sys.platform == "linux":  # this writes mapped pages too, and lets other threads run
        with Path(str(array.filename)).open("rb+") as file:
            os.fsync(file.fileno())
    else:
        array.flush()


def _stamp(path: Path) -> str:
    """What moving a file leaves as it is."""
    return f"{path.name!a} {[(each.st_size, each.st_mtime_ns) for each in stats_of(path)]}"


def stats_of(path: Path) -> list[os.stat_result]:
    """Of a file, or of all that are in a folder."""
    return [file.stat() for file in (sorted(path.rglob("*")) if path.is_dir() else [path])]


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def _remove_late(mapping: mmap.mmap, path: Path) -> None:
    """Windows keeps a file for as long as it is mapped, as by a layer that shows it."""
    mapping.close()
    with suppress(OSError):
        path.unlink()
        path.parent.rmdir()
