"""Text as people save it: in any usual encoding, and as tables of numbers in any usual dialect."""

import codecs
import csv
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeVar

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
_SHEET_ERROR = "#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME[?]|NULL!)"
_COMMENT = re.compile(rf"(^\s*(//|%|!|sep=.\s*$)|(^|\s)(?!{_SHEET_ERROR})(#|//)).*")
_MAY_HOLD_COMMENT = re.compile("[#/%!=]")
_MISSING = re.compile(f"|n/?a|null|none|-|{_SHEET_ERROR}", re.I)
_DAMAGED = re.compile(r"\W*\d[\W\d]*|(\w+ )?\W*\d+[.,]\d+\W*")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "°": "", "\u200b": ""})

T = TypeVar("T")


class Table(NamedTuple):
    names: list[str] | None  # the header, if there is one
    columns: list[np.ndarray]  # float64, with NaN for an empty cell, or text


def read_text(path: Path) -> str:
    """Decoded by its byte-order mark, or as UTF-16 or UTF-8 if it is that, or as Windows-1252."""
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 3:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
        if "\0" not in text:
            warnings.warn(
                f"{path} is not Unicode; its words are read as Windows-1252", stacklevel=2
            )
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
    lines = {number: _uncommented(line) for number, line in enumerate(raw, 1)}
    lines = {number: line for number, line in lines.items() if line.strip(' \t,;|"')}
    if not lines:
        raise InputError("it holds no numbers")
    sample = list(lines.values())[:: -1 - len(lines) // 100]
    separator, numeric = _dialect(sample, least)
    rows = {number: _cells(line, separator) for number, line in lines.items()}
    width = _most_common(len(rows[number]) for number in reversed(rows))
    width = max(width, len(numeric))
    first = next(n for n, row in rows.items() if bare or not _is_preamble(row, numeric, width))
    rows = {number: row for number, row in rows.items() if number >= first}
    for number, row in rows.items():
        if any(row[width:]) or len(row) < (least if separator else width):
            line = lines[number].strip()[:60]
            raise InputError(f"line {number} does not have {width} values: {line!r}")
    cells = list(zip(*((row + [""] * width)[:width] for row in rows.values()), strict=True))
    while len(cells) > len(numeric) and not any(cells[-1]):
        cells.pop()
    dotted = any("." in c and "," not in c and _is_number(c) for row in cells for c in row[:100])
    columns = [
        _numbers(column, list(rows), dotted) if numeric[i : i + 1] == (True,) else np.array(column)
        for i, column in enumerate(cells)
    ]
    return Table(_header(raw[: first - 1], separator, len(columns)), columns)


def numbers_in(text: str, least: int) -> np.ndarray:
    """(row, column): a table of nothing but finite numbers."""
    columns = parse_table(text, least).columns
    table = np.column_stack([column for column in columns if column.dtype.kind == "f"])
    if not np.isfinite(table).all():
        raise InputError(f"row {np.argmin(np.isfinite(table).all(axis=1)) + 1} lacks a number")
    return table


def number_in(text: str, meaning: str) -> float:
    try:
        return _number(text.translate(_TYPOGRAPHY).strip(), dotted=False)
    except ValueError:
        raise InputError(f"{meaning} is {text.strip()[:40]!r}, which is not a number") from None


def _uncommented(line: str) -> str:
    return _COMMENT.sub("", line) if _MAY_HOLD_COMMENT.search(line) else line


def _most_common(values: Iterable[T]) -> T:
    return Counter(values).most_common(1)[0][0]


def _header(above: list[str], separator: str | None, width: int) -> list[str] | None:
    """The last line above the table, comment or not, that has a word for each column."""
    for line in reversed(above):
        row = _cells(line.strip("\n ").lstrip("#/%! "), separator)
        if len(row) >= width == len(_pattern(row)) and not any(_pattern(row)):
            return row[:width]
    return None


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
        usable = (line for line in sample if separator or not re.search(r"\d,\s", line))
        patterns = [p for line in usable if sum(p := _pattern(_cells(line, separator))) >= least]
        if len(patterns) > most:
            best, most = (separator, _most_common(patterns)), len(patterns)
    if best is None:
        numbers = f"{least} number{'s' * (least > 1)}"
        raise InputError(f"no line holds {numbers}: {sample[0].strip()[:60]!r}")
    return best


def _is_preamble(row: list[str], numeric: tuple[bool, ...], width: int) -> bool:
    """A title, a header or a count, rather than a row that has something wrong with it."""
    if len(row) == width and all(_MISSING.fullmatch(c) or _DAMAGED.fullmatch(c) for c in row):
        return False
    found = _pattern(row)
    in_place = sum(a and b for a, b in zip(found, numeric, strict=False))
    is_prose = len(row) != width and sum(found) < len(found) and in_place < max(sum(numeric), 2)
    return in_place <= sum(numeric) / 2 or is_prose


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
        cell = unicodedata.normalize("NFKC", cell)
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
            if not _MISSING.fullmatch(cell):
                raise InputError(f"line {lines[index]}: {cell[:40]!r} is not a number") from None
            values[index] = np.nan
    return values
