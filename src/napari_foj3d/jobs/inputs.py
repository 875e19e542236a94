"""The volume that a job reads: a file, a URL, a folder of slices, or the mean of two halves."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from ..errors import InputError, errors_naming, warn
from ..io.axes import check_single
from ..io.formats import is_zarr, read_volume, volume_stem, volume_suffix
from ..io.places import Place
from ..io.relion import Tomogram
from ..io.volume import Volume
from ..pipeline.mapped import in_memory
from ..pipeline.source import Array, check_same_shape, common_voxel_size, three_sizes


@dataclass(frozen=True)
class Input:
    places: tuple[Place, ...]  # one, or two halves
    name: str  # that its results take in a batch
    voxel_size: float | None = None  # in Å, from a project's table

    @classmethod
    def at(cls, place: Place) -> Self:
        is_inside_store = is_zarr(place) and not volume_suffix(place)
        return cls((place,), f"{volume_stem(place)}.zarr" if is_inside_store else place.name)

    @classmethod
    def of(cls, tomogram: Tomogram) -> Self:
        """Named as RELION's own denoising job names its results."""
        name = re.sub(r"[^\w.+-]", "_", tomogram.name)
        return cls(tomogram.files, f"rec_{name}.mrc", tomogram.voxel_size)

    def __str__(self) -> str:
        return " + ".join(map(str, self.places)) or self.name

    def check_present(self) -> None:
        if not self.places:
            raise InputError(f"{self.name}: its row names no such files")
        for place in self.places:
            if isinstance(place, Path):
                place.stat()

    def read(self, signed_bytes: bool | None = None, voxel_size: float | None = None) -> Volume:
        """`voxel_size` overrides the table's and the file's."""
        first, *others = self.read_each(signed_bytes, voxel_size)
        return replace(first, data=_Mean(first.data, others[0].data)) if others else first

    def read_each(self, signed_bytes: bool | None, voxel_size: float | None) -> list[Volume]:
        """Of one shape, and with one voxel size."""
        self.check_present()
        volumes = [read_volume(place, signed_bytes=signed_bytes) for place in self.places]
        with errors_naming(self):
            for volume in volumes:
                check_single(volume)
            check_same_shape([tuple(volume.data.shape) for volume in volumes])
            in_files = [volume.voxel_size for volume in volumes]
            size = three_sizes(voxel_size or self._from_table(in_files[0]))
            size = size or common_voxel_size(in_files)
        return [volume.with_voxel_size(size) for volume in volumes]

    def _from_table(self, in_file: tuple[float, ...] | None) -> float | None:
        size = self.voxel_size
        if size and in_file and in_file[2] != 1 and not np.allclose(in_file, size, rtol=0.01):
            warn(
                self,
                f"its voxels are taken as the table's {size:g} Å, not its own {in_file[2]:g} Å",
            )
        return size


class _Mean:
    """Of two arrays, part by part."""

    def __init__(self, *halves: Array) -> None:
        self._halves = halves
        self.shape = halves[0].shape
        self.dtype = np.result_type(np.float32, *(half.dtype for half in halves))
        self.chunks = getattr(halves[0], "chunks", None)

    def __getitem__(self, index: object) -> np.ndarray:
        even, odd = (in_memory(np.asarray(half[index])) for half in self._halves)
        with np.errstate(invalid="ignore"):
            return np.add(even, odd, dtype=self.dtype) / 2
