"""Points as text: XYZ, CSV and their kin."""

import csv
import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..text import parse_table, read_text
from .cloud import Cloud

SUFFIXES = (".xyz", ".csv", ".txt", ".tsv", ".pts", ".asc")
_AXES = "x|easting|east", "y|northing|north", "z|elevation|height"


def read(path: Path) -> Cloud:
    """The coordinates are the columns headed x, y and z, or else the first three of numbers."""
    header, columns = parse_table(read_text(path), 3)
    names = [(header or [""] * len(columns))[i] or f"column_{i + 1}" for i in range(len(columns))]
    numeric = [index for index, column in enumerate(columns) if column.dtype.kind == "f"]
    headed = [
        [i for i in numeric if re.fullmatch(rf"({axis})(\W.*|_m|_?coord\w*)?", names[i], re.I)]
        for axis in _AXES
    ]
    chosen = [found[0] for found in headed] if all(headed) else numeric[:3]
    if len(numeric) > 3 and not all(headed) and _counts_rows(columns[numeric[0]]):
        raise InputError("its first column may be a row number; add a header that names x, y and z")
    attributes: dict[str, np.ndarray] = {}
    for index in sorted(set(range(len(columns))) - set(chosen)):
        name = names[index] if names[index] not in attributes else f"{names[index]}_{index + 1}"
        attributes[name] = _narrowed(columns[index])
    return Cloud(np.column_stack([columns[index] for index in chosen]), attributes)


def _counts_rows(column: np.ndarray) -> bool:
    return len(column) > 2 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _narrowed(values: np.ndarray) -> np.ndarray:
    """Whole numbers as integers, so that colours and classes stay such in other formats."""
    if (
        values.dtype.kind != "f"
        or not ((values == values.round()) & (np.abs(values) < 2**53)).all()
    ):
        return values
    return values.astype(np.uint8 if values.min() >= 0 and values.max() < 256 else np.int64)


def write(path: Path, cloud: Cloud) -> None:
    """A CSV file starts with its header; the others with comments, which end with the header."""
    separator = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower(), " ")
    names = ["x", "y", "z", *map(_as_text, cloud.attributes)]
    columns = [*cloud.points.T.tolist(), *map(_cells, cloud.attributes.values())]
    with path.open("w", encoding="utf-8", newline="") as file:
        if separator == " ":
            file.write("".join(f"# {note}\n" for note in cloud.notes) + "# ")
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(names)
        writer.writerows(zip(*columns, strict=True))


def _cells(values: np.ndarray) -> list[object]:
    if values.dtype.kind == "U":
        return [_as_text(cell) or "-" for cell in values.tolist()]
    return list(values) if values.dtype == np.float32 else values.tolist()


def _as_text(cell: str) -> str:
    """A spreadsheet must not run a name or a label as a formula."""
    return "'" + cell if re.match(r"[=+@\t\r]|-.", cell) else cell
