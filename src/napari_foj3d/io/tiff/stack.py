"""Which of a TIFF file's images make up its volume, and their values."""

import math
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import FileHandle, TiffFile, TiffFrame, TiffPage, TiffPageSeries

from ...errors import DamagedFile, InputError, warn
from ...pipeline.mapped import release_pages, unpacked_array
from ...wording import counted

_COLOUR_MODELS = "RGB", "YCBCR", "SEPARATED", "CIELAB"
#: More channels than this, in a file without z, are sections that were given the wrong name.
_MOST_CHANNELS = 4
#: ImageJ's numbers for a straight line, and for no calibration.
_STRAIGHT_LINE = 0
_UNCALIBRATED = 20


def choose_series(path: Path, tiff: TiffFile) -> list[TiffPageSeries]:
    """The largest image, with all that continue it. Thumbnails are passed over."""
    images = [series for series in tiff.series if not series.keyframe.is_reduced] or tiff.series
    largest = max(images, key=lambda series: series.size)
    parts = [series for series in images if series is largest or _continues(series, largest)]
    if others := [series.shape for series in images if not any(series is p for p in parts)]:
        warn(
            path,
            f"it holds {counted(len(others), 'more image')}, such as one of shape "
            f"{others[0]}, and only the largest is read; save any other that you need by itself",
        )
    for part in parts:
        _check_usable(part)
    return parts


def _continues(series: TiffPageSeries, other: TiffPageSeries) -> bool:
    """Sections or slabs that were appended one by one. OME's images are each a whole."""

    def form(each: TiffPageSeries) -> object:
        return each.shape[-2:], each.dtype

    are_plain = all(s.kind != "ome" and s.axes[:-2] in ("", *"ZQIS") for s in (series, other))
    return are_plain and form(series) == form(other)


def _check_usable(series: TiffPageSeries) -> None:
    page = series.keyframe
    is_colour = "S" in series.axes and getattr(page.photometric, "name", "") in _COLOUR_MODELS
    # tifffile stores an array of three or four sections as the planes of a colour image.
    if is_colour and (series.axes[-1] == "S" or series.kind != "shaped"):
        raise InputError("is a colour image, not a volume; convert it to grey")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise InputError(f"its compression, {name}, cannot be unpacked; save it without")
    if series.dataoffset is not None:
        is_whole = series.dataoffset + series.nbytes <= page.parent.filehandle.size
    else:
        is_whole = all(map(_is_whole, series.pages))
    if not is_whole:
        raise missing_sections()


def _is_whole(page: TiffPage | TiffFrame | None) -> bool:
    if page is None:
        return False
    return bool(max(np.add(page.dataoffsets, page.databytecounts)) <= page.parent.filehandle.size)


def missing_sections() -> DamagedFile:
    return DamagedFile("truncated or damaged: some of its sections are missing")


def axes_of(path: Path, parts: list[TiffPageSeries]) -> str:
    """In lower case. A stack that names no z axis takes the one that is most likely meant."""
    axes: str = "zyx" if len(parts) > 1 else parts[0].axes.lower()
    unnamed = max(axes.rfind(axis) for axis in ("qis" if parts[0].kind == "shaped" else "qi"))
    others = "".join(axis for axis in axes if axis not in "yx")
    are_channels = others == "s" or (others == "c" and parts[0].sizes["channel"] <= _MOST_CHANNELS)
    if "z" not in axes and 0 <= unnamed < len(axes) - 1:
        axes = axes[:unnamed] + "z" + axes[unnamed + 1 :]
    elif "z" not in axes and len(others) == 1 and not are_channels:
        name = tifffile.TIFF.AXES_NAMES.get(others.upper(), others)
        warn(path, f"its images lie along a {name} axis, which is taken as z")
        axes = axes.replace(others, "z")
    return axes.replace("s", "c")


def values_of(parts: list[TiffPageSeries]) -> np.ndarray:
    """Mapped if they lie in the file as one block, and otherwise unpacked."""
    first = parts[0]
    if len(parts) == 1 and first.dataoffset is not None:
        file = first.keyframe.parent
        dtype = first.dtype.newbyteorder(file.byteorder)
        return np.memmap(file.filehandle.path, dtype, "r", first.dataoffset, first.shape)
    sections = sum(math.prod(part.shape[:-2]) for part in parts)
    data = unpacked_array(
        first.shape if len(parts) == 1 else (sections, *first.shape[-2:]), first.dtype
    )
    # A "truncated" series has one page, which stands for all that follow it.
    pages = [(page, part) for part in parts for page in part.pages if page is not None]
    pieces = [(page, part if part.is_truncated else page) for page, part in pages]
    if len(parts) > 1:  # tifffile groups pages by how they are packed
        pieces.sort(key=lambda piece: piece[0].index)
    end = 0
    for page, piece in pieces:
        with _opened(page.parent.filehandle):
            values = piece.asarray().ravel()
        start = end
        end += values.size
        data.reshape(-1)[start:end] = values
        release_pages(data.reshape(-1)[start:end])
    if end != data.size:
        raise missing_sections()
    return data


def _opened(file: FileHandle) -> AbstractContextManager[object]:
    """tifffile leaves the other files of an OME-TIFF closed."""
    if not file.closed:
        return nullcontext()
    file.open()
    return closing(file)


def calibrated(path: Path, data: np.ndarray, imagej: dict[str, Any]) -> np.ndarray:
    """With ImageJ's calibration of the values, by which it also stores signed 16-bit ones."""
    function = imagej.get("cf", _UNCALIBRATED)
    if function == _UNCALIBRATED or data.dtype.kind != "u":
        return data
    if function != _STRAIGHT_LINE:
        warn(path, "its calibration curve is not applied; convert it to 32-bit in ImageJ for that")
        return data
    offset, gain = float(imagej.get("c0", 0)), float(imagej.get("c1", 1))
    is_signed = (offset, gain, data.itemsize) == (-(2**15), 1, 2)
    result = unpacked_array(data.shape, np.int16 if is_signed else np.float32)
    for index in np.ndindex(data.shape[:-2]):
        result[index] = offset + gain * data[index]
        release_pages(result[index])
    return result
