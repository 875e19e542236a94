"""LAS and LAZ, through laspy. From LAS to LAS the records and the header are carried over whole."""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, optional
from .cloud import Cloud

SUFFIXES = (".las", ".laz")


def read(path: Path) -> Cloud:
    laspy = _laspy(path)
    try:
        with laspy.open(path) as reader:
            claimed, header = reader.header.point_count, reader.header
            end = header.offset_to_point_data + claimed * header.point_format.size
            if not header.are_points_compressed and end > path.stat().st_size:
                raise ValueError(f"its header claims {claimed} points")
            data = reader.read()
    except Exception as error:  # laspy and lazrs raise many kinds
        raise InputError(f"not a LAS file, or truncated ({error})") from None
    attributes: dict[str, np.ndarray] = {}
    for name in data.point_format.dimension_names:
        values = np.array(data[name])
        if values.ndim > 1:
            attributes |= {f"{name}_{index}": column for index, column in enumerate(values.T)}
        elif name not in ("X", "Y", "Z"):
            attributes[name] = values
    return Cloud(np.array(data.xyz, np.float64), attributes, (data.header, data.points))


def write(path: Path, cloud: Cloud) -> None:
    laspy = _laspy(path)
    header, records = cloud.las or (_fitting_header(laspy, cloud.points), None)
    data = laspy.LasData(copy.deepcopy(header))
    if records is None:
        data.points = laspy.ScaleAwarePointRecord.zeros(len(cloud.points), header=data.header)
        _fill(laspy, data, cloud.numeric())
    else:
        data.points = laspy.ScaleAwarePointRecord(
            records.array.copy(), header.point_format, header.scales, header.offsets
        )
    data.header.generating_software = cloud.notes[0][:31] if cloud.notes else "napari-foj3d"
    data.vlrs[:] = [vlr for vlr in data.vlrs if vlr.user_id not in ("napari-foj3d", "copc")]
    data.vlrs.append(laspy.VLR("napari-foj3d", 1, "settings", "\n".join(cloud.notes).encode()))
    data.x, data.y, data.z = cloud.points.T
    data.write(path)


def _laspy(path: Path) -> Any:
    if path.suffix.lower() == ".laz":
        optional("lazrs", "points")
    return optional("laspy", "points")


def _fitting_header(laspy: Any, points: np.ndarray) -> Any:
    """The finest decimal scale at which the cloud fits LAS's 32-bit coordinates."""
    header = laspy.LasHeader(point_format=7, version="1.4")
    if len(points):
        header.offsets = points.min(axis=0)
        header.scales = np.full(
            3, 10 ** np.ceil(np.log10((np.ptp(points, axis=0).max() or 1) / 1e9))
        )
    return header


def _fill(laspy: Any, data: Any, attributes: dict[str, np.ndarray]) -> None:
    """An attribute goes into the standard field of its name if it fits, or else an extra one."""
    standard = {dimension.name: dimension for dimension in data.point_format.dimensions}
    for name, values in attributes.items():
        field = standard.get(name.lower())
        if name.lower() in ("red", "green", "blue") and values.dtype == np.uint8:
            values = values.astype(np.uint16) * 257
        fits = field is not None and bool(((values >= field.min) & (values <= field.max)).all())
        if fits and (name == "gps_time" or (values == values.round()).all()):
            data[name.lower()] = values if name == "gps_time" else values.astype(np.int64)
            continue
        name += "_value" * (field is not None)
        data.add_extra_dim(laspy.ExtraBytesParams(name, values.dtype.newbyteorder("=")))
        data[name] = values
