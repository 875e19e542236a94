"""The axes, voxel size and origin that OME-Zarr's "multiscales" give one level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ..places import Place
from ..volume import Triple, angstroms_in, valid_size

#: A JSON object of the metadata, as it was found.
Attributes = dict[str, Any]

#: The type of each of our axes. Before version 0.4, an axis had only such a name.
TYPES = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
_LETTERS = {TYPES[letter]: letter for letter in "tc"}


@dataclass(frozen=True)
class Level:
    place: Place  # for warnings
    pyramid: Attributes
    dataset: Attributes
    shape: tuple[int, ...]

    def letters(self) -> str:
        """Space axes go by their names if these are z, y and x, and otherwise by their order."""
        names = [str(axis["name"]).lower() for axis in self._axes()]
        types = [a.get("type", TYPES.get(n, "")) for a, n in zip(self._axes(), names, strict=True)]
        space = [name for name, kind in zip(names, types, strict=True) if kind == "space"]
        if len(space) not in (2, 3):
            raise InputError(f"its axes are {', '.join(names)}: it needs two or three of space")
        usual = "zyx"[-len(space) :]
        letters = iter(space if set(space) == set(usual) else usual)
        return "".join(next(letters) if k == "space" else _LETTERS.get(k, "?") for k in types)

    def placement(self) -> tuple[Triple | None, Triple]:
        """The voxel size and the origin."""
        letters = self.letters()
        scale, shift = self._transform()
        units = np.array([angstroms_in(axis.get("unit")) or 0 for axis in self._axes()])

        def zyx(values: Sequence[float] | np.ndarray) -> Triple:
            return tuple(float(values[letters.index(a)]) if a in letters else 0.0 for a in "zyx")

        sides = zyx(scale * units)
        size = valid_size(sides)
        if size is None and set(zyx(scale)) - {0, 1}:
            warn(self.place, "its scale has no known unit; --voxel-size gives the size in Å")
        if size and not sides[0] and zyx(self.shape)[0] > 1:
            warn(self.place, "its z axis has no known unit, so its voxels are taken as cubes")
        return size, zyx(shift * units if size else shift / np.where(scale, scale, 1))

    def _axes(self) -> list[Attributes]:
        axes = self.pyramid.get("axes", "tczyx"[-len(self.shape) :])
        if len(axes) != len(self.shape):
            raise InputError(f"it names {len(axes)} axes for an array of shape {self.shape}")
        return [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]

    def _transform(self) -> tuple[np.ndarray, np.ndarray]:
        """The level's own steps come first, and then those of the whole pyramid."""
        scale = np.ones(len(self.shape))
        shift = np.zeros(len(self.shape))
        for holder in self.dataset, self.pyramid:
            for step in holder.get("coordinateTransformations", ()):
                if step["type"] != "identity" and not {"scale", "translation"} & set(step):
                    warn(self.place, f"its {step['type']} is in a form that is not applied")
                scale = scale * step.get("scale", 1)
                shift = shift * step.get("scale", 1) + step.get("translation", 0)
        if (scale < 0).any():
            warn(self.place, "its scale is negative, which mirrors it; it is read as stored")
        return np.abs(scale), shift
