"""The .mdoc files of SerialEM and Tomography 5."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.numerals import number_in
from ..io.text import read_text
from .tilt_list import TiltList

_SECTION = re.compile(r"^\s*\[\s*(\w+)\s*=(.*)\]\s*$", re.M)


def read_mdoc(path: Path) -> TiltList:
    """The angle of each ZValue. A section that was recorded again counts as it was last."""
    _, *parts = _SECTION.split(read_text(path))
    sections = {
        number_in(name, "a ZValue"): body
        for kind, name, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
        if kind.lower() == "zvalue"
    }
    if not sections:
        raise InputError("it has no [ZValue = ...] sections")
    angles = []
    doses = []
    for z, body in sorted(sections.items()):
        angles.append(_value(body, "TiltAngle", z))
        doses.append(_value(body, "PriorRecordDose", z))
        if not np.isfinite(angles[-1]):
            raise InputError(f"ZValue {z:g} has no TiltAngle")
    has_doses = np.isfinite(doses).all() and len(set(doses)) == len(doses)
    return TiltList(path.name, np.array(angles), turns=np.array(doses) if has_doses else None)


def _value(body: str, key: str, z: float) -> float:
    found = re.findall(rf"^\s*{key}\s*=(.*)", body, re.I | re.M)
    if len(found) > 1:
        raise InputError(f"ZValue {z:g} has {key} twice")
    return number_in(found[0], f"the {key} of ZValue {z:g}") if found else np.nan
