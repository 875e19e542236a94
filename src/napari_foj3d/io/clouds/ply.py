"""PLY. trimesh reads it; writing is done here, since trimesh rounds coordinates to float32."""

import io
import warnings
from pathlib import Path

import numpy as np

from ...errors import InputError, optional
from ..text import read_text
from .cloud import Cloud

SUFFIXES = (".ply",)
_TYPES = {
    "i1": "char",
    "u1": "uchar",
    "i2": "short",
    "u2": "ushort",
    "i4": "int",
    "u4": "uint",
    "f4": "float",
}


def read(path: Path) -> Cloud:
    load_ply = optional("trimesh.exchange.ply", "points").load_ply
    raw = path.read_bytes()
    if b"format binary" not in raw[:1000]:
        lines = filter(None, map(str.strip, read_text(path).split("\n")))
        raw = "\n".join(lines).encode("ascii", "replace") + b"\n"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            vertex = load_ply(io.BytesIO(raw), fix_texture=False, skip_materials=True)["metadata"][
                "_ply_raw"
            ]["vertex"]
        if not vertex["length"]:
            return Cloud(np.empty((0, 3)))
        columns = {name: np.ravel(vertex["data"][name]) for name in vertex["properties"]}
        points = np.column_stack([columns.pop(axis) for axis in "xyz"]).astype(np.float64)
    except Exception as error:  # trimesh raises many kinds
        raise InputError(f"not a PLY file of points, or truncated ({error})") from None
    if len(points) != vertex["length"]:
        raise InputError(f"truncated: it claims {vertex['length']} points and holds {len(points)}")
    return Cloud(
        points, {name: values for name, values in columns.items() if values.shape == (len(points),)}
    )


def write(path: Path, cloud: Cloud) -> None:
    columns = {**dict(zip("xyz", cloud.points.T, strict=True)), **cloud.numeric()}
    codes = {
        name: c.dtype.str[1:] if c.dtype.str[1:] in _TYPES else "f8" for name, c in columns.items()
    }
    records = np.rec.fromarrays(
        list(columns.values()), [(name, "<" + code) for name, code in codes.items()]
    )
    lines = ["ply", "format binary_little_endian 1.0", *(f"comment {note}" for note in cloud.notes)]
    lines += [f"element vertex {len(records)}"]
    lines += [f"property {_TYPES.get(code, 'double')} {name}" for name, code in codes.items()]
    path.write_bytes("\n".join([*lines, "end_header\n"]).encode() + records.tobytes())
