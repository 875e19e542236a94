"""The planes that the discrete searches choose from."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..core.boxes import Shape
from .model import FAR, Model

DIRECTIONS = 32
#: Patches meet the masks in this many of their lowest cosine frequencies, not voxel by voxel.
FREQUENCIES = 128
#: The paper's search keeps what it has unless a candidate is better by this fraction, and a
#: voxel this near to a plane is on its negative side, so that rounding decides no tie.
TIE = 1e-4
#: Where the paper's search tries the vertex along each axis, relative to where it is.
VERTEX_SHIFTS = np.array([-3, -1.5, -1, -0.6, -0.3, -0.1, 0.1, 0.3, 0.6, 1, 1.5, 3], np.float32)


class Dictionary(NamedTuple):
    """A half-space masks, described by F cosine frequencies. Mask 0 stands for "no plane"."""

    planes: np.ndarray  # (A, 4)
    cosines: np.ndarray  # (3, L, L): each axis's transform, padded to the longest axis L
    frequencies: np.ndarray  # (F, 3) the indices of the frequencies that are kept
    masks: np.ndarray  # (F, A) at unit length
    gram: np.ndarray  # (A, A)

    def basis(self, shape: Shape) -> np.ndarray:
        """(voxels, F): the cosines that are kept, over a patch."""
        waves = (self.cosines[a, self.frequencies[:, a], : shape[a]] for a in range(3))
        return np.einsum("fz,fy,fx->zyxf", *waves).reshape(math.prod(shape), len(self.masks))


def cosine_matrix(n: int) -> np.ndarray:
    """The orthonormal DCT-II, frequency by position."""
    return fft.dct(np.eye(n), axis=0, norm="ortho").astype(np.float32)


def angular_grid(model: Model) -> np.ndarray:
    """(D, 3): the paper's uniform grid of polar and azimuthal angles."""
    polar, azimuth = np.meshgrid((np.arange(6) + 0.5) * np.pi / 6, np.arange(12) * np.pi / 6)
    return _normals(np.cos(polar).ravel(), azimuth.ravel(), model.shape).astype(np.float32)


def dictionary(model: Model) -> Dictionary:
    """Masks in evenly spread directions, at offsets about one voxel apart."""
    axes = model.z, model.y, model.x
    voxel = max((float(axis[1] - axis[0]) for axis in axes if len(axis) > 1), default=1.0)
    return _dictionary(model.shape, round(voxel, 6))


@lru_cache(maxsize=16)
def _dictionary(shape: Shape, voxel: float) -> Dictionary:
    spiral = np.arange(DIRECTIONS) + 0.5
    normals = _normals(spiral / DIRECTIONS, spiral * np.pi * (3 - np.sqrt(5)), shape)
    grid = np.moveaxis(np.indices(shape), 0, -1) - (np.array(shape) - 1) / 2
    by_frequency = np.indices(shape).reshape(3, -1).T
    order = np.argsort(((by_frequency / shape) ** 2).sum(axis=1), kind="stable")
    kept = order[1 : FREQUENCIES + 1]
    spacing = max(1.0, max(shape) / 10)
    planes = [np.array([[0, 0, 1, FAR]])]
    masks = [np.zeros((1, len(kept)))]
    for normal in normals:
        offsets = np.arange(-5, 6) * spacing
        mask = np.clip(grid @ normal - offsets[:, None, None, None] + 0.5, 0, 1)
        cuts = np.abs(mask.mean(axis=(1, 2, 3)) - 0.5) < 0.48
        spectra = fft.dctn(mask, axes=(1, 2, 3), norm="ortho").reshape(len(mask), -1)[cuts][:, kept]
        masks.append(spectra / np.linalg.norm(spectra, axis=1, keepdims=True))
        planes.append(np.column_stack([np.tile(normal, (cuts.sum(), 1)), offsets[cuts] * voxel]))
    table = np.concatenate(masks).astype(np.float32)
    cosines = np.zeros((3, max(shape), max(shape)), np.float32)
    for axis, n in enumerate(shape):
        cosines[axis, :n, :n] = cosine_matrix(n)
    return Dictionary(
        np.concatenate(planes).astype(np.float32),
        cosines,
        np.ascontiguousarray(by_frequency[kept]),
        np.ascontiguousarray(table.T),
        np.einsum("af,bf->ab", table, table),
    )


def _normals(height: np.ndarray, azimuth: np.ndarray, shape: Shape) -> np.ndarray:
    """Unit vectors that lie in the patch's own plane, if it is one voxel thick."""
    radius = np.sqrt(1 - height**2)
    normals = np.stack([height, radius * np.sin(azimuth), radius * np.cos(azimuth)], axis=1)
    normals *= np.array(shape) > 1
    length = np.linalg.norm(normals, axis=1, keepdims=True)
    return np.where(length > 1e-6, normals / np.maximum(length, 1e-6), (0, 0, 1))
