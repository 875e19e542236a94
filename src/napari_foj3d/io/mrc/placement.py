"""Where an MRC file's volume lies."""

from typing import NamedTuple, Self

import numpy as np

from ..volume import Triple
from .header import IMOD_ANGLES, Header, Imod

#: Before the word MAP stood at this place, the origin did, as z, x and y.
_OLD_ORIGIN_AT = 208
_MACHINE_STAMPS = b"DD", b"DA", b"\x11\x11"


class Placement(NamedTuple):
    """A header's position fields, written back as they were while the volume has not moved."""

    voxel_size: Triple  # that they were given for
    origin: Triple = (0.0, 0.0, 0.0)  # (z, y, x), in the standard's sign
    start: tuple[int, ...] = (0, 0, 0)
    cell_angles: Triple = (90.0, 90.0, 90.0)
    imod_angles: Triple | None = None  # None unless IMOD has stamped the file

    @classmethod
    def of(cls, header: Header, order: list[int], voxel_size: Triple) -> Self:
        """`order` says which of sections, rows and columns are z, y and x."""
        starts = [int(header[name]) for name in ("nzstart", "nystart", "nxstart")]
        origin = np.nan_to_num(_origin(header), posinf=0, neginf=0) + 0.0
        turned = header.numbers("f4", 6, IMOD_ANGLES.start)
        return cls(
            voxel_size,
            tuple(origin.tolist()),
            tuple(starts[axis] for axis in order),
            tuple(angle if 0 < angle < 180 else 90.0 for angle in header["cellb"].tolist()),
            None if header.imod is None else tuple(turned),
        )

    @property
    def first_voxel(self) -> Triple:
        """The start fields count only where there is no origin, as in ChimeraX."""
        if any(self.origin):
            return self.origin
        return tuple(np.multiply(self.voxel_size, self.start).tolist())

    def moved_to(self, first_voxel: Triple, voxel_size: Triple) -> Self:
        before = (*self.first_voxel, *self.voxel_size)
        after = (*first_voxel, *voxel_size)
        if np.allclose(before, after, rtol=1e-6, atol=1e-9):
            return self
        return self._replace(voxel_size=voxel_size, origin=first_voxel, start=(0, 0, 0))


def _origin(header: Header) -> np.ndarray:
    origin = np.array(header["origin"].tolist()[::-1])
    if not origin.any() and _has_old_origin(header):
        z, x, y = header.numbers("f4", 3, _OLD_ORIGIN_AT)
        return -np.array([z, y, x])
    return -origin if _has_imods_old_sign(header) else origin


def _has_old_origin(header: Header) -> bool:
    word, stamp = header.raw[208:212], header.raw[212:216]
    is_newer = header.is_2014 or word.startswith(b"MAP") or stamp.startswith(_MACHINE_STAMPS)
    return not is_newer and any(word + stamp)


def _has_imods_old_sign(header: Header) -> bool:
    """IMOD's own sign is the standard's opposite. It holds without a flag or a version number."""
    if header.imod is None or Imod.STANDARD_ORIGIN in header.imod:
        return False
    return not header.is_2014 or _is_from_first_release(header)


def _is_from_first_release(header: Header) -> bool:
    """napari-foj3d 0.1.0 kept an input's old sign, and wrote a version number all the same."""
    has_our_labels = all(label.startswith("napari-foj3d ") for label in header.labels[:1])
    return header["nversion"] == 20141 and header.imod == 0 and has_our_labels
