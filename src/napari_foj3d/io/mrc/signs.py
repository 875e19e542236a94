"""Whether an MRC file's bytes are signed, which programs disagree on."""

from pathlib import Path

import numpy as np

from ...errors import warn
from .header import Header, Imod

#: Neighbours that differ by more than this have wrapped round, if many of them do.
_LEAP = 224
_FEWEST_LEAPS = 20
_LEAST_SHARE = 0.002
#: Bytes with fewer values than this are labels, which leap as they please.
_FEWEST_VALUES = 12


def bytes_are_signed(path: Path, header: Header, data: np.ndarray) -> bool:
    """By IMOD's flag; or by the header's statistics, unless the values contradict them."""
    sections = np.unique(np.linspace(0, len(data) - 1, 7).astype(int))
    rows = np.array(data[sections, :: 1 + data[0].size // 50_000])
    readings = {True: rows, False: rows.view(np.uint8)}
    if header.imod is not None:
        is_signed = Imod.SIGNED_BYTES in header.imod
    elif header["dmin"] < header["dmax"]:
        is_signed = bool(header["dmax"] <= 127)
    else:
        return bool(readings[True].std() <= readings[False].std())
    least = max(10 * _leaps(readings[not is_signed]), _LEAST_SHARE * rows.size, _FEWEST_LEAPS)
    if _leaps(readings[is_signed]) < least or len(np.unique(rows)) < _FEWEST_VALUES:
        return is_signed
    said, other = ("signed", "unsigned") if is_signed else ("unsigned", "signed")
    cause = f"its header says that its bytes are {said}, but their values then wrap round"
    if header.imod is not None:
        warn(path, f"{cause}; --bytes {other} reads them the other way")
        return is_signed
    warn(path, f"{cause}. They are read as {other}; --bytes {said} follows the header")
    return not is_signed


def _leaps(rows: np.ndarray) -> int:
    """Clipped values, and those of a mask, leap in either reading, so the extremes do not count."""
    limits = np.iinfo(rows.dtype)
    is_inside = (rows > limits.min) & (rows < limits.max)
    is_leap = np.abs(np.diff(rows.astype(np.int16))) > _LEAP
    return int(np.count_nonzero(is_leap & is_inside[..., 1:] & is_inside[..., :-1]))
