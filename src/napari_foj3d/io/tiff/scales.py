"""A TIFF file's voxel size and origin: by OME's convention, by ImageJ's, or from its tags."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import RESUNIT, TiffFile, TiffPage, TiffPageSeries

from ...errors import warn
from ...pipeline.source import Array
from ..volume import Triple, Volume, angstroms_in, from_record, valid_size

#: Programs write these dots per inch whatever the picture shows.
_MEANINGLESS_DPI = 1, 72, 96, 100, 120, 144, 150, 200, 300, 600, 1200
_TAG_UNITS: dict[int, str] = {
    RESUNIT.INCH: "inch",
    RESUNIT.CENTIMETER: "cm",
    RESUNIT.MILLIMETER: "mm",
    RESUNIT.MICROMETER: "µm",
}
_NO_UNITS = "pixel", "pixels", "reference frame", ""


def placed(path: Path, data: Array, tiff: TiffFile, series: TiffPageSeries) -> Volume:
    if series.kind == "ome":
        images = ElementTree.fromstring(tiff.ome_metadata or "").findall("{*}Image")
        image = images[tiff.series.index(series) if len(images) == len(tiff.series) else 0]
        volume = from_record(data, image.findtext("{*}Description"))
        lengths, origin = _by_ome(path, image)
    else:
        facts = tiff.imagej_metadata or {}
        volume = from_record(data, facts.get("Info"))
        lengths, origin = _by_imagej(path, facts, series.keyframe)
    size = valid_size(lengths)
    if size and not lengths[0] and data.ndim > 2 and data.shape[-3] > 1:
        warn(path, "it gives no distance between its sections, so its voxels are taken as cubes")
    # Our own record is exact, where TIFF's fractions are rounded.
    if not (size and volume.voxel_size and np.allclose(size, volume.voxel_size, rtol=1e-6)):
        volume = replace(volume, voxel_size=size)
    if any(origin) and not np.allclose(origin, volume.origin, rtol=1e-6):
        volume = replace(volume, origin=tuple((np.nan_to_num(origin) + 0.0).tolist()))
    return volume


def _by_ome(path: Path, image: Any) -> tuple[Triple, Triple]:
    """The voxel's sides and the first plane's position in Å, with zero for what is not given."""

    def lengths(element: Any, name: str, usual_unit: str) -> Triple:
        return tuple(
            float(element.get(name + axis, 0))
            * _angstroms(path, element.get(f"{name}{axis}Unit", usual_unit))
            for axis in "ZYX"
        )

    pixels = image.find("{*}Pixels")
    first: Any = next((p for p in pixels.findall("{*}Plane") if p.get("TheZ") == "0"), {})
    sides = lengths(pixels, "PhysicalSize", "µm")
    return sides, lengths(first, "Position", "") if valid_size(sides) else (0, 0, 0)


def _by_imagej(path: Path, facts: dict[str, Any], page: TiffPage) -> tuple[Triple, Triple]:
    """ImageJ leaves out a spacing of 1, and counts in voxels to where the coordinates are zero."""
    across = [1 / per_unit if per_unit else 0 for per_unit in page.resolution[::-1]]
    if "unit" in facts:
        units = (_angstroms(path, facts.get(axis + "unit", facts["unit"])) for axis in "zyx")
        sides = np.multiply([abs(float(facts.get("spacing", 1))), *across], list(units))
    else:
        sides = np.multiply([0, *across], _unit_of_tags(page))
    zero_at = [float(facts.get(f"{axis}origin", 0)) for axis in "zyx"]
    return tuple(sides.tolist()), tuple(-np.multiply(zero_at, valid_size(sides) or 1))


def _unit_of_tags(page: TiffPage) -> float:
    """Zero unless the resolution tags are a measurement, as IMOD and SerialEM write them."""
    unit = angstroms_in(_TAG_UNITS.get(page.resolutionunit))
    per_unit = page.resolution[0]
    if unit is None or per_unit == 1:
        return 0
    dpi = per_unit * (angstroms_in("inch") or 0) / unit
    return 0 if np.isclose(dpi, _MEANINGLESS_DPI, rtol=0.015).any() else unit


def _angstroms(path: Path, unit: object) -> float:
    length = angstroms_in(unit)
    if length is None and str(unit).strip().lower() not in _NO_UNITS:
        warn(path, f"its unit, {unit!r}, is no known length; --voxel-size gives the size in Å")
    return length or 0
