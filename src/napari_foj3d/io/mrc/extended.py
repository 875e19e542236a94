"""The tilt angles and the pixel size in an MRC file's extended header."""

from typing import NamedTuple

import numpy as np
from mrcfile.dtypes import get_ext_header_dtype

from .header import Header

_ANGSTROMS_A_METRE = 1e10
#: FEI's old header has 32 floats for each section. These are the places of two.
_OLD_FLOATS = 32
_OLD_ANGLE = 0
_OLD_PIXEL_SIZE = 11
#: SerialEM's flags for what it stores, and the bytes that each takes. The first is the angle.
_SERIALEM_BYTES = (2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2)


class Extended(NamedTuple):
    angles: tuple[float, ...] = ()  # in degrees, for each section
    pixel_size: float | None = None  # in Å


def read_extended(header: Header, raw: bytes) -> Extended:
    """From FEI's old and new headers and SerialEM's. Any other holds nothing for us."""
    count = int(header["nz"])
    kind = bytes(header["exttyp"])
    order = header.byte_order
    integers, reals = header.numbers("i2", 2, 128)

    def column(code: str, offset: int, stride: int) -> np.ndarray:
        if not offset + np.dtype(code).itemsize <= stride <= len(raw) / count:
            return np.zeros(count)
        return np.ndarray(count, order + code, raw, offset, (stride,)).astype(float)

    if kind in (b"FEI1", b"FEI2") and len(raw) >= 4:
        fields = get_ext_header_dtype(b"FEI1").fields
        stride = int(np.frombuffer(raw, order + "i4", 1)[0])
        angles = column("f8", fields["Alpha tilt"][1], stride)
        return _checked(angles, column("f8", fields["Pixel size X"][1], stride)[0])
    if (integers, reals) == (0, _OLD_FLOATS):
        angles = column("f4", 4 * _OLD_ANGLE, 4 * _OLD_FLOATS)
        return _checked(angles, column("f4", 4 * _OLD_PIXEL_SIZE, 4 * _OLD_FLOATS)[0])
    flagged = sum(size for bit, size in enumerate(_SERIALEM_BYTES) if reals >> bit & 1)
    if reals & 1 and integers == flagged:
        return _checked(column("i2", 0, integers) / 100, 0)
    return Extended()


def _checked(angles: np.ndarray, metres: float) -> Extended:
    has_angles = (np.abs(angles) <= 360).all() and np.ptp(angles) > 0
    size = float(f"{metres * _ANGSTROMS_A_METRE:.6g}")
    return Extended(
        tuple(angles.tolist()) if has_angles else (), size if 0.01 < size < 1e6 else None
    )
