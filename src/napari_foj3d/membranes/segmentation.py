"""The membranes of one tomogram: their order, their measurements and their labels."""

from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..junctions.backend import Backend
from ..junctions.lattice import Box, shape_of, within
from ..pipeline.cell.grids import Grids
from ..pipeline.computed import ComputedArray
from ..pipeline.tiles import split
from ..wording import counted
from .painting import Painter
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
