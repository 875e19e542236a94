"""A result under construction: a float32 array in a hidden folder beside its output."""

import math
import mmap
import os
import sys
import weakref
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from ..errors import writing_in
from ..io.formats import bytes_on_disk, float_type, saving
from ..io.volume import Volume
from ..junctions.lattice import Box
from ..pipeline.mapped import release_pages, require_space, reserve
from .workplace import Workplace

#: So many sections are written at a time, before their pages are released.
_SLAB = 16


class Scratch(Workplace):
    def __init__(self, output: Path, shape: tuple[int, ...], key: object = None) -> None:
        self.shape = tuple(map(int, shape))
        super().__init__(output, None if key is None else [self.shape, key])
        self._voxels = self.folder / "voxels"

    def _open(self) -> None:
        super()._open()
        voxels = self._voxels
        size = 4 * math.prod(self.shape)
        if not (self.done and voxels.exists() and voxels.stat().st_size == size):
            self._start_afresh()
            voxels.unlink(missing_ok=True)
            require_space(self.output.parent, size)
            with voxels.open("wb") as file:
                reserve(file, size)
        self.array = np.memmap(voxels, np.float32, "r+", shape=self.shape)

    def write(self, box: Box, values: np.ndarray) -> None:
        part = self.array[box]
        for z in range(0, len(values), _SLAB):
            part[z : z + _SLAB] = values[z : z + _SLAB]
            release_pages(part)

    def record(self, box: Box) -> None:
        if sys.platform == "linux":  # this writes mapped pages too, and lets other threads run
            with writing_in(self.output.parent), self._voxels.open("rb+") as file:
                os.fsync(file.fileno())
        else:
            self.array.flush()
        super().record(box)

    def _close(self, remove: bool) -> None:
        mapped = weakref.ref(self.__dict__.pop("array")) if hasattr(self, "array") else lambda: None
        super()._close(remove)
        if remove and (array := mapped()) is not None and self._voxels.exists():
            weakref.finalize(array, _remove_late, array.base, self._voxels)


def _remove_late(mapping: mmap.mmap, voxels: Path) -> None:
    """Windows keeps a file for as long as it is mapped, as by a layer that shows it."""
    mapping.close()
    with suppress(OSError):
        voxels.unlink()
        voxels.parent.rmdir()


def require_room(outputs: list[Path], shape: tuple[int, ...], float16: bool = False) -> None:
    """Raise unless each disk can hold its share of these outputs, with their scratch files."""
    needed = Counter[int]()
    dtype = float_type(float16)
    for output in outputs:
        folder = next(above for above in output.absolute().parents if above.exists())
        leftovers = Workplace(output).folder.rglob("*")  # they are resumed, or else removed
        taken = sum(file.stat().st_size for file in leftovers)
        disk = folder.stat().st_dev
        needed[disk] += 4 * math.prod(shape) + bytes_on_disk(output, shape, dtype) - taken
        require_space(folder, needed[disk])


def publish(results: Iterable[tuple[Scratch, Volume]], float16: bool = False) -> None:
    """Write each scratch's output from the volume that holds its array; they appear together."""
    with ExitStack() as together:
        for scratch, volume in results:
            together.enter_context(
                saving(scratch.output, volume, float_type(float16), scratch.folder)
            )
