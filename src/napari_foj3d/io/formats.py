"""Reading and writing a volume in whichever format its name says."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import DTypeLike

from ..errors import InputError, errors_naming, optional
from ..pipeline.mapped import require_space
from ..pipeline.source import Array, as_array
from . import mrc, npy, ome_zarr, slices, tiff
from .axes import sliceable
from .outputs import check_output, whole_or_nothing
from .places import Place, Url, place_of
from .volume import Volume, valid_size

_FORMATS = {suffix: module for module in (mrc, tiff, npy, ome_zarr) for suffix in module.SUFFIXES}
_KNOWN = ".mrc .rec .map .st .ali .mrcs .ccp4 (also as .gz or .bz2), .tif, .npy and .zarr"


def volume_suffix(place: Place) -> str:
    """The ending that names the format, in lower case; empty for any other file."""
    return max((s for s in _FORMATS if place.name.lower().endswith(s)), key=len, default="")


def volume_stem(place: Place) -> str:
    """The name without its ending, which may be double, as in .mrc.gz. That of a.zarr/0 is a_0."""
    if suffix := volume_suffix(place):
        return place.name[: -len(suffix)] or place.name
    if volume_suffix(place.parent) in ome_zarr.SUFFIXES:
        return f"{volume_stem(place.parent)}_{place.name}"
    return Path(place.name).stem


def volumes_in(folder: Path) -> list[Path]:
    """Those directly inside it, by their names."""
    return [p for p in sorted(folder.iterdir()) if volume_suffix(p) and not p.name.startswith(".")]


def is_zarr(place: Place) -> bool:
    """By its name; or a group inside a store, which has any name."""
    if suffix := volume_suffix(place):
        return suffix in ome_zarr.SUFFIXES
    return isinstance(place, Url) or (ome_zarr.is_store(place) and not volumes_in(place))


def read_volume(path: str | PathLike[str] | Url, *, signed_bytes: bool | None = None) -> Volume:
    """Open a volume without reading its voxels into memory.

    The data are never flipped, and a 2D image is one section deep. Compressed files and folders
    of slices are unpacked into the temporary folder.

    Parameters
    ----------
    path
        An MRC, TIFF, .npy or OME-Zarr file, a folder of numbered slices, or an OME-Zarr's URL.
    signed_bytes
        Whether an MRC file of mode 0 holds signed bytes. None goes by its header.

    Returns
    -------
    Volume
        The data (z, y, x), with their voxel size, origin and notes.

    Raises
    ------
    InputError
        If the file holds no usable volume. That is a `DamagedFile` if a part is certainly missing.
    OSError
        If the file is absent or cannot be opened.

    Warns
    -----
    UserWarning
        If the file is ambiguous, or only a part of it is read.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_foj3d import read_volume, write_volume
    >>> write_volume("example.mrc", np.zeros((4, 5, 6)), voxel_size=10)
    >>> volume = read_volume("example.mrc")
    >>> volume.data.shape, volume.voxel_size
    ((4, 5, 6), (10.0, 10.0, 10.0))
    """
    place = place_of(path)
    volume = read_as_stored(place, signed_bytes)
    with errors_naming(place):
        return replace(volume, data=three_axes(volume.data))


def read_as_stored(place: Place, signed_bytes: bool | None = None) -> Volume:
    """With as many axes as the file has."""
    if isinstance(place, Path):
        place.stat()
    with errors_naming(place):
        volume = _read(place, signed_bytes)
        three_axes(volume.data)  # raises for data that are no image
        return volume


def _read(place: Place, signed_bytes: bool | None) -> Volume:
    if is_zarr(place):
        return ome_zarr.read(place)
    if isinstance(place, Url):
        raise InputError("only OME-Zarr opens from a URL; download this file, or name its .zarr")
    if place.is_dir():
        if len(files := volumes_in(place)) < 2:
            raise InputError("this folder holds no series of slices; name a volume's file")
        return slices.stacked(
            slices.in_order(files), partial(read_volume, signed_bytes=signed_bytes)
        )
    module = _FORMATS.get(volume_suffix(place)) or _by_content(place)
    return module.read(place, signed_bytes) if module is mrc else module.read(place)


def write_volume(
    path: str | PathLike[str],
    data: Array,
    *,
    like: Volume | None = None,
    voxel_size: float | tuple[float, float, float] | None = None,
    float16: bool = False,
    overwrite: bool = False,
) -> None:
    """Write a volume as float32, a few sections at a time. The file appears whole or not at all.

    Parameters
    ----------
    path
        Its ending gives the format: MRC, TIFF, .npy or .zarr.
    data
        A volume (z, y, x), or an image.
    like
        A volume from `read_volume`, which lends its voxel size and its origin.
    voxel_size
        In Å, as one number or as (z, y, x). It comes before that of `like`.
    float16
        Whether to write half as many bytes. TIFF cannot hold these.
    overwrite
        Whether to replace a file that exists.

    Raises
    ------
    InputError
        If the file exists and `overwrite` is not set, or the format cannot hold the data.
    FojError
        If the disk has too little room.

    Examples
    --------
    >>> import numpy as np
    >>> from napari_foj3d import read_volume, write_volume
    >>> write_volume("first.mrc", np.zeros((4, 5, 6)), voxel_size=10)
    >>> first = read_volume("first.mrc")
    >>> write_volume("second.tif", first.data + 1, like=first)
    >>> read_volume("second.tif").voxel_size
    (10.0, 10.0, 10.0)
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
    require_space(path.parent, bytes_on_disk(path, volume.data.shape, dtype))
    if dtype == np.float16:
        sections = (s[np.isfinite(s)] for s in volume.sections(np.float32))
        ranges = np.array([(s.min(), s.max()) for s in sections if s.size] or [(0, 0)])
        check_float16(ranges.min(), ranges.max())
    with whole_or_nothing(path, workplace) as draft:
        _FORMATS[volume_suffix(path)].write(draft, volume, dtype)
        yield


def bytes_on_disk(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> int:
    """Without compression. The coarser levels of an OME-Zarr add a seventh."""
    size = math.prod(shape) * dtype.itemsize
    return size + size // 7 * (volume_suffix(path) in ome_zarr.SUFFIXES)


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
        data = sliceable(data)[0]
    return data


def _by_content(path: Path) -> ModuleType:
    if path.is_file():
        with path.open("rb") as file:
            if file.read(212)[208:211] == b"MAP":
                return mrc
    raise InputError(f"not a volume that can be read; the formats are {_KNOWN}")
