"""Tilt angles in degrees: .tlt, .rawtlt or one CSV column."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError, about
from .text import parse_table, read_text


def read_angles(path: Path) -> np.ndarray:
    """One angle a line, all on one line, or the column whose header says "angle" or "tilt"."""
    with about(path):
        names, columns = parse_table(read_text(path), 1)
        numeric = [index for index, column in enumerate(columns) if column.dtype.kind == "f"]
        named = [i for i in numeric if names and re.search("angle|tilt|theta|deg", names[i], re.I)]
        if len(named) == 1:
            angles = columns[named[0]]
        elif len(numeric) == 1 or len(columns[0]) == 1:
            angles = np.concatenate([columns[index] for index in numeric])
        else:
            raise InputError(f"it has {len(numeric)} columns of numbers; keep the angles alone")
        if not np.isfinite(angles).all():
            raise InputError(f"angle {np.argmin(np.isfinite(angles)) + 1} is not a number")
        return angles
