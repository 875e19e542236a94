"""Finding and reading a tilt series' angles and alignment, in whichever format they have."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..errors import InputError, errors_naming
from ..inverse.tilts.listing import Listing
from .tilts.aretomo import read_aln
from .tilts.imod import read_xf
from .tilts.lists import read_list
from .tilts.mdoc import read_mdoc
from .tilts.warp import is_warp_xml, read_xml

_READERS: dict[str, Callable[[Path], Listing]] = {
    ".xf": read_xf,
    ".prexg": read_xf,
    ".aln": read_aln,
    ".xml": read_xml,
    ".mdoc": read_mdoc,
}
#: In the order of preference: refined angles come before raw ones.
_ANGLE_SUFFIXES = ".tlt", ".aln", ".xml", ".rawtlt", ".mdoc"
_ALIGNMENT_SUFFIXES = ".xf", ".aln", ".xml"
#: What may follow the name that a raw stack shares with its alignment.
_RAW_ENDING = re.compile(r"(\.st|\.mrcs?|\.tiff?|\.npy|(\.ome)?\.zarr)*(\.gz|\.bz2)?")


def read_angles(path: Path) -> np.ndarray:
    """In degrees."""
    angles = read_angle_listing(path).angles
    assert angles is not None
    return angles


def read_angle_listing(path: Path) -> Listing:
    with errors_naming(path):
        listing = _READERS.get(path.suffix.lower(), read_list)(path)
        if listing.angles is None:
            raise InputError("it holds an alignment, and no angles")
        return listing


def read_alignment(path: Path) -> Listing:
    with errors_naming(path):
        listing = _READERS.get(path.suffix.lower(), read_xf)(path)
        if listing.transforms is None:
            raise InputError("it holds no alignment")
        return listing


def has_angles(alignment: Path) -> bool:
    return alignment.suffix.lower() in _ANGLE_SUFFIXES


def angles_beside(stack: Path, suffixes: tuple[str, ...] = _ANGLE_SUFFIXES) -> Path | None:
    """The file of angles whose name begins the stack's, as TS_1.tlt does TS_1_ali.mrc."""
    return _beside(stack, suffixes, lambda rest: not rest[:1].isalnum())


def alignment_beside(stack: Path) -> Path | None:
    """The alignment with the stack's own name. TS_1.ali and TS_1_ali.mrc are aligned already."""
    return _beside(stack, _ALIGNMENT_SUFFIXES, lambda rest: bool(_RAW_ENDING.fullmatch(rest)))


def _beside(
    stack: Path, suffixes: tuple[str, ...], may_follow: Callable[[str], bool]
) -> Path | None:
    """The longest name wins, and then the first suffix. TS_1.mrc.mdoc has the name TS_1."""
    name = stack.name.lower()

    def shared_name(path: Path) -> str:
        return re.sub(r"\.(mrcs?|st)$", "", path.stem.lower())

    def belongs(path: Path) -> bool:
        suffix = path.suffix.lower()
        start = shared_name(path)
        if suffix not in suffixes or not name.startswith(start) or not path.is_file():
            return False
        return may_follow(name[len(start) :]) and (suffix != ".xml" or is_warp_xml(path))

    def rank(path: Path) -> tuple[int, int]:
        return -len(shared_name(path)), suffixes.index(path.suffix.lower())

    files = stack.parent.glob("*.*") if stack.parent.is_dir() else ()
    return min(filter(belongs, files), key=rank, default=None)
