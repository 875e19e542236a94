"""Single things whose size is known, to add to a specimen. Lengths are in Å."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ..core.boxes import Shape

#: The standard deviation of a leaflet, and its distance from the face of its membrane.
_LEAFLET_WIDTH = 8.0
_LEAFLET_DEPTH = 9.0


@dataclass(frozen=True)
class Scene:
    """Gives distances from simple shapes, and densities from distances. Places are (z, y, x)."""

    shape: Shape
    voxel_size: float

    def from_point(self, offset: ArrayLike = 0) -> np.ndarray:
        """`offset` counts from the middle of the volume."""
        return np.linalg.norm(self._places(offset), axis=-1)

    def from_plane(self, normal: ArrayLike, offset: ArrayLike = 0) -> np.ndarray:
        """Positive on the side of the normal."""
        return self._places(offset) @ (np.divide(normal, np.linalg.norm(normal), dtype=np.float32))

    def from_line(self, direction: ArrayLike, offset: ArrayLike = 0) -> np.ndarray:
        along = self.from_plane(direction, offset)
        return np.sqrt(np.maximum(self.from_point(offset) ** 2 - along**2, 0))

    def within(self, distance: np.ndarray, most: float) -> np.ndarray:
        """1 up to a distance, with an edge that is as soft as the voxels make it."""
        return ndtr((most - distance) / (0.4 * self.voxel_size))

    def bilayer(self, distance: np.ndarray, thickness: float = 56) -> np.ndarray:
        """Two leaflets, at either side of where the distance is zero."""
        width = float(np.hypot(_LEAFLET_WIDTH, 0.3 * self.voxel_size))
        from_leaflet = np.abs(distance) - (thickness / 2 - _LEAFLET_DEPTH)
        return _LEAFLET_WIDTH / width * np.exp(-0.5 * (from_leaflet / width) ** 2)

    def _places(self, offset: ArrayLike) -> np.ndarray:
        voxels = np.moveaxis(np.indices(self.shape, np.float32), 0, -1)
        middle = (np.array(self.shape) - 1) / 2 + np.divide(offset, self.voxel_size)
        return (voxels - middle.astype(np.float32)) * np.float32(self.voxel_size)
