"""Labels, painted around the membranes' mid-surfaces only where they are asked for."""

import math
from collections.abc import Sequence

import numpy as np

from ..junctions.lattice import Box, corner, whole
from ..junctions.numba_backend.lanes import inlined, kernel
from ..pipeline.cell.grids import Grid
from .discs import box_around
from .mesh import Mesh
from .selection import Surface

#: Every point of a mesh is within this many of its lattice's cubes of a vertex.
_COVER = 0.9


class Painter:
    """Paints each membrane as thick as it is. Where two overlap, the nearer one has the voxel."""

    def __init__(self, surfaces: Sequence[Surface], cube: float, grid: Grid) -> None:
        """`cube` is the spacing of the lattice on which the surfaces were traced."""
        #: The label of each surface, after the background's.
        self.labels = np.arange(len(surfaces) + 1, dtype=np.uint16)
        meshes = [surface.mesh for surface in surfaces]
        places = Mesh.joined(meshes).vertices
        normals = np.concatenate([places[:0], *(mesh.normals for mesh in meshes)])
        owners = np.repeat(self.labels[1:], [len(mesh.vertices) for mesh in meshes])
        by_depth = np.argsort(places[:, 0], kind="stable")
        self._vertices = places[by_depth], normals[by_depth], owners[by_depth]
        self._depths = places[by_depth, 0].astype(float)
        # Voxels that are coarser than a membrane is thin would leave holes in it.
        self._halves = np.maximum([0, *(s.thickness for s in surfaces)], max(grid.spacing)) / 2
        self._radius = _COVER * cube
        self._spacing = np.array(grid.spacing, float)
        self._reach = self._halves.max() + self._radius
        #: No voxel beyond this box is painted.
        self.extent = box_around(places, self._reach, grid) if surfaces else whole((1, 1, 1))

    def __call__(self, box: Box, canvas: np.ndarray) -> None:
        """`canvas` spans `box`, and holds zeros."""
        first = (corner(box) + 0.5) * self._spacing
        reach = self._reach
        ends = first[0] - reach, first[0] + len(canvas) * self._spacing[0] + reach
        near = slice(*np.searchsorted(self._depths, ends))
        vertices = tuple(values[near] for values in self._vertices)
        _paint(vertices, self.labels, self._halves, self._radius, first, self._spacing, canvas)


@kernel
def _paint(
    vertices: tuple[np.ndarray, ...],
    labels: np.ndarray,
    halves: np.ndarray,
    radius: float,
    first: np.ndarray,
    spacing: np.ndarray,
    canvas: np.ndarray,
) -> None:
    places, normals, owners = vertices
    nearest = np.full(canvas.shape, 255, np.uint8)  # squared distances, in 255ths of the longest
    unit = 255 / (halves.max() ** 2 + radius**2)
    for vertex, owner in enumerate(owners):
        half = halves[owner]
        reach = math.sqrt(half**2 + radius**2)
        nz, ny, nx = normals[vertex]
        at_z = places[vertex, 0] - first[0]
        at_y = places[vertex, 1] - first[1]
        at_x = places[vertex, 2] - first[2]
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
                        canvas[z, y, x] = labels[owner]


@inlined
def _within(place: float, reach: float, step: float, length: int) -> range:
    first = math.ceil((place - reach) / step)
    last = math.floor((place + reach) / step)
    return range(max(first, 0), min(last + 1, length))
