"""The XML file in which Warp keeps a tilt series."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..errors import InputError
from ..io.text import read_text
from .tilt_list import TiltList, turning_upright

_HAND = (
    "Warp's angles are read as IMOD would read them. Warp's own tomogram is the mirror image in z; "
    "inverting the angles gives that hand."
)
#: What is not applied, by the beginning of the names of the grids that hold it.
_GRIDS = {
    "GridMovement": "its warping of the images",
    "GridVolumeWarp": "its warping of the volume",
    "GridAngle": "its local angles",
}


def is_warp_xml(path: Path) -> bool:
    """Microscopes leave XML files beside a stack too."""
    with path.open("rb") as file:
        return b"<TiltSeries" in file.read(2000).replace(b"\0", b"")


def read_xml(path: Path) -> TiltList:
    """The reverse of the way in which Warp takes in IMOD's .xf and .tlt files.

    AreAnglesInverted changes only the defocus, and so has no part here.
    """
    root = _root(read_text(path))
    angles = _numbers(root, "Angles")
    count = len(angles)
    if not count:
        raise InputError("it holds no angles")
    axes, *offsets = (
        _numbers(root, name, count) for name in ("AxisAngle", "AxisOffsetX", "AxisOffsetY")
    )
    has_alignment = len(axes) == len(offsets[0]) == len(offsets[1]) == count
    doses = _numbers(root, "Dose", count)
    uses = _words(root, "UseTilt", count)
    if not {word.lower() for word in uses} <= {"true", "false"}:
        raise InputError("UseTilt holds something other than True and False")
    return TiltList(
        path.name,
        angles=angles + _number(root.get("LevelAngleY", "0"), "LevelAngleY"),
        transforms=turning_upright(axes, np.column_stack(offsets)) if has_alignment else None,
        is_used=np.array([word.lower() == "true" for word in uses]) if uses else None,
        turns=doses if len(doses) else None,
        are_shifts_in_angstroms=True,
        remarks=(*_left_out(root), _HAND),
    )


def _root(text: str) -> ElementTree.Element:
    if "<!DOCTYPE" in text:
        raise InputError("not a file from Warp, which writes no DOCTYPE")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"truncated or not XML: {error}") from None
    if root.tag != "TiltSeries":
        raise InputError(f"not a tilt series from Warp: it describes a {root.tag!r}")
    return root


def _words(root: ElementTree.Element, name: str, count: int | None) -> list[str]:
    words = (root.findtext(name) or "").split()
    if words and count not in (None, len(words)):
        raise InputError(f"it has {count} angles, and {len(words)} values of {name}")
    return words


def _numbers(root: ElementTree.Element, name: str, count: int | None = None) -> np.ndarray:
    return np.array([_number(word, name) for word in _words(root, name, count)])


def _number(word: str, name: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{word[:40]!r} in {name} is not a number") from None


def _left_out(root: ElementTree.Element) -> tuple[str, ...]:
    present = [
        part
        for prefix, part in _GRIDS.items()
        if any(
            _number(node.get("Value", "0"), grid.tag)
            for grid in root
            if grid.tag.startswith(prefix)
            for node in grid
        )
    ]
    if _number(root.get("LevelAngleX", "0"), "LevelAngleX"):
        present.append("its LevelAngleX")
    if root.get("MagnificationCorrection", "1,0,0,1").replace(" ", "") != "1,0,0,1":
        present.append("its magnification correction")
    return (f"Not applied: {', '.join(present)}.",) if present else ()
