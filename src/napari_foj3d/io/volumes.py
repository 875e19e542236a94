"""Reading and writing a volume in whichever format its name says."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import DTypeLike

from ..errors import InputError, about, optional
from ..pipeline.mapped import require_space
from ..pipeline.source import Array, as_array
from . import mrc, npy, ome_zarr, tiff
from .outputs import check_output, whole_or_nothing
from .volume import Volume, valid_size

_FORMATS = {suffix: module for module in (mrc, tiff, npy, ome_zarr) for suffix in module.SUFFIXES}
_KNOWN = ".mrc .rec .map .st .ali .mrcs .ccp4 (also as .gz or .bz2), .tif, .npy and .zarr"


def volume_suffix(path: Path) -> str:
    """The ending that names the format, in lower case; empty for any other file."""
    return max((s for s in _FORMATS if path.name.lower().endswith(s)), key=len, default="")


def volume_stem(path: Path) -> str:
    """The name without its ending, which may be double, as in .mrc.gz."""
    suffix = volume_suffix(path)
    return path.name[: -len(suffix)] or path.name if suffix else path.stem


def read_volume(path: str | PathLike[str], *, signed_bytes: bool | None = None) -> Volume:
    """Open an MRC, TIFF, .npy or OME-Zarr volume without reading its voxels into memory.

    The result has `data` (z, y, x), `voxel_size` (z, y, x) in Å or None, `origin` and `notes`.
    A 2D image is one section deep. Data are never flipped. Compressed files are unpacked into the
    temporary folder. `signed_bytes` overrides what an MRC header says about mode 0.

    Raises `ValueError`, with the cause, for a file that holds no usable volume.
    """
    volume = read_as_stored(Path(path), signed_bytes)
    with about(path):
        return replace(volume, data=three_axes(volume.data))


def read_as_stored(path: Path, signed_bytes: bool | None = None) -> Volume:
    """With the axes that the file has."""
    path.stat()
    with about(path):
        module = _FORMATS.get(volume_suffix(path)) or _by_content(path)
        volume = module.read(path, signed_bytes) if module is mrc else module.read(path)
        three_axes(volume.data)  # raises for data that are no image
        return volume


def write_volume(
    path: str | PathLike[str],
    data: Array,
    *,
    like: Volume | None = None,
    voxel_size: float | tuple[float, float, float] | None = None,
    float16: bool = False,
    overwrite: bool = False,
) -> None:
    """Write `data` (z, y, x) as float32, a few sections at a time; the name gives the format.

    `like`, a volume from `read_volume`, lends its voxel size and origin. `voxel_size` is in Å.
    The file appears whole or not at all. Raises `ValueError` if it exists and `overwrite` is not
    set, or if `float16` is set and the values do not fit.
    """
    volume = (like or Volume(data)).derived(three_axes(data), ())
    if voxel_size is not None:
        sizes = np.broadcast_to(voxel_size, 3)
        if not (np.isfinite(sizes) & (sizes > 0)).all():
            raise InputError(f"a voxel size must be positive, not {voxel_size}")
        volume = replace(volume, voxel_size=valid_size(sizes))
    check_volume_output(Path(path), volume.data.shape, float16)
    check_output(Path(path), overwrite=overwrite)
    save(Path(path), volume, float_type(float16))


def check_volume_output(path: Path, shape: tuple[int, ...], float16: bool = False) -> None:
    """Raise if the format that `path` names cannot hold such a volume."""
    module = _FORMATS.get(volume_suffix(path))
    if module is None:
        raise InputError(f"{path}: unknown output format; the choices are {_KNOWN}")
    if module is tiff and float16:
        raise InputError(f"{path}: ImageJ and OME-TIFF have no float16; use .mrc, .npy or .zarr")
    most = {mrc: 3, tiff: 5, ome_zarr: 5}.get(module, len(shape))
    if len(shape) > most:
        raise InputError(
            f"{path}: this format holds {most} axes, not {len(shape)}; try .tif or .npy"
        )
    if module is ome_zarr:
        optional("zarr", "zarr")


def save(path: Path, volume: Volume, dtype: DTypeLike = np.float32) -> None:
    """Write to a place that has been checked."""
    with saving(path, volume, np.dtype(dtype)):
        pass


@contextmanager
def saving(
    path: Path, volume: Volume, dtype: np.dtype, workplace: Path | None = None
) -> Iterator[None]:
    """Write on entry; the file appears on exit, so that several can appear together.

    Labels have an integer `dtype`.
    """
    require_space(path.parent, math.prod(volume.data.shape) * dtype.itemsize)
    if dtype == np.float16:
        sections = (s[np.isfinite(s)] for s in volume.sections(np.float32))
        ranges = np.array([(s.min(), s.max()) for s in sections if s.size] or [(0, 0)])
        check_float16(ranges.min(), ranges.max())
    with whole_or_nothing(path, workplace) as draft:
        _FORMATS[volume_suffix(path)].write(draft, volume, dtype)
        yield


def float_type(float16: bool = False) -> np.dtype:
    return np.dtype(np.float16 if float16 else np.float32)


def check_float16(low: float, high: float) -> None:
    """Values fit if they do not overflow, and their range spans at least 128 steps."""
    largest = max(abs(float(low)), abs(float(high)))
    if largest > 65504 or 0 < high - low < 128 * float(np.spacing(np.float16(largest))):
        raise InputError(f"values from {low:.6g} to {high:.6g} do not fit float16; write float32")


def three_axes(data: Array) -> Array:
    """An image gains an axis, and a volume loses any leading ones of length one."""
    data = as_array(data)
    if len(data.shape) < 2:
        raise InputError(f"data of shape {tuple(data.shape)} are no image or volume")
    if len(data.shape) == 2:
        return data[:][None]
    while len(data.shape) > 3 and data.shape[0] == 1:
        data = (
            data
            if isinstance(data, np.ndarray)
            else optional("dask.array", "cluster").asarray(data)
        )[0]
    return data


def _by_content(path: Path) -> ModuleType:
    if path.is_file():
        with path.open("rb") as file:
            if file.read(212)[208:211] == b"MAP":
                return mrc
    raise InputError(f"not a volume that can be read; the formats are {_KNOWN}")
