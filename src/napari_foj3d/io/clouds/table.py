"""Points as text: XYZ, CSV and their kin."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..tables import table_in_pieces
from ..text import text_in_pieces
from .cloud import TEXT_PIECE, Cloud
from .columns import coordinate_columns

SUFFIXES = (".xyz", ".csv", ".txt", ".tsv", ".pts", ".asc")
_FORMULA = re.compile(r"(?![-+]?[\d.]+([eE][-+]?\d+)?$)([=+@\t\r]|-.)")


def read(path: Path) -> Iterator[Cloud]:
    chosen: list[int] = []
    for table in table_in_pieces(text_in_pieces(path), 3):
        chosen = chosen or coordinate_columns(table, path)
        attributes: dict[str, np.ndarray] = {}
        for index, name in enumerate(table.layout.names or [""] * len(table.cells)):
            if index not in chosen:
                name = name or f"column_{index + 1}"
                is_taken = name in attributes or name.lower() in ("x", "y", "z")
                attributes[f"{name}_{index + 1}" if is_taken else name] = table.values(index)
        yield Cloud(np.column_stack([table.numbers(index) for index in chosen]), attributes)


def write(path: Path, cloud: Cloud) -> None:
    """A CSV file starts with its header; the others with comments, which end with the header."""
    separator = {".csv": ",", ".tsv": "\t"}.get(path.suffix.lower(), " ")
    empty = "-" if separator == " " else ""
    with path.open("w", encoding="utf-8", newline="") as file:
        if separator == " ":
            file.write("".join(f"# {note}\n" for note in cloud.notes) + "# ")
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(["x", "y", "z", *map(_as_text, cloud.attributes)])
        for piece in cloud.pieces(TEXT_PIECE):
            columns = *piece.points.T, *piece.attributes.values()
            writer.writerows(zip(*(_cells(values, empty) for values in columns), strict=True))


def _cells(values: np.ndarray, empty: str) -> list[object]:
    if values.dtype.kind not in "biuf":
        return [_as_text(cell) or empty for cell in values.astype(str).tolist()]
    return list(values) if values.dtype == np.float32 else values.tolist()


def _as_text(cell: str) -> str:
    """A spreadsheet must not run a name or a label as a formula."""
    return "'" + cell if _FORMULA.match(cell) else cell
