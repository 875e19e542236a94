"""The membranes of one tomogram: their order, their measurements and their labels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.arrays import ComputedArray
from ..core.boxes import Box, corner, shape_of, split, whole, within
from ..core.mesh import Mesh
from ..core.wording import counted
from ..errors import InputError
from ..junctions.backend import Backend
from ..junctions.numba_backend.lanes import inlined, kernel
from ..specimen.grids import Grid, Grids
from .discs import box_around
from .selection import Surface

#: A thread paints this many voxels at a time.
_PART = (32, 256, 512)


@dataclass(frozen=True, eq=False)
class Membrane:
    """One connected membrane. Places are (z, y, x) in Å, from the centre of the first voxel."""

    label: int  #: its value in the labels
    voxels: int  #: how many have its label
    area: float  #: of its mid-surface, in Å²; a lower bound unless it is closed
    thickness: float  #: in Å
    enclosed_volume: float | None  #: in Å³, or None if it is open
    mean_curvature: float  #: in 1/Å, averaged over the area; 1/r for a sphere
    position: tuple[float, ...]  #: a place on it, near its middle
    vertices: np.ndarray = field(repr=False)  #: (V, 3) places on its mid-surface
    faces: np.ndarray = field(repr=False)  #: (F, 3) indices of vertices


class Segmentation:
    """The labels count from 1, and from the membrane with the most voxels down."""

    DTYPE = np.dtype(np.uint16)

    def __init__(self, surfaces: list[Surface], grids: Grids, backend: Backend) -> None:
        if len(surfaces) > np.iinfo(self.DTYPE).max:
            raise InputError(f"{len(surfaces):,} membranes are too many; raise the least area")
        self._grid = grids.native
        self._paint = Painter(surfaces, grids.coarse.mean_spacing, self._grid)
        self._surfaces = surfaces
        counts = backend.in_threads(self._count, split(self._paint.extent, _PART))
        self._voxels = np.sum(counts, axis=0)[1:]
        largest_first = np.argsort(-self._voxels, kind="stable")
        self._paint.labels[1 + largest_first] = 1 + np.arange(len(surfaces))
        self.labels = ComputedArray(self._grid.shape, self._painted, self.DTYPE)
        self.membranes = backend.in_threads(
            lambda ranked: self._measured(*ranked),
            enumerate(largest_first[: np.count_nonzero(self._voxels)], 1),
        )

    def summary(self) -> str:
        return counted(len(self.membranes), "membrane") if self.membranes else "no membranes"

    def _count(self, box: Box) -> np.ndarray:
        labels = np.zeros(shape_of(box), self.DTYPE)
        self._paint(box, labels)
        return np.bincount(labels[labels > 0], minlength=len(self._surfaces) + 1)

    def _painted(self, box: Box) -> np.ndarray:
        labels = np.zeros(shape_of(box), self.DTYPE)
        for part in split(box, _PART):
            self._paint(part, labels[within(part, box)])
        return labels

    def _measured(self, label: int, index: int) -> Membrane:
        mesh, thickness = self._surfaces[index]
        curvature = mesh.mean_curvature()
        vertices = mesh.vertices - np.array(self._grid.spacing, np.float32) / 2
        nearest = np.linalg.norm(vertices - vertices.mean(axis=0, dtype=float), axis=1).argmin()
        return Membrane(
            label,
            int(self._voxels[index]),
            mesh.area(),
            thickness,
            mesh.volume() if mesh.is_closed() else None,
            abs(curvature),
            tuple(vertices[nearest].tolist()),
            vertices,
            mesh.faces if curvature >= 0 else mesh.faces[:, ::-1],  # the outside is the convex side
        )


# Labels are painted around the mid-surfaces, and only where they are asked for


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
