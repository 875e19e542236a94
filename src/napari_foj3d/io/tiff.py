"""TIFF stacks: plain, ImageJ, OME and BigTIFF."""

import logging
import math
import warnings
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..errors import DamagedFile, InputError
from .volume import Triple, Volume, angstroms_in, from_record, valid_size

SUFFIXES = (".tif", ".tiff", ".ome.tif", ".ome.tiff", ".btf", ".tf8")


def read(path: Path) -> Volume:
    """tifffile logs damage and reads on, with sections missing; here that is an error."""
    log, complaints = logging.getLogger("tifffile"), BufferingHandler(1000)
    log.addHandler(complaints)
    try:
        with tifffile.TiffFile(path) as tiff:
            series = _stack(tiff)
            damage = [r.getMessage() for r in complaints.buffer if _means_damage(r)]
            if damage or _end(series) > tiff.filehandle.size:
                raise DamagedFile("truncated or damaged: some of its sections are missing")
            return _volume(tiff, series, path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # tifffile and its codecs raise many kinds
        if getattr(error, "errno", None):
            raise
        raise InputError(f"cannot be read as TIFF; it may be truncated ({error})") from None
    finally:
        log.removeHandler(complaints)


def _is_colour(series: Any) -> bool:
    return bool(series.axes[-1] == "S" and series.keyframe.photometric == tifffile.PHOTOMETRIC.RGB)


def _means_damage(record: logging.LogRecord) -> bool:
    signs = "page offset", "first page", "corrupted", "missing", "failed to reshape"
    return any(sign in record.getMessage() for sign in signs)


def _stack(tiff: Any) -> Any:
    """The first series, or all pages where each section was saved as a series of its own."""
    first = tiff.series[0]
    if _is_colour(first):
        raise InputError("is a colour image, not a volume")
    if (
        first.ndim == 2
        and len(tiff.series) > 1
        and all(s.shape == first.shape for s in tiff.series)
    ):
        pages = [series.keyframe for series in tiff.series]
        return tifffile.TiffPageSeries(pages, (len(pages), *first.shape), first.dtype, "ZYX")
    return first


def _end(series: Any) -> int:
    if series.dataoffset is not None:
        return int(series.dataoffset + series.nbytes)
    last = series.pages[-1]
    return int(max(np.add(last.dataoffsets, last.databytecounts)))


def _volume(tiff: Any, series: Any, path: Path) -> Volume:
    if series.dataoffset is None:
        data = series.asarray(out="memmap")
    else:
        dtype = series.dtype.newbyteorder(tiff.byteorder)
        data = np.memmap(path, dtype, "r", series.dataoffset, series.shape)
    data = data.reshape(series.shape)
    if "Z" in series.axes:
        data = np.moveaxis(data, series.axes.index("Z"), -3)
    if tiff.is_ome:
        image = ElementTree.fromstring(tiff.ome_metadata).find("{*}Image")
        assert image is not None
        volume, size = from_record(data, image.findtext("{*}Description")), _ome_size(image)
    else:
        facts = tiff.imagej_metadata or {}
        volume, size = from_record(data, facts.get("Info")), _imagej_size(facts, series.keyframe)
    if size and volume.voxel_size and np.allclose(size, volume.voxel_size, rtol=1e-6):
        return volume  # the record is exact, where TIFF's fractions are rounded
    return replace(volume, voxel_size=size)


def _ome_size(image: Any) -> Triple | None:
    pixels = image.find("{*}Pixels").attrib
    return valid_size(
        float(pixels.get(f"PhysicalSize{axis}", 0))
        * (angstroms_in(pixels.get(f"PhysicalSize{axis}Unit", "µm")) or 0)
        for axis in "ZYX"
    )


def _imagej_size(facts: dict[str, Any], page: Any) -> Triple | None:
    if "unit" not in facts:
        return None
    lengths = (
        facts.get("spacing", 0),
        *(1 / per_unit if per_unit else 0 for per_unit in page.resolution[::-1]),
    )
    units = (facts.get(axis + "unit", facts["unit"]) for axis in "zyx")
    return valid_size(n * (angstroms_in(unit) or 0) for n, unit in zip(lengths, units, strict=True))


def write(path: Path, volume: Volume, dtype: np.dtype) -> None:
    """OME-TIFF if the name says so, and otherwise an ImageJ stack."""
    shape, size = tuple(volume.data.shape), volume.voxel_size
    sections = volume.sections(dtype)
    options: dict[str, Any] = {"dtype": dtype, "photometric": "minisblack"}
    metadata: dict[str, Any] = {"axes": ("ZYX", "TZYX", "TCZYX")[len(shape) - 3]}
    if ".ome." in path.name.lower() or len(shape) == 5:
        metadata["Description"] = volume.record()
        for axis, length in zip("ZYX", size or (), strict=False):
            metadata |= {f"PhysicalSize{axis}": length / 10, f"PhysicalSize{axis}Unit": "nm"}
        options |= {"ome": True, "bigtiff": math.prod(shape) * dtype.itemsize > 2**32 - 2**25}
    else:
        metadata["Info"], options["imagej"] = volume.record(), True
        if size:
            metadata |= {"unit": "nm", "spacing": size[0] / 10}
            options["resolution"] = 10 / size[2], 10 / size[1]
    with warnings.catch_warnings():  # beyond 4 GB, ImageJ's own form has one directory entry
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        tifffile.imwrite(path, sections, shape=shape, metadata=metadata, **options)
