"""Tilt angles in degrees: .tlt, .rawtlt or one CSV column."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError, about
from .text import parse_table, read_text

_SUFFIXES = ".tlt", ".rawtlt"


def angles_beside(stack: Path) -> Path | None:
    """The file of angles whose name begins the stack's, as TS_1.tlt does TS_1_ali.mrc.

    The longest such name wins, and refined angles come before raw ones.
    """
    name = stack.name.lower()

    def begins_name(path: Path) -> bool:
        stem = path.stem.lower()
        return name.startswith(stem) and not name[len(stem) :][:1].isalnum()

    files = stack.parent.glob("*.*") if stack.parent.is_dir() else ()
    found = [path for path in files if path.suffix.lower() in _SUFFIXES and begins_name(path)]
    return min(found, key=lambda p: (-len(p.stem), _SUFFIXES.index(p.suffix.lower())), default=None)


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
