"""Voxels are painted around mid-surfaces, and only where they are asked for."""

import math

import numpy as np

from ..core.boxes import Box, corner, shape_of, whole
from ..junctions.numba_backend.lanes import inlined, kernel
from ..specimen.grids import Grid
from .discs import box_around

#: A dab of paint is a disc of some thickness, in Å. No voxel has the value 0.
DAB = np.dtype([("centre", "f4", 3), ("normal", "f4", 3), ("thickness", "f4"), ("value", "u2")])


def dabs(
    centres: np.ndarray, normals: np.ndarray, thickness: float, values: np.ndarray | int
) -> np.ndarray:
    made = np.empty(len(centres), DAB)
    made["centre"], made["normal"] = centres, normals
    made["thickness"], made["value"] = thickness, values
    return made


class Painter:
    """Where two dabs overlap, the nearer one has the voxel."""

    def __init__(self, all_dabs: list[np.ndarray], radius: float, grid: Grid) -> None:
        joined = np.concatenate([np.empty(0, DAB), *all_dabs])
        self.dabs = joined[np.argsort(joined["centre"][:, 0], kind="stable")]
        # Voxels that are coarser than a membrane is thin would leave holes in it.
        self.dabs["thickness"] = np.maximum(self.dabs["thickness"], max(grid.spacing))
        self._depths = self.dabs["centre"][:, 0].astype(float)
        self._radius = radius
        self._spacing = np.array(grid.spacing, float)
        self._reach = math.hypot(self.dabs["thickness"].max(initial=0) / 2, radius)
        #: No voxel beyond this box is painted.
        self.extent = whole((1, 1, 1))
        if len(joined):
            self.extent = box_around(joined["centre"], self._reach, grid)

    def __call__(self, box: Box) -> np.ndarray:
        canvas = np.zeros(shape_of(box), np.uint16)
        first = (corner(box) + 0.5) * self._spacing
        ends = first[0] - self._reach, first[0] + len(canvas) * self._spacing[0] + self._reach
        near = self.dabs[slice(*np.searchsorted(self._depths, ends))]
        _paint(near, self._radius, self._reach, first, self._spacing, canvas)
        return canvas


@kernel
def _paint(
    near: np.ndarray,
    radius: float,
    longest: float,
    first: np.ndarray,
    spacing: np.ndarray,
    canvas: np.ndarray,
) -> None:
    nearest = np.full(canvas.shape, 255, np.uint8)  # squared distances, in 255ths of the longest
    unit = 255 / longest**2
    for dab in near:
        half = dab["thickness"] / 2
        reach = math.sqrt(half**2 + radius**2)
        nz, ny, nx = dab["normal"][0], dab["normal"][1], dab["normal"][2]
        at_z = dab["centre"][0] - first[0]
        at_y = dab["centre"][1] - first[1]
        at_x = dab["centre"][2] - first[2]
        for z in _within(at_z, reach, spacing[0], canvas.shape[0]):
            dz = z * spacing[0] - at_z
            for y in _within(at_y, reach, spacing[1], canvas.shape[1]):
                dy = y * spacing[1] - at_y
                chord = math.sqrt(max(reach**2 - dz**2 - dy**2, 0))
                for x in _within(at_x, chord, spacing[2], canvas.shape[2]):
                    dx = x * spacing[2] - at_x
                    squared = dz**2 + dy**2 + dx**2
                    depth = dz * nz + dy * ny + dx * nx
                    is_inside = abs(depth) < half and squared - depth**2 < radius**2
                    if is_inside and squared * unit < nearest[z, y, x]:
                        nearest[z, y, x] = squared * unit
                        canvas[z, y, x] = dab["value"]


@inlined
def _within(place: float, reach: float, step: float, length: int) -> range:
    first = math.ceil((place - reach) / step)
    last = math.floor((place + reach) / step)
    return range(max(first, 0), min(last + 1, length))
