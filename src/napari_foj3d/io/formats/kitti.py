"""KITTI's .bin: x, y, z and intensity as little-endian float32, with no header."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...core.cloud import Cloud
from ...core.mapped import PIECE
from ...errors import InputError, warn
from ..attributes import attributes_of, warn_of_loss
from . import Format

_WIDTH = 4
#: Other programs write such files with these numbers of values a point; nuScenes has 5.
_OTHER_WIDTHS = 3, 5, 6
#: Rounding that moves a point by more than this share of the cloud's width is worth a warning.
_NOTICEABLE = 1e-6


def read(path: Path) -> Iterator[Cloud]:
    if path.stat().st_size % (4 * _WIDTH):
        raise InputError("not a KITTI file of 16 bytes a point, or truncated")
    with path.open("rb") as file:
        _check(np.fromfile(file, "<f4", 60_000))
        file.seek(0)
        while len(rows := np.fromfile(file, "<f4", PIECE * _WIDTH).reshape(-1, _WIDTH)):
            yield Cloud(rows[:, :3].astype(np.float64), {"intensity": rows[:, 3].copy()})


def write(path: Path, cloud: Cloud) -> None:
    fields = attributes_of(cloud)
    names = "intensity_value", "intensity", "scalar_intensity", "reflectance", "remission", "i"
    intensity = next((f for name in names for f in fields if f.name.lower() == name), None)
    warn_of_loss("KITTI's .bin", (field.source for field in fields if field is not intensity))
    rounding = 0.0
    width = 0.0
    with path.open("wb") as file:
        for piece in filter(lambda piece: len(piece.points), cloud.pieces()):
            rows = np.zeros((len(piece.points), _WIDTH), "<f4")
            rows[:, :3] = piece.points
            rows[:, 3] = intensity.of(piece) if intensity else 0
            rounding = max(rounding, np.abs(rows[:, :3] - piece.points).max())
            width = max(width, np.ptp(piece.points, axis=0).max())
            file.write(rows.tobytes())
    if rounding > _NOTICEABLE * width:
        doubt = f"KITTI's .bin rounds these coordinates by up to {rounding:.2g}"
        warn(None, f"{doubt}; use PLY or LAS to keep them")


def _check(numbers: np.ndarray) -> None:
    """Nothing in the file says what it holds, so the numbers must look the part."""
    sizes = np.abs(numbers[np.isfinite(numbers)])
    if np.count_nonzero((sizes > 1e12) | ((sizes > 0) & (sizes < 1e-20))) > 0.05 * len(sizes):
        raise InputError("not a KITTI file: its bytes are not coordinates in float32")
    if len(sizes) < 400:
        return

    def jumps(width: int) -> float:
        return float(np.nanmean(np.minimum(np.abs(numbers[width:] - numbers[:-width]), 1e12)))

    if jumps(width := min(_OTHER_WIDTHS, key=jumps)) < 0.6 * jumps(_WIDTH):
        raise InputError(f"not a KITTI file: it seems to have {width} numbers a point, not 4")


FORMAT = Format("KITTI", (".bin",), read_cloud=read, write_cloud=write)
