"""Which angles and which alignment go with a stack: those that were given, or those beside it."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..errors import FojError, InputError
from ..inverse.problem import Stack
from ..inverse.tilts.listing import Listing, Tilts, turning_upright
from ..io.angles import (
    alignment_beside,
    angles_beside,
    has_angles,
    read_alignment,
    read_angle_listing,
    read_angles,
)
from ..io.places import Place
from ..io.volume import Volume
from ..pipeline.source import Array

#: A file, or its numbers.
Given = str | PathLike[str] | ArrayLike | None
#: In place of a file: the stack is aligned already.
NO_ALIGNMENT = "none"
_NAMED_AXES = {"y": 0.0, "x": 90.0}


@dataclass
class TiltFiles:
    """`read` leaves behind the `inputs` that it took."""

    stack: Volume
    place: Place | None  # of the stack
    inputs: list[Path] = field(default_factory=list)
    _sources: list[str] = field(default_factory=list)

    @property
    def path(self) -> Path | None:
        """Nothing is looked for beside a URL."""
        return self.place if isinstance(self.place, Path) else None

    def read(
        self, angles: Given, alignment: Given, tilt_axis: float | str | None, invert: bool
    ) -> Stack:
        """An alignment beside the stack is applied only if nothing at all was given."""
        is_refused = isinstance(alignment, str) and alignment == NO_ALIGNMENT
        if alignment is not None and tilt_axis is not None and not is_refused:
            raise InputError("an alignment holds the tilt axis: give one or the other")
        found = alignment_beside(self.path) if self.path and tilt_axis is None else None
        if alignment is None and angles is None:
            alignment = found
        aligning = None if alignment is None or is_refused else self._alignment(alignment)
        listing = self._angles(angles, aligning)
        offered = listing.name if listing.transforms is not None else found and found.name
        if offered and alignment is None and tilt_axis is None:
            self._sources.append(
                f"The stack is taken as aligned. If it is not, give {offered} as its alignment."
            )
        if tilt_axis is not None:
            aligning = self._by_hand(axis_angle(tilt_axis))
        tilts = Tilts(listing, aligning, self._hints(), invert)
        size = self.stack.voxel_size
        views = self._as_imod_reads() if _is_imods(alignment) else self.stack.data
        return Stack(views, tilts, size[2] if size else None, tuple(self._sources))

    def _as_imod_reads(self) -> Array:
        if not self.stack._imod_reverses_rows:
            return self.stack.data
        self._sources.append("Reversed the rows, as IMOD did when it aligned this FEI stack.")
        return self.stack.data[:, ::-1]

    def _alignment(self, given: Given) -> Listing:
        if isinstance(given, str | PathLike):
            self.inputs.append(Path(given))
            self._sources.append(f"Alignment from {Path(given).name}.")
            return read_alignment(Path(given))
        rows = _numbers(given, "alignment")
        if rows.ndim != 2 or rows.shape[1] != 6:
            raise InputError(f"an alignment has six numbers for each view, not shape {rows.shape}")
        return Listing.of_imod_rows("", rows)

    def _angles(self, given: Given, alignment: Listing | None) -> Listing:
        if given is None and alignment is not None and alignment.angles is not None:
            return alignment
        if given is None and self.path:
            given = angles_beside(self.path)
        if isinstance(given, str | PathLike):
            self.inputs.append(Path(given))
            self._sources.append(f"Angles from {Path(given).name}.")
            return read_angle_listing(Path(given))
        if given is not None:
            return Listing("", np.atleast_1d(_numbers(given, "angles")))
        if not self.stack._tilt_angles:
            raise InputError(
                "no tilt angles were given, and there are none in the stack's header or beside it"
            )
        self._sources.append("Angles from the stack's header.")
        return Listing("the stack's header", np.array(self.stack._tilt_angles))

    def _hints(self) -> list[np.ndarray]:
        """The header and an .mdoc file tell the order in which the stack was recorded."""
        hints = [np.array(self.stack._tilt_angles)]
        if self.path and (mdoc := angles_beside(self.path, (".mdoc",))):
            with suppress(FojError, OSError):
                hints.append(read_angles(mdoc))
        return hints

    def _by_hand(self, degrees: float) -> Listing:
        count = self.stack.data.shape[0]
        self._sources.append(f"Turned the tilt axis upright, from {degrees:g}°.")
        return Listing(
            "", transforms=turning_upright(np.full(count, degrees), np.zeros((count, 2)))
        )


def axis_angle(axis: float | str) -> float:
    """In degrees from y."""
    try:
        degrees = float(_NAMED_AXES.get(str(axis).lower(), axis))
    except (TypeError, ValueError):
        degrees = math.nan
    if not math.isfinite(degrees):
        raise InputError(f"the tilt axis is x, y or an angle in degrees, not {axis!r}")
    return degrees


def _is_imods(alignment: Given) -> bool:
    """AreTomo's and Warp's files, which hold angles too, are for the rows as they are stored."""
    if isinstance(alignment, str | PathLike):
        return alignment != NO_ALIGNMENT and not has_angles(Path(alignment))
    return alignment is not None


def _numbers(given: Given, meaning: str) -> np.ndarray:
    try:
        return np.array(given, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the {meaning} must be a file or a list of finite numbers") from None
