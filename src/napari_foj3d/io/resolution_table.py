"""The resolutions of many pairs of halves, with a row for each pair."""

import csv
from pathlib import Path

from ..metrics.curves import THRESHOLDS, Curves
from .outputs import whole_or_nothing

#: Each tomogram's name and curves.
Rows = list[tuple[str, Curves]]
#: A spreadsheet takes a cell that begins so for a formula.
_FORMULA_MARKS = "=", "+", "-", "@", "\t", "\r"


def as_text(rows: Rows) -> str:
    columns = _columns(rows)
    table = [["Resolution at FSC", *(f"{curve} {level}" for curve, level in columns)]]
    table += [[name, *(curves.in_words(*c) for c in columns)] for name, curves in rows]
    width = max(len(name) for name, *_ in table)
    return "\n".join(
        name.ljust(width) + "".join(cell.rjust(15) for cell in cells) for name, *cells in table
    )


def write_resolutions(path: Path, rows: Rows) -> None:
    """A cell is empty where there is no resolution."""
    columns = _columns(rows)
    with whole_or_nothing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["tomogram", "unit", *(f"{curve}_at_{level}" for curve, level in columns)])
        for name, curves in rows:
            values = (curves.resolution(*column) for column in columns)
            text = f"'{name}" if name.startswith(_FORMULA_MARKS) else name
            unit = "angstrom" if curves.unit == "Å" else curves.unit
            table.writerow([text, unit, *(value and round(value, 2) for value in values)])


def _columns(rows: Rows) -> list[tuple[str, float]]:
    return [(curve, level) for curve in rows[0][1].correlation for level in THRESHOLDS]
