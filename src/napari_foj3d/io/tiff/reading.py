"""Reading a TIFF file."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path

import tifffile

from ...errors import FojError, InputError, warn
from ..axes import arranged, frame_letters
from ..volume import Volume
from .scales import placed
from .stack import axes_of, calibrated, choose_series, missing_sections, values_of

_SIGNS_OF_DAMAGE = "page offset", "first page", "corrupted", "missing", "failed to reshape"


def read(path: Path) -> Volume:
    try:
        with _watching_the_log() as check_undamaged, tifffile.TiffFile(path) as tiff:
            parts = choose_series(path, tiff)
            check_undamaged()
            if parts[0].keyframe.tags.valueof("Orientation", 1) != 1:
                warn(path, "it asks to be shown turned or mirrored, and is read as stored")
            axes = axes_of(path, parts)
            data = calibrated(path, values_of(parts), tiff.imagej_metadata or {})
            data.flags.writeable = False
            volume = placed(path, arranged(data, axes), tiff, parts[0])
            return replace(volume, _frame_axes=frame_letters(axes))
    except (FojError, MemoryError, Warning):
        raise
    except Exception as error:  # tifffile and its codecs raise many kinds
        if getattr(error, "errno", None):
            raise
        raise InputError(f"cannot be read as TIFF; it may be truncated ({error})") from None


@contextmanager
def _watching_the_log() -> Iterator[Callable[[], None]]:
    """tifffile logs damage and reads on, with sections missing. Gives what raises for that."""
    log = logging.getLogger("tifffile")
    complaints = BufferingHandler(1000)

    def check_undamaged() -> None:
        messages = " ".join(record.getMessage() for record in complaints.buffer)
        if any(sign in messages for sign in _SIGNS_OF_DAMAGE):
            raise missing_sections()

    log.addHandler(complaints)
    try:
        yield check_undamaged
    finally:
        log.removeHandler(complaints)
