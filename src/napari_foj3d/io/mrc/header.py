"""An MRC file's first 1024 bytes, with the fields that IMOD adds to the standard's."""

import math
from dataclasses import dataclass
from enum import IntFlag
from typing import Any, Self

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from ...errors import DamagedFile, InputError

LENGTH = 1024
MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_OTHER_MODES = {3: "complex data", 4: "complex data", 16: "an RGB image", 101: "4-bit data"}
#: IMOD's stamp is followed by its flags. Its angles say how the volume has been turned.
IMOD_STAMP = 1146047817
IMOD_STAMP_AT = 152
IMOD_ANGLES = slice(172, 196)
#: The years that a version number can stand for; anything else there is from an older dialect.
_VERSIONS = range(20140, 21000)


class Imod(IntFlag):
    SIGNED_BYTES = 1
    STANDARD_ORIGIN = 4
    FOUR_BITS = 16


@dataclass(frozen=True)
class Header:
    raw: bytes
    fields: Any  # a record of mrcfile's header type, in the file's byte order

    @classmethod
    def of(cls, raw: bytes) -> Self:
        """The machine stamp is often missing or wrong, so take the byte order that makes sense."""
        if len(raw) < LENGTH:
            raise InputError(f"truncated or not an MRC file: {len(raw)} bytes, less than a header")
        readings = (np.frombuffer(raw, HEADER_DTYPE.newbyteorder(order), 1)[0] for order in "<>")
        plausible = [h for h in (cls(raw, fields) for fields in readings) if h._is_plausible()]
        if not plausible:
            raise InputError("not an MRC file: its header has no valid size and data mode")
        header = min(plausible, key=lambda candidate: math.prod(candidate.shape))
        if content := header._unusable_content():
            raise InputError(
                f"holds {content} (MRC mode {header.mode}); modes 0, 1, 2, 6 and 12 work"
            )
        return header

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]

    def numbers(self, code: str, count: int, offset: int) -> list[Any]:
        """From a place that the standard leaves free."""
        return np.frombuffer(self.raw, self.byte_order + code, count, offset).tolist()

    @property
    def byte_order(self) -> str:
        return self.fields.dtype["nx"].byteorder

    @property
    def mode(self) -> int:
        return int(self["mode"])

    @property
    def shape(self) -> tuple[int, ...]:
        """Sections, rows and columns."""
        return tuple(int(self[name]) for name in ("nz", "ny", "nx"))

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.byte_order + MODES[self.mode])

    @property
    def data_start(self) -> int:
        return LENGTH + int(self["nsymbt"])

    @property
    def data_end(self) -> int:
        return self.data_start + math.prod(self.shape) * self.dtype.itemsize

    @property
    def is_2014(self) -> bool:
        return int(self["nversion"]) in _VERSIONS

    @property
    def imod(self) -> Imod | None:
        """IMOD's flags, if it has stamped the file."""
        stamp, flags = self.numbers("u4", 2, IMOD_STAMP_AT)
        return Imod(flags) if stamp == IMOD_STAMP else None

    @property
    def labels(self) -> tuple[str, ...]:
        labels = self["label"][: max(int(self["nlabl"]), 0)]
        return tuple(filter(None, (label.decode("latin-1").strip(" \0") for label in labels)))

    @property
    def imod_reverses_rows(self) -> bool:
        """IMOD reads a microscope's own FEI files, and any that are marked so, upside down."""
        is_from_fei = bytes(self["exttyp"]).startswith(b"FEI") and self["nversion"] == 20140
        return self.imod is None and bool(is_from_fei or self["mapr"] == -2)

    def check_length(self, held: int) -> None:
        """Raise if a file of this many bytes cannot be what the header describes."""
        claim = f"its header claims {self.data_end:,} bytes, but it holds {held:,}"
        if held < self.data_end:
            raise DamagedFile(f"truncated: {claim}")
        size = (held - self.data_start) / math.prod(self.shape)
        if size in (2, 4) and size != self.dtype.itemsize:
            raise DamagedFile(
                f"{claim}, so that its data mode or its number of sections is wrong; "
                "correct the header, or export the volume again"
            )

    def _is_plausible(self) -> bool:
        return min(self.shape) > 0 and self["nsymbt"] >= 0 and self.mode in MODES | _OTHER_MODES

    def _unusable_content(self) -> str | None:
        is_packed = Imod.FOUR_BITS in (self.imod or Imod(0))
        return _OTHER_MODES.get(101 if self.mode == 0 and is_packed else self.mode)
