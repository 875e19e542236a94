"""MRC2014 and its older dialects, plain or compressed."""

import bz2
import gzip
import math
import shutil
import tempfile
import zlib
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from ..errors import InputError
from ..pipeline.mapped import require_space
from .mrc_extended import read_extended
from .volume import Triple, Volume, valid_size

_PLAIN = (".mrc", ".rec", ".map", ".st", ".ali", ".mrcs", ".ccp4")
SUFFIXES = tuple(name + packing for name in _PLAIN for packing in ("", ".gz", ".bz2"))

_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_OTHER_MODES = {3: "complex data", 4: "complex data", 16: "an RGB image", 101: "4-bit data"}
_IMOD_STAMP, _IMOD_SIGNED_BYTES, _IMOD_STANDARD_ORIGIN = 1146047817, 1, 4


class _Placement(NamedTuple):
    """A header's position fields, written back as they were while the volume has not moved."""

    stands_for: Triple  # the origin and the voxel size that they amount to
    origin: Triple  # (z, y, x)
    start: tuple[int, ...]
    angles: Triple
    imod_flags: int | None


def read(path: Path, signed_bytes: bool | None = None) -> Volume:
    with path.open("rb") as file:
        magic = file.read(3)
    opener: Any = gzip.open if magic == b"\x1f\x8b\x08" else bz2.open if magic == b"BZh" else None
    if opener is None:
        with path.open("rb") as file:
            return _volume(file, signed_bytes)
    try:
        with opener(path, "rb") as packed, tempfile.TemporaryFile() as file:
            _, length = _layout(_header(packed.read(1024)))
            require_space(Path(tempfile.gettempdir()), length)
            packed.seek(0)
            shutil.copyfileobj(packed, file, 2**22)
            return _volume(file, signed_bytes)
    except (EOFError, zlib.error, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(f"the compressed data are truncated or damaged ({error})") from None


def _header(raw: bytes) -> Any:
    """The machine stamp is often missing or wrong, so take the byte order that makes sense."""
    if len(raw) < 1024:
        raise InputError(f"truncated or not an MRC file: {len(raw)} bytes, less than a header")
    plausible = []
    for order in "<>":
        header = np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order), 1)[0]
        sizes = [int(header[name]) for name in ("nx", "ny", "nz")]
        if min(sizes) > 0 and header["nsymbt"] >= 0 and header["mode"] in (*_MODES, *_OTHER_MODES):
            plausible.append((math.prod(sizes), order, header))
    if not plausible:
        raise InputError("not an MRC file: its header has no valid size and data mode")
    header = min(plausible, key=lambda candidate: candidate[:2])[2]
    if (mode := int(header["mode"])) in _OTHER_MODES:
        raise InputError(
            f"holds {_OTHER_MODES[mode]} (MRC mode {mode}); modes 0, 1, 2, 6 and 12 work"
        )
    return header


def _layout(header: Any) -> tuple[np.dtype, int]:
    """The type of the data, and where they end."""
    dtype = np.dtype(_MODES[int(header["mode"])]).newbyteorder(header.dtype["nx"].byteorder)
    voxels = math.prod(int(header[name]) for name in ("nx", "ny", "nz"))
    return dtype, 1024 + int(header["nsymbt"]) + voxels * dtype.itemsize


def _volume(file: IO[bytes], signed_bytes: bool | None) -> Volume:
    held = file.seek(0, 2)
    file.seek(0)
    raw = file.read(1024)
    header = _header(raw)
    dtype, length = _layout(header)
    if held < length:
        raise InputError(f"truncated: its header claims {length:,} bytes, but it holds {held:,}")
    shape = tuple(int(header[name]) for name in ("nz", "ny", "nx"))
    extended = read_extended(header, raw, file.read(int(header["nsymbt"])))
    data: np.ndarray = np.memmap(file, dtype, "r", 1024 + int(header["nsymbt"]), shape)
    stamp, flags = np.frombuffer(raw, header.dtype["nx"], 2, 152).tolist()
    imod_flags = flags if stamp == _IMOD_STAMP else None
    if header["mode"] == 0:
        if signed_bytes is None:
            signed_bytes = _bytes_are_signed(header, imod_flags, data)
        data = data if signed_bytes else data.view(np.uint8)

    stored = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    order = [stored.index(axis) for axis in (3, 2, 1)] if sorted(stored) == [1, 2, 3] else [0, 1, 2]
    data = data.transpose(order)
    start = tuple(int(header[("nzstart", "nystart", "nxstart")[axis]]) for axis in order)
    cells = [int(header["m" + axis]) for axis in "zyx"]
    counts = [cell if cell > 0 else n for cell, n in zip(cells, data.shape, strict=True)]
    size = valid_size([float(header["cella"][a]) / n for a, n in zip("zyx", counts, strict=True)])
    if extended.pixel_size and size in (None, (1.0, 1.0, 1.0)):  # the main header's was never set
        size = (extended.pixel_size,) * 3
    given = tuple(np.nan_to_num(header["origin"].tolist()[::-1], posinf=0, neginf=0).tolist())
    unit = np.array(size or (1.0, 1.0, 1.0))
    origin = tuple(
        (_origin_sign(imod_flags) * np.array(given) if any(given) else unit * start).tolist()
    )
    angles = tuple(angle if 0 < angle < 180 else 90.0 for angle in header["cellb"].tolist())
    labels = header["label"][: max(int(header["nlabl"]), 0)]
    notes = tuple(filter(None, (label.decode("latin-1").strip(" \0") for label in labels)))
    placement = _Placement((*origin, *unit), given, start, angles, imod_flags)
    return Volume(data, size, origin, notes, placement, _tilt_angles=extended.angles)


def _bytes_are_signed(header: Any, imod_flags: int | None, data: np.ndarray) -> bool:
    if imod_flags is not None:
        return bool(imod_flags & _IMOD_SIGNED_BYTES)
    if header["dmin"] < header["dmax"]:
        return bool(header["dmax"] <= 127)
    sample = data[len(data) // 2].ravel()[:100_000]  # no statistics: the wrong reading wraps round
    return bool(sample.std() <= sample.view(np.uint8).std())


def _origin_sign(imod_flags: int | None) -> int:
    """IMOD stores the origin negated, unless a flag says otherwise."""
    return -1 if imod_flags is not None and not imod_flags & _IMOD_STANDARD_ORIGIN else 1


def write(path: Path, volume: Volume, dtype: np.dtype) -> None:
    """A fresh header, with true statistics, and no extended header."""
    openers: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}
    header = _fresh_header(volume, dtype)
    with openers.get(path.suffix.lower(), open)(path, "wb") as file:
        file.write(header)
        for section in volume.sections(dtype.newbyteorder("<")):
            file.write(section.data)


def _fresh_header(volume: Volume, dtype: np.dtype) -> bytes:
    header = np.zeros((), HEADER_DTYPE.newbyteorder("<"))
    shape, unit = volume.data.shape, np.array(volume.voxel_size or (1.0, 1.0, 1.0))
    kept = volume._placement or _Placement((np.nan,), (), (), (90.0, 90.0, 90.0), None)
    origin = _origin_sign(kept.imod_flags) * np.array(volume.origin) + 0.0
    start: tuple[int, ...] = (0, 0, 0)
    if np.allclose(kept.stands_for, (*volume.origin, *unit), rtol=1e-6, atol=1e-9):
        origin, start = kept.origin, kept.start
    for axis, n, first in zip("zyx", shape, start, strict=True):
        header["n" + axis], header["m" + axis], header[f"n{axis}start"] = n, n, first
    header["mode"] = next(mode for mode, code in _MODES.items() if dtype == code)
    header["cella"] = tuple((unit * shape)[::-1]) if volume.voxel_size else (0, 0, 0)
    header["cellb"], header["origin"] = kept.angles, tuple(origin[::-1])
    header["mapc"], header["mapr"], header["maps"], header["ispg"] = 1, 2, 3, 1
    header["dmin"], header["dmax"], header["dmean"], header["rms"] = _statistics(volume, dtype)
    header["nversion"], header["map"], header["machst"] = 20141, b"MAP ", (0x44, 0x44, 0, 0)
    labels = [line for line in map(_printable, volume.notes) if line][:10]
    header["nlabl"], header["label"][: len(labels)] = len(labels), labels
    raw = bytearray(header.tobytes())
    if kept.imod_flags is not None:
        raw[152:160] = np.array(
            [_IMOD_STAMP, kept.imod_flags & _IMOD_STANDARD_ORIGIN], "<i4"
        ).tobytes()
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
