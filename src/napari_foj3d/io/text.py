"""Text as people save it: in any usual encoding, and as tables of numbers in any usual dialect."""

import codecs
import csv
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: In the order in which they are tried; None is any run of white space.
_SEPARATORS = (";", "\t", "|", None, ",")
_COMMENT = re.compile(r"(^\s*(#|//|%|!|sep=.\s*$)|\s(#|//)).*")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "°": "", "\u200b": ""})


class Table(NamedTuple):
    names: list[str] | None  # the header, if there is one
    columns: list[np.ndarray]  # float64, with NaN for an empty cell, or text


def read_text(path: Path) -> str:
    """Decoded by its byte-order mark, else as UTF-16 or UTF-8 if it is that, else as Windows-1252."""
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("not a text file")
    return re.sub(r"\r+\n|\r", "\n", text)


def parse_table(text: str, least: int, bare: bool = False) -> Table:
    """The table in `text`, whose rows hold at least `least` numbers.

    Comments and empty rows are passed over, as are titles or counts above the table unless it is
    `bare`. Any other line that does not fit is an error: a row is never dropped silently.
    """
    raw = text.translate(_TYPOGRAPHY).split("\n")
    lines = [
        (n, _COMMENT.sub("", line) if re.search("[#/%!=]", line) else line)
        for n, line in enumerate(raw, 1)
    ]
    lines = [(n, line) for n, line in lines if line.strip(' \t,;|"')]
    if not lines:
        raise InputError("it holds no numbers")
    separator, pattern = _dialect([line for _, line in lines[:: 1 + len(lines) // 100]], least)
    rows = [_cells(line, separator) for _, line in lines]
    first = next(i for i, row in enumerate(rows) if bare or not _is_preamble(row, pattern))
    width = max(len(pattern), Counter(map(len, rows[first:])).most_common(1)[0][0])
    for (number, line), row in zip(lines[first:], rows[first:], strict=True):
        if len(row) != width:
            if any(row[width:]) or (separator is None or len(row) < least):
                raise InputError(
                    f"line {number} does not have {width} values: {line.strip()[:60]!r}"
                )
            row[:] = (row + [""] * width)[:width]
    above = [_cells(line.strip().lstrip("#/%! "), separator) for line in raw[: lines[first][0] - 1]]
    headers = [
        row for row in above if len(pattern) <= len(row) and row[0] and not any(_pattern(row))
    ]
    names = (
        (headers[-1] + [""] * width)[:width] if headers and not any(headers[-1][width:]) else None
    )
    cells = list(zip(*rows[first:], strict=True))[: len(pattern) if names is None else width]
    numbers = [number for number, _ in lines[first:]]
    dotted = any(
        "." in cell
        for row in rows[first : first + 1000]
        for cell in row
        if "," not in cell and _is_number(cell)
    )
    kinds = [*pattern, *[False] * width]
    columns = [
        _numbers(c, numbers, dotted) if kind else np.array(c)
        for c, kind in zip(cells, kinds, strict=False)
    ]
    return Table(names, columns)


def _cells(line: str, separator: str | None) -> list[str]:
    if '"' in line:
        line = line if separator else " ".join(line.split())
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
        return [cell.strip() for cell in cells]
    return [cell.strip() for cell in line.split(separator)] if separator else line.split()


def _pattern(row: list[str]) -> tuple[bool, ...]:
    """Which cells are numbers, without the empty ones at the row's end."""
    length = max((index + 1 for index, cell in enumerate(row) if cell), default=0)
    return tuple(map(_is_number, row[:length]))


def _dialect(sample: list[str], least: int) -> tuple[str | None, tuple[bool, ...]]:
    """The separator that makes most lines into rows of numbers, and which columns those fill."""
    best, most = None, 0
    for separator in _SEPARATORS:
        patterns = [
            p for p in (_pattern(_cells(line, separator)) for line in sample) if sum(p) >= least
        ]
        if len(patterns) > most:
            counts = Counter(reversed(patterns))
            best, most = (separator, max(counts, key=lambda p: (counts[p], sum(p)))), len(patterns)
    if best is None:
        raise InputError(
            f"no line holds {least} number{'s' * (least > 1)}: {sample[-1].strip()[:60]!r}"
        )
    return best


def _is_preamble(row: list[str], pattern: tuple[bool, ...]) -> bool:
    """A title, a header or a count, rather than a row that has something wrong with it."""
    found = _pattern(row)
    in_place = sum(a and b for a, b in zip(found, pattern, strict=False))
    return in_place <= sum(pattern) / 2 or (len(found) != len(pattern) and not all(found))


def _is_number(cell: str) -> bool:
    try:
        _number(cell, dotted=False)
    except ValueError:
        return False
    return True


def _number(cell: str, dotted: bool) -> float:
    """A comma is a decimal mark, unless it groups thousands in a file that has decimal points."""
    try:
        return float(cell)
    except ValueError:
        grouped = _GROUPED.fullmatch(cell)
        if grouped and (grouped[1] != "," or grouped[2] or grouped[3] or dotted):
            cell = cell.replace(grouped[1], "")
        if cell.endswith(",") or cell.startswith(","):
            raise
        return float(cell.replace(",", "."))


def _numbers(cells: tuple[str, ...], lines: list[int], dotted: bool) -> np.ndarray:
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            values[index] = _number(cell, dotted)
        except ValueError:
            if cell.lower() not in _MISSING:
                raise InputError(f"line {lines[index]}: {cell[:40]!r} is not a number") from None
            values[index] = np.nan
    return values
