"""LAS and LAZ, through laspy. From LAS to LAS the records and the header are carried over whole."""

import copy
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ...core.cloud import COLOURS, Cloud
from ...core.mapped import PIECE, in_pieces
from ...errors import InputError, optional
from ..attributes import Attribute, attributes_of
from . import Format

if TYPE_CHECKING:
    from laspy import DimensionInfo, LasHeader, ScaleAwarePointRecord


#: An earlier run's settings, and COPC's index of where points lie in the file, would be untrue.
_STALE = "napari-foj3d", "copc"


def read(path: Path) -> Iterator[Cloud]:
    laspy = _laspy(path)
    try:
        with laspy.open(path) as reader:
            claimed = reader.header.point_count
            header = reader.header
            end = header.offset_to_point_data + claimed * header.point_format.size
            if not header.are_points_compressed and end > path.stat().st_size:
                raise ValueError(f"its header claims {claimed} points")
            for records in reader.chunk_iterator(PIECE):
                points = np.column_stack([records.x, records.y, records.z])
                yield Cloud(points, _attributes(records), (header, records.array))
    except Exception as error:  # laspy and lazrs raise many kinds
        raise InputError(f"not a LAS file, or truncated ({error})") from None


def write(path: Path, cloud: Cloud) -> None:
    laspy = _laspy(path)
    header = copy.deepcopy(cloud.las[0]) if cloud.las else _fitting_header(laspy, cloud.points)
    has_records = cloud.las is not None and cloud.las[1] is not None
    fields = [] if has_records else [_placed(laspy, header, f, cloud) for f in attributes_of(cloud)]
    header.generating_software = cloud.notes[0][:31] if cloud.notes else "napari-foj3d"
    for records in header.vlrs, header.evlrs or []:
        records[:] = [record for record in records if record.user_id not in _STALE]
    header.vlrs.append(laspy.VLR("napari-foj3d", 1, "settings", "\n".join(cloud.notes).encode()))
    if key := "\n".join(line for field in fields for line in field.key):
        header.evlrs = laspy.vlrs.vlrlist.VLRList(
            [laspy.VLR("napari-foj3d-key", 1, "labels", key.encode())]
        )
    with laspy.open(path, "w", header=header) as writer:
        for piece in cloud.pieces():
            records = laspy.ScaleAwarePointRecord.zeros(len(piece.points), header=header)
            if piece.las and has_records:
                records.array[:] = piece.las[1]
            if len(piece.points):
                records.x, records.y, records.z = piece.points.T
                for field in fields:
                    records[field.name] = field.of(piece)
                writer.write_points(records)
        if header.evlrs:
            writer.write_evlrs(header.evlrs)


def _laspy(path: Path) -> ModuleType:
    if path.suffix.lower() == ".laz":
        optional("lazrs", "points")
    return optional("laspy", "points")


def _attributes(records: "ScaleAwarePointRecord") -> dict[str, np.ndarray]:
    attributes: dict[str, np.ndarray] = {}
    for name in records.point_format.dimension_names:
        values = np.array(records[name])
        if values.ndim > 1:
            attributes |= {f"{name}_{index}": column for index, column in enumerate(values.T)}
        elif name not in ("X", "Y", "Z"):
            attributes[name] = values
    return attributes


def _fitting_header(laspy: ModuleType, points: np.ndarray) -> "LasHeader":
    """The finest decimal scales at which the cloud fits LAS's 32-bit coordinates."""
    header = laspy.LasHeader(point_format=7, version="1.4")
    if len(points):
        ends = np.array([(some.min(axis=0), some.max(axis=0)) for some in in_pieces(points)])
        widths = np.ptp(ends, axis=(0, 1))
        header.scales = 10 ** np.ceil(np.log10(np.where(widths > 0, widths, 1) / 1e9))
        header.offsets = np.floor(ends.min(axis=(0, 1)) / header.scales) * header.scales
    return header


def _placed(laspy: ModuleType, header: "LasHeader", field: Attribute, cloud: Cloud) -> Attribute:
    """An attribute goes into the standard field of its name if it fits, or else an extra one."""
    name = field.name.lower()
    kind = field.of(next(cloud.pieces(1))).dtype
    standard = {each.name: each for each in header.point_format.standard_dimensions}.get(name)
    if name in COLOURS and kind == np.uint8:
        return field.then(name, lambda values: values.astype(np.uint16) * 257)
    pieces = map(field.convert, in_pieces(cloud.attributes[field.source]))
    if name == "gps_time" and kind.kind == "f":
        return field._replace(name=name)
    if standard and all(_are_whole_in(standard, values) for values in pieces):
        return field.then(name, lambda values: values.astype(np.int64))
    name = field.name if standard is None else f"{field.name}_value"
    header.add_extra_dim(laspy.ExtraBytesParams(name, kind))
    return field._replace(name=name)


def _are_whole_in(standard: "DimensionInfo", values: np.ndarray) -> bool:
    low = max(standard.min, -(2**53))
    high = min(standard.max, 2**53)
    return bool(((values >= low) & (values <= high) & (values == values.round())).all())


FORMAT = Format("LAS", (".las", ".laz"), read_cloud=read, write_cloud=write)
