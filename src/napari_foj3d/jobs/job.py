"""What all jobs from one volume's file to others have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

import numpy as np

from .. import __version__
from ..errors import FojError, InputError
from ..io.outputs import check_output, same_place
from ..io.volume import Volume
from ..io.volumes import read_volume
from ..pipeline.run import Compute
from ..pipeline.source import Source, three_sizes

#: Called with what is going on, and how much of it is done, in 0..1.
Report = Callable[[str, float], None]


@dataclass(frozen=True)
class Job(ABC):
    input: Path
    outputs: dict[str, Path]  # by product, the main one first
    signed_bytes: bool | None = field(default=None, kw_only=True)
    voxel_size: float | None = field(default=None, kw_only=True)  # in Å, instead of the file's own

    def check(self, inputs: list[Path], overwrite: bool) -> None:
        """Refuse, before any work, outputs that cannot or must not be written."""
        self.input.stat()
        for (first, path), (second, other) in combinations(self.outputs.items(), 2):
            if same_place(path, other):
                raise InputError(f"the {first} and the {second} output cannot both be {path}")
        self.check_formats()
        for path in self.outputs.values():
            check_output(path, inputs, overwrite)

    @abstractmethod
    def check_formats(self) -> None:
        """Raise if an output's name asks for a format that cannot hold it."""

    @abstractmethod
    def run(self, compute: Compute, report: Report, keep_finished: bool = False) -> str | None:
        """Do the work, resuming any that was interrupted, and say in a line what was done.

        With `keep_finished`, an output that exists is left alone if these settings made it, and
        is an error otherwise. If that leaves nothing to do, the answer is None.
        """

    def read(self) -> Volume:
        volume = read_volume(self.input, signed_bytes=self.signed_bytes)
        if self.voxel_size is None:
            return volume
        return volume.with_voxel_size(three_sizes(self.voxel_size))

    def fingerprint(self) -> list[object]:
        return [*fingerprint(self.input), self.signed_bytes]


def fingerprint(path: Path) -> list[object]:
    """Changes with this program and with the file, or any file of a Zarr folder."""
    stats = [file.stat() for file in (path.rglob("*") if path.is_dir() else [path])]
    names = "st_size", "st_mtime_ns", "st_ctime_ns"
    sums = (sum(getattr(stat, name) for stat in stats) for name in names)
    return [__version__, str(path.resolve()), *sums]


def is_finished(path: Path, record: tuple[str, ...], source: Source) -> bool:
    """Whether a volume with these notes exists. Raises if another one does."""
    if not path.exists():
        return False
    try:
        existing = read_volume(path)
        same_size = np.allclose(existing.voxel_size or 0, source.spacing or 0, rtol=1e-4)
        same_shape = tuple(existing.data.shape) == source.shape
        if existing.notes[1:] == record[1:] and same_shape and same_size:
            return True
    except FojError:
        pass
    raise in_the_way(path)


def in_the_way(path: Path) -> InputError:
    return InputError(f"{path} exists, but not from these settings; --overwrite replaces it")
