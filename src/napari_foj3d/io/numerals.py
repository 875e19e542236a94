"""Numbers as people write them: with a decimal point or comma, and marks between thousands."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple, Self

import numpy as np

from ..errors import InputError, warn

SHEET_ERROR = "#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME[?]|NULL!)"
MISSING = re.compile(f"|n/?a|null|none|[-–−]|{SHEET_ERROR}", re.I)
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<mark>[,.' ])\d{3}(?P<more>(\1\d{3})*)(?P<fraction>(?!\1)[.,]\d*)?"
)
#: Either a little over one, or a little over a thousand.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "°": "", "\u200b": ""})
_OTHER_MARK = {".": ",", ",": "."}
#: A float holds any number of this many digits.
_SAFE_DIGITS = 15


class Notation(NamedTuple):
    """How one column of a table writes its numbers."""

    decimal_marks: str  # "." or ","; both, if the table contradicts itself
    shows_thousands: bool  # whether some number in the table surely has a mark between them

    @classmethod
    def of_columns(cls, columns: Sequence[Sequence[str]]) -> list[Self]:
        """A column follows the table, unless its own numbers show otherwise."""
        columns = [[_typed(cell) for cell in cells if is_number(cell)] for cells in columns]
        everything = [cell for cells in columns for cell in cells]
        unsure = (match[1] for cell in everything if (match := _AMBIGUOUS.fullmatch(cell)))
        usual = _sure_marks(everything) or "".join(set(unsure)) or "."
        grouped = (_GROUPED.fullmatch(cell) for cell in everything)
        shows = any(match and (match["more"] or match["fraction"]) for match in grouped)
        return [cls(_sure_marks(cells) or usual, shows) for cells in columns]

    def plain(self, cells: Sequence[str], lines: Sequence[int]) -> Sequence[str]:
        """The cells as Python writes numbers, with "nan" for a missing one."""
        if self.decimal_marks == "." and "_" not in "".join(cells):
            with suppress(ValueError):
                np.array(cells, np.float64)
                return cells
        return [self._plain(cell, line) for cell, line in zip(cells, lines, strict=True)]

    def _plain(self, cell: str, line: int) -> str:
        if MISSING.fullmatch(cell):
            return "nan"
        ambiguous = _AMBIGUOUS.fullmatch(_typed(cell))
        if ambiguous and len(self.decimal_marks) > 1:
            raise AmbiguousNumber(
                f"line {line}: {cell!r} may hold decimals or thousands, since the file has both "
                "points and commas in its numbers; save it with one kind"
            )
        if ambiguous and ambiguous[1] != self.decimal_marks:
            if not self.shows_thousands:
                doubt = f"a {ambiguous[1]!r} before three digits is read as a mark of thousands"
                warn(None, f"{doubt}, since other numbers have decimals otherwise")
            return ambiguous[0].replace(ambiguous[1], "")
        try:
            return _plain(cell)
        except ValueError:
            raise InputError(f"line {line}: {cell[:40]!r} is not a number") from None


class AmbiguousNumber(InputError):
    """A number that can be read in two ways."""


def is_number(cell: str) -> bool:
    try:
        _plain(cell)
    except ValueError:
        return False
    return True


def number_in(text: str, meaning: str) -> float:
    try:
        return float(_plain(text))
    except ValueError:
        raise InputError(f"{meaning} is {text.strip()[:40]!r}, which is not a number") from None


def exactly(plain: Sequence[str]) -> np.ndarray:
    """In a small type that keeps every digit, which for a long number or for "007" is text."""
    values = np.array(plain, np.float64)
    if re.search(r" [-+]?0\d+ ", f" {' '.join(plain)} "):
        return np.array(plain)
    if not all(_holds(float(cell), cell) for cell in plain if len(cell) > _SAFE_DIGITS):
        for kind in np.int64, np.uint64:
            with suppress(ValueError, OverflowError):
                return np.array(list(map(int, plain)), kind)
        return np.array(plain)
    if (values == values.round()).all():
        for whole in np.uint8, np.int32, np.int64:
            if np.iinfo(whole).min <= values.min() and values.max() < np.iinfo(whole).max + 1:
                return values.astype(whole)
    return values


def _holds(value: float, cell: str) -> bool:
    """Whether the float, rounded to the cell's last digit, is the cell."""
    written = Decimal(cell)
    last_digit = Decimal(1).scaleb(int(written.as_tuple().exponent))
    return 2 * abs(Decimal(value) - written) <= last_digit


def _typed(cell: str) -> str:
    if cell.isascii():
        return cell
    return unicodedata.normalize("NFKC", cell.translate(_TYPOGRAPHY)).strip()


def _plain(cell: str) -> str:
    """A lone comma or point is the decimal mark. Raises `ValueError` for what is no number."""
    cell = _typed(cell).strip()
    if not _AMBIGUOUS.fullmatch(cell) and (grouped := _GROUPED.fullmatch(cell)):
        cell = cell.replace(grouped["mark"], "")
    if "_" in cell or cell.startswith(",") or cell.endswith(","):
        raise ValueError(cell)
    cell = cell.replace(",", ".")
    float(cell)
    return cell


def _sure_marks(numbers: Iterable[str]) -> str:
    """The decimal marks that these numbers leave no doubt about."""
    marks = set()
    for number in numbers:
        if _AMBIGUOUS.fullmatch(number):
            continue
        grouped = _GROUPED.fullmatch(number)
        if grouped and grouped["mark"] in _OTHER_MARK:
            marks.add(_OTHER_MARK[grouped["mark"]])
        else:
            marks.update(set(number) & set(_OTHER_MARK))
    return "".join(marks)
