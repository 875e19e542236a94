"""Membranes' measurements as a CSV table."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..membranes.segmentation import Membrane
from .volume import Triple

_COLUMNS = (
    "label",
    "voxels",
    "area_A2",
    "area_is_lower_bound",
    "thickness_A",
    "enclosed_volume_A3",
    "mean_curvature_per_A",
    "x_A",
    "y_A",
    "z_A",
)


def write_table(path: Path, membranes: Sequence[Membrane], origin: Triple) -> None:
    """`origin` is where the tomogram's first voxel lies, as (z, y, x)."""
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([_COLUMNS, *(_row(each, origin) for each in membranes)])


def _row(membrane: Membrane, origin: Triple) -> list[object]:
    volume = membrane.enclosed_volume
    return [
        membrane.label,
        membrane.voxels,
        round(membrane.area),
        volume is None,
        f"{membrane.thickness:.1f}",
        "" if volume is None else round(volume),
        f"{membrane.mean_curvature:.4g}",
        *(f"{at:.1f}" for at in np.add(membrane.position, origin)[::-1]),
    ]
