"""Reading an MRC file. Its data are mapped, after unpacking if need be."""

import bz2
import gzip
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...errors import DamagedFile, warn
from ...pipeline.mapped import temporary_file
from ..volume import Triple, Volume, valid_size
from .extended import read_extended
from .header import LENGTH, Header
from .placement import Placement
from .signs import bytes_are_signed

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}
#: The space groups that mark a stack of volumes.
_VOLUME_STACKS = range(401, 631)


def read(path: Path, signed_bytes: bool | None = None) -> Volume:
    with path.open("rb") as file:
        opener = _OPENERS.get(file.read(3))
        if opener is None:
            return _volume(path, file, file.seek(0, 2), signed_bytes)
    try:
        with opener(path, "rb") as packed:
            end = Header.of(packed.read(LENGTH)).data_end
            with temporary_file(end) as file:
                return _volume(path, file, _unpack(packed, file, end), signed_bytes)
    except (EOFError, zlib.error, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise DamagedFile(f"the compressed data are truncated or damaged ({error})") from None


def _unpack(packed: IO[bytes], file: IO[bytes], end: int) -> int:
    """Copy up to `end`. Gives the length, counted just far enough to tell a wrong data mode."""
    packed.seek(0)
    while part := packed.read(min(2**22, end - file.tell())):
        file.write(part)
    file.flush()
    return packed.seek(4 * end)


def _volume(path: Path, file: IO[bytes], held: int, signed_bytes: bool | None) -> Volume:
    file.seek(0)
    header = Header.of(file.read(LENGTH))
    header.check_length(held)
    if held > header.data_end:
        warn(
            path,
            f"it is longer than the {header.data_end:,} bytes that its header claims, and the rest "
            "is not read; if sections are missing or look shifted, correct the header",
        )
    extended = read_extended(header, file.read(header.data_start - LENGTH))
    data: np.ndarray = np.memmap(file, header.dtype, "r", header.data_start, header.shape)
    if header.mode == 0:
        if signed_bytes is None:
            signed_bytes = bytes_are_signed(path, header, data)
        data = data if signed_bytes else data.view(np.uint8)
    order = _axis_order(path, header)
    data = _volumes_of(header, data).transpose(0, *np.add(order, 1))
    size = _voxel_size(header, data.shape[1:])
    if extended.pixel_size and size in (None, (1.0, 1.0, 1.0)):  # the main header's was never set
        size = (extended.pixel_size,) * 3
    placement = Placement.of(header, order, size or (1.0, 1.0, 1.0))
    return Volume(
        data if len(data) > 1 else data[0],
        size,
        placement.first_voxel,
        header.labels,
        placement,
        _tilt_angles=extended.angles,
        _imod_reverses_rows=header.imod_reverses_rows,
    )


def _volumes_of(header: Header, sections: np.ndarray) -> np.ndarray:
    """With a first axis that counts the volumes."""
    depth = int(header["mz"])
    is_stack = int(header["ispg"]) in _VOLUME_STACKS and depth > 1 and len(sections) % depth == 0
    return sections.reshape(-1, depth if is_stack else len(sections), *sections.shape[1:])


def _axis_order(path: Path, header: Header) -> list[int]:
    """Which of sections, rows and columns are z, y and x."""
    stored = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    if sorted(stored) == [1, 2, 3]:
        return [stored.index(axis) for axis in (3, 2, 1)]
    if any(stored):
        warn(
            path, f"its axis order, {stored[::-1]}, is none of the standard's; it is read as stored"
        )
    return [0, 1, 2]


def _voxel_size(header: Header, shape: tuple[int, ...]) -> Triple | None:
    samples = (int(header["m" + axis]) for axis in "zyx")
    counts = (count if count > 0 else n for count, n in zip(samples, shape, strict=True))
    return valid_size(float(header["cella"][a]) / n for a, n in zip("zyx", counts, strict=True))
