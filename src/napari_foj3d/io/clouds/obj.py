"""The vertices of an OBJ file. Mesh loaders reorder them and drop those that no face uses."""

import re
import warnings
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..text import parse_table, read_text
from .cloud import Cloud

SUFFIXES = (".obj",)
_COLOURS, _NORMALS = ("red", "green", "blue"), ("nx", "ny", "nz")


def read(path: Path) -> Cloud:
    lines = read_text(path).split("\n")

    def records(key: str) -> list[np.ndarray]:
        matches = (re.match(rf"\s*{key}\s(.*)", line, re.I) for line in lines)
        text = "\n".join(match[1] if match else "" for match in matches)  # line numbers stay true
        return parse_table(text, 3, bare=True).columns if text.strip() else []

    columns, normals = records("v"), records("vn")
    if not columns:
        raise InputError("it holds no vertices")
    attributes = {}
    if len(columns) >= 6:
        most = 255 if np.max(columns[3:6]) <= 1 else 1
        attributes = {
            n: (c * most).round().clip(0, 255).astype("u1")
            for n, c in zip(_COLOURS, columns[3:], strict=False)
        }
    if (
        normals
        and len(normals[0]) == len(columns[0])
        and not any(line.startswith("f ") for line in lines)
    ):
        attributes |= dict(zip(_NORMALS, normals, strict=False))
    return Cloud(np.column_stack(columns[:3]), attributes)


def write(path: Path, cloud: Cloud) -> None:
    attributes, columns, normals = dict(cloud.attributes), list(cloud.points.T), []
    if all(name in attributes for name in _COLOURS):
        colours = np.array([attributes.pop(name) for name in _COLOURS], np.float64)
        columns += list(colours / next((n for n in (1, 255) if colours.max(initial=0) <= n), 65535))
    if all(name in attributes for name in _NORMALS):
        normals = [attributes.pop(name) for name in _NORMALS]
    if attributes:
        warnings.warn(
            f"OBJ has no place for {', '.join(attributes)}; use PLY to keep them", stacklevel=2
        )
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"# {note}\n" for note in cloud.notes)
        for key, values in ("v", columns), ("vn", normals):
            file.writelines(
                f"{key} {' '.join(map(repr, row))}\n" for row in np.transpose(values).tolist()
            )
