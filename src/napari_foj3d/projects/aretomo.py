"""AreTomo's .aln files, of all three versions."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.tables import numbers_in
from ..io.text import read_text
from .imod import is_numbering
from .tilt_list import TiltList, turning_upright

_COLUMNS = ("SEC", "ROT", "GMAG", "TX", "TY", "SMEAN", "SFIT", "SCALE", "BASE", "TILT")
_LOCAL = re.compile(r"^\W*#\s*Local\s+Alignment", re.I | re.M)


def read_aln(path: Path) -> TiltList:
    """A row for each section of the raw stack, the dark ones too."""
    text, *local = _LOCAL.split(read_text(path), maxsplit=1)
    table = numbers_in(text, len(_COLUMNS))
    if table.shape[1] != len(_COLUMNS):
        raise InputError(f"it has {table.shape[1]} numbers a line, where an .aln file has 10")
    column = dict(zip(_COLUMNS, table.T, strict=True))
    dark, sizes = _header_rows(text, "DarkFrame"), _header_rows(text, "RawSize")
    count = len(table) + len(dark)
    if len(sizes) and sizes[0, 2] != count:
        raise InputError(f"it lists {count} images, and its RawSize says {sizes[0, 2]:g}")
    centres = np.column_stack([column["TX"], column["TY"]])
    aligned = turning_upright(column["ROT"], centres)
    listing = TiltList(
        path.name,
        angles=np.concatenate([column["TILT"], dark[:, 2]]),
        transforms=np.concatenate([aligned, np.tile(np.eye(2, 3), (len(dark), 1, 1))]),
        is_used=np.arange(count) < len(table),
        image_size=(int(sizes[0, 1]), int(sizes[0, 0])) if len(sizes) else None,
        remarks=_left_out(text, has_local=bool("".join(local).strip()), gmag=column["GMAG"]),
    )
    return listing.rows(np.argsort(_sections(column["SEC"], dark)))


def _header_rows(text: str, key: str) -> np.ndarray:
    """The three numbers of each line `# key = a b c`."""
    lines = re.findall(rf"#\s*{key}\s*=(.*)", text, re.I)
    rows = numbers_in("\n".join(lines), 3) if lines else np.empty((0, 3))
    if rows.shape != (len(lines), 3):
        raise InputError(f"a {key} line does not hold three numbers")
    return rows


def _sections(aligned: np.ndarray, dark: np.ndarray) -> np.ndarray:
    """The section of each aligned image, and then of each dark one.

    Older versions count from 0 and newer ones from 1. A dark image has its place among the sorted
    angles, from 0, and then its section. Some files leave the dark images out of the count.
    """
    count = len(aligned) + len(dark)
    sections = np.concatenate([aligned, dark[:, 1]])
    if is_numbering(sections):
        return sections
    remaining = np.setdiff1d(np.arange(count), dark[:, 0])
    if not is_numbering(aligned) or len(remaining) != len(aligned):
        raise InputError("its SEC column and DarkFrame lines do not name each section once")
    return np.concatenate([remaining[(aligned - aligned.min()).astype(int)], dark[:, 0]])


def _left_out(text: str, has_local: bool, gmag: np.ndarray) -> tuple[str, ...]:
    parts = {
        "its local alignment": has_local,
        "its BetaOffset": re.search(r"BetaOffset\s*=\s*-?[0.]*[1-9]", text, re.I),
        "its magnifications": (gmag != 1).any(),
    }
    present = [name for name, is_there in parts.items() if is_there]
    return (f"Not applied: {', '.join(present)}.",) if present else ()
