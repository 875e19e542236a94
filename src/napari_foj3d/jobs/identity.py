"""How an input is known again, so that no result of another one is resumed or called finished."""

import hashlib
from collections.abc import Iterable, Iterator
from functools import cached_property
from os import stat_result
from pathlib import Path

import numpy as np

from .. import __version__
from ..errors import FojError, InputError, warn
from ..io.formats import read_volume
from ..io.places import Place
from ..io.settings import product_of, values_in
from ..io.volume import Volume
from ..pipeline.mapped import release_pages
from ..pipeline.source import Array

_VOXELS_AT_ONCE = 2**22
_LEAST_SIDE = 128


class Identity:
    """A digest of the voxels; and a stamp of the files, which spares reading them again."""

    def __init__(self, places: tuple[Place, ...], volume: Volume) -> None:
        self._volume = volume
        files = [place for place in places if isinstance(place, Path)]
        stats = [stat for file in files for stat in _stats(file)]
        self._changed_at = max((stat.st_mtime_ns for stat in stats), default=None)
        facts = sorted((s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in stats)
        facts_of_files = [file.resolve() for file in files], facts, volume.data.dtype.str
        self._stamp = _digest([repr(facts_of_files).encode()]) if files else None

    @cached_property
    def digest(self) -> str:
        return _digest(_contents(self._volume))

    @property
    def key(self) -> list[object]:
        """Changes with this program and with the input."""
        return [__version__, self._stamp or self.digest]

    def note(self) -> str:
        """The line by which an output names its input. It gives away no name or address."""
        return f"input={self.digest}" + (f" file={self._stamp}" if self._stamp else "")

    def has_given(self, output: Path, expected: Volume, dtype: np.dtype) -> bool:
        """Whether `output` exists, as the `expected` result of this input. Raises for any other."""
        if not output.exists():
            return False
        try:
            existing = read_volume(output)
        except FojError:
            raise in_the_way(output) from None
        if existing.data.dtype != dtype or not _is_made_alike(existing, expected):
            raise in_the_way(output)
        if not self._is_named_in(output, values_in(existing.notes)):
            raise in_the_way(output, "this input as it is now")
        return True

    def _is_named_in(self, output: Path, values: dict[str, str]) -> bool:
        if "input" in values:
            return values.get("file", "") == self._stamp or values["input"] == self.digest
        is_newer = self._changed_at is not None and self._changed_at <= written_at(output)
        if is_newer:
            warn(output, "it does not record its input, and is kept for being newer than this one")
        return is_newer


def in_the_way(path: Path, source: str = "these settings") -> InputError:
    return InputError(
        f"{path} exists, but not from {source}; delete it, or let --overwrite replace every output"
    )


def written_at(path: Path) -> int:
    return max(stat.st_mtime_ns for stat in _stats(path))


def _is_made_alike(existing: Volume, expected: Volume) -> bool:
    return (
        product_of(existing.notes) == product_of(expected.notes)
        and values_in(existing.notes).items() >= values_in(expected.notes).items()
        and tuple(existing.data.shape) == tuple(expected.data.shape)
        and np.allclose(existing.voxel_size or 0, expected.voxel_size or 0, rtol=1e-4)
    )


def _stats(path: Path) -> list[stat_result]:
    """Of a file, or of all that are in a folder."""
    return [file.stat() for file in (path.rglob("*") if path.is_dir() else [path])]


def _digest(parts: Iterable[bytes | memoryview]) -> str:
    digest = hashlib.sha1(usedforsecurity=False)
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:16]


def _contents(volume: Volume) -> Iterator[bytes | memoryview]:
    data = volume.data
    yield repr((tuple(data.shape), data.dtype.str, volume.origin)).encode()
    sides = _block_shape(data)
    for index in np.ndindex(*-(-np.array(data.shape) // sides)):
        block = np.asarray(data[*map(slice, index * sides, (index * sides) + sides)])
        yield np.ascontiguousarray(block).view(np.uint8).data
        release_pages(block)


def _block_shape(data: Array) -> np.ndarray:
    """Whole chunks, so that each is unpacked once; or else whole sections."""
    if chunks := getattr(data, "chunks", None):
        sides = np.array([np.max(lengths) for lengths in chunks])
        return sides * -(-_LEAST_SIDE // sides)
    *_, height, width = data.shape
    return np.array([max(_VOXELS_AT_ONCE // (height * width), 1), height, width])
