"""A point cloud with what its file says about each point."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Cloud:
    points: np.ndarray  # (N, 3) float64: x, y, z
    attributes: dict[str, np.ndarray] = field(default_factory=dict)  # each (N,)
    las: Any = (
        None  # the records and the header of a LAS file, with its scales and reference system
    )
    notes: tuple[str, ...] = ()

    def subset(self, keep: np.ndarray, points: np.ndarray) -> Self:
        """The points that `keep` marks, with their attributes, now at `points`."""
        attributes = {name: values[keep] for name, values in self.attributes.items()}
        las = self.las and (self.las[0], self.las[1][np.flatnonzero(keep)])
        return replace(self, points=points, attributes=attributes, las=las)

    def bare(self, points: np.ndarray) -> Self:
        """New points, without attributes, in the same reference system."""
        return replace(self, points=points, attributes={}, las=self.las and (self.las[0], None))

    def numeric(self) -> dict[str, np.ndarray]:
        """The attributes for a binary format, under plain ASCII names. Text is numbered."""
        named: dict[str, np.ndarray] = {}
        for name, values in self.attributes.items():
            plain = "".join(c if c.isascii() and c.isalnum() else "_" for c in name)[:28] or "_"
            while plain in named or plain.lower() in ("x", "y", "z"):
                plain += "_"
            is_text = values.dtype.kind in "US"
            named[plain] = (
                np.unique(values, return_inverse=True)[1].astype("i4") if is_text else values
            )
        return named
