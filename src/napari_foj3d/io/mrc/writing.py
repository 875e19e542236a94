"""Writing MRC2014: a fresh header, with true statistics, and no extended header."""

import bz2
import gzip
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from ..volume import Triple, Volume
from .header import IMOD_ANGLES, IMOD_STAMP, IMOD_STAMP_AT, MODES, Imod
from .placement import Placement


def write(path: Path, volume: Volume, dtype: np.dtype) -> None:
    openers: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}
    header = _fresh_header(volume, dtype)
    with openers.get(path.suffix.lower(), open)(path, "wb") as file:
        file.write(header)
        for section in volume.sections(dtype.newbyteorder("<")):
            file.write(section.data)


def _fresh_header(volume: Volume, dtype: np.dtype) -> bytes:
    header = np.zeros((), HEADER_DTYPE.newbyteorder("<"))
    shape = volume.data.shape
    size = volume.voxel_size or (1.0, 1.0, 1.0)
    placement = (volume._placement or Placement(size)).moved_to(volume.origin, size)
    for axis, n, first in zip("zyx", shape, placement.start, strict=True):
        header["n" + axis] = n
        header["m" + axis] = n
        header[f"n{axis}start"] = first
    header["mode"] = next(mode for mode, code in MODES.items() if dtype == code)
    header["cella"] = tuple(np.multiply(size, shape)[::-1]) if volume.voxel_size else (0, 0, 0)
    header["cellb"] = placement.cell_angles
    header["origin"] = tuple(placement.origin[::-1])
    header["mapc"] = 1
    header["mapr"] = 2
    header["maps"] = 3
    header["ispg"] = 1
    header["dmin"], header["dmax"], header["dmean"], header["rms"] = _statistics(volume, dtype)
    header["nversion"] = 20141
    header["map"] = b"MAP "
    header["machst"] = (0x44, 0x44, 0, 0)
    labels = [line for line in map(_printable, volume.notes) if line][:10]
    header["nlabl"] = len(labels)
    header["label"][: len(labels)] = labels
    raw = bytearray(header.tobytes())
    if placement.imod_angles is not None:
        stamp = np.array([IMOD_STAMP, Imod.STANDARD_ORIGIN], "<i4")
        raw[IMOD_STAMP_AT : IMOD_STAMP_AT + stamp.nbytes] = stamp.tobytes()
        raw[IMOD_ANGLES] = np.array(placement.imod_angles, "<f4").tobytes()
    return bytes(raw)


def _printable(text: str) -> bytes:
    return " ".join(text.split()).encode("unicode_escape")[:80].strip()


def _statistics(volume: Volume, dtype: np.dtype) -> Triple:
    """Minimum, maximum, mean and RMS deviation, section by section in float64."""
    with np.errstate(invalid="ignore"):
        rows = [_moments(section.ravel()) for section in volume.sections(dtype)]
    if not np.isfinite(rows).all():
        return 0, -1, -2, -1  # the standard's way to say "not determined"
    lows, highs, means, variances = np.array(rows, np.float64).T
    return lows.min(), highs.max(), means.mean(), np.sqrt(variances.mean() + means.var())


def _moments(values: np.ndarray) -> Triple:
    deviations = values.astype(np.float64)
    mean = deviations.mean()
    deviations -= mean
    return values.min(), values.max(), mean, np.einsum("i,i", deviations, deviations) / values.size
