"""IMOD's .xf transforms, and plain lists of angles such as its .tlt and .rawtlt."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.tables import numbers_in, parse_table
from ..io.text import read_text
from .tilt_list import TiltList


def read_xf(path: Path) -> TiltList:
    rows = numbers_in(read_text(path), 6)
    if rows.shape[1] != 6:
        raise InputError(f"it has {rows.shape[1]} numbers a line, where an .xf file has 6")
    return TiltList.of_imod_rows(path.name, rows)


_TWO_WHOLE_NUMBERS = re.compile(r"(-?(?:0|[1-9]\d*)),(-?(?:0|[1-9]\d*))")
#: With fewer rows, any column may look like a numbering by chance.
_FEWEST_NUMBERED = 3


def read_list(path: Path) -> TiltList:
    """One angle a line, all on one line, or the column of angles among others."""
    text = read_text(path)
    names, columns = _as_numbered_rows(text) or parse_table(text, 1)
    numeric = [index for index, column in enumerate(columns) if column.dtype.kind == "f"]
    named = [i for i in numeric if names and re.search("angle|tilt|theta|deg", names[i], re.I)]
    is_long = len(columns[0]) >= _FEWEST_NUMBERED
    numbering = [index for index in numeric if is_long and is_numbering(columns[index])]
    unnumbered = [index for index in numeric if index not in numbering]
    if len(named) == 1:
        angles = columns[named[0]]
    elif len(numeric) == 1 or len(columns[0]) == 1:
        angles = np.concatenate([columns[index] for index in numeric])
    elif len(numbering) == 1 and (len(unnumbered) == 1 or numbering == [1]):
        angles = columns[unnumbered[0]]  # AreTomo has the angle, the turn and perhaps the dose
    else:
        raise InputError(f"it has {len(numeric)} columns of numbers; keep the angles alone")
    if not np.isfinite(angles).all():
        raise InputError(f"angle {np.argmin(np.isfinite(angles)) + 1} is not a number")
    if 8 < len(angles) <= 120 and np.array_equal(angles, 1 + np.arange(len(angles))):
        raise InputError(
            f"it holds the numbers 1 to {len(angles)}, which are images and not angles"
        )
    turns = columns[numbering[0]] if numbering and len(numeric) > 1 else None
    return TiltList(path.name, angles, turns=turns)


def is_numbering(values: np.ndarray) -> bool:
    """Whether these are the numbers from 0 or from 1, in any order."""
    return any(np.array_equal(np.sort(values), first + np.arange(len(values))) for first in (0, 1))


def _as_numbered_rows(text: str) -> tuple[None, list[np.ndarray]] | None:
    """Rows such as `2,3`, an image and its whole degrees, which look like decimal commas."""
    lines = [line.strip() for line in text.split("\n") if re.match(r"\s*-?\d", line)]
    pairs = [_TWO_WHOLE_NUMBERS.fullmatch(line) for line in lines]
    if len(pairs) < _FEWEST_NUMBERED or not all(pairs):
        return None
    columns = list(np.array([pair.groups() for pair in pairs if pair], float).T)
    are_distinct = all(len(set(column)) > 0.9 * len(column) for column in columns)
    return (None, columns) if are_distinct and any(map(is_numbering, columns)) else None
