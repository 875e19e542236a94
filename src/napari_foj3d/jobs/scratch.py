"""A result under construction: a float32 array in a hidden folder beside its output."""

import math
import mmap
import os
import sys
import weakref
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from ..io.volume import Volume
from ..io.volumes import float_type, saving
from ..junctions.lattice import Box
from ..pipeline.mapped import release_pages, require_space, reserve
from .workplace import Workplace

#: So many sections are written at a time, before their pages are released.
_SLAB = 16


class Scratch(Workplace):
    def __init__(
        self, output: Path, shape: tuple[int, ...], key: object = None, copies: int = 1
    ) -> None:
        """`copies` is the number of outputs of this size that are still to be written."""
        self.shape = tuple(map(int, shape))
        super().__init__(output, None if key is None else [self.shape, key])
        self._copies = copies
        self._voxels = self.folder / "voxels"

    def _open(self) -> None:
        super()._open()
        voxels, size = self._voxels, 4 * math.prod(self.shape)
        if self.done and voxels.exists() and voxels.stat().st_size == size:
            require_space(self.folder, self._copies * size)
        else:
            self._start_afresh()
            voxels.unlink(missing_ok=True)
            require_space(self.folder, (1 + self._copies) * size)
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
            with self._voxels.open("rb+") as file:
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


def publish(results: Iterable[tuple[Scratch, Volume]], float16: bool = False) -> None:
    """Write each scratch's output from the volume that holds its array; they appear together."""
    with ExitStack() as together:
        for scratch, volume in results:
            together.enter_context(
                saving(scratch.output, volume, float_type(float16), scratch.folder)
            )
