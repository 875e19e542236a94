"""Clean volumes, drawn from signed distances so that edges fall between voxels."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..core.boxes import Shape


def _draw(
    volume: np.ndarray,
    centre: np.ndarray,
    reach: float,
    density: float,
    distance: Callable[[np.ndarray], np.ndarray],
) -> None:
    """Paint where `distance`, a function of the offset (..., 3) from `centre`, is negative."""
    low = np.clip(centre - reach - 1, 0, volume.shape).astype(int)
    high = np.clip(centre + reach + 2, 0, volume.shape).astype(int)
    offset = np.moveaxis(np.indices(high - low, np.float32), 0, -1) + (low - centre).astype(
        np.float32
    )
    part = volume[*map(slice, low, high)]
    part += np.clip(0.5 - distance(offset), 0, 1) * (density - part)


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _vesicle(volume: np.ndarray, rng: np.random.Generator) -> None:
    radius = rng.uniform(12, 34)
    stretch = rng.uniform(0.85, 1.15, 3)
    centre = rng.uniform(0.1, 0.9, 3) * volume.shape
    half = rng.uniform(1.3, 2)
    _draw(volume, centre, 1.2 * radius + 3, 1, lambda v: abs(_length(v / stretch) - radius) - half)


def _filament(volume: np.ndarray, rng: np.random.Generator) -> None:
    turn = rng.uniform(0.9, 2.2)
    centre = rng.uniform(0.35, 0.65, 3) * volume.shape
    across = np.array([[1, 0, 0], [0, np.cos(turn), -np.sin(turn)]], np.float32).T
    centre[0] = (len(volume) - 1) / 2
    _draw(volume, centre, 128, 0.9, lambda v: abs(_length(v @ across) - 8) - 1.6)


def _particle(volume: np.ndarray, rng: np.random.Generator) -> None:
    """Two lobes of unequal size, like a ribosome."""
    centre = rng.uniform(0.05, 0.95, 3) * volume.shape
    size = rng.uniform(3, 5.5)
    lobe = Rotation.from_quat(rng.normal(size=4)).apply((size, 0, 0))
    _draw(
        volume,
        centre,
        2 * size,
        0.8,
        lambda v: np.minimum(_length(v), _length(v - lobe) + 1.5) - size,
    )


def cell(shape: Shape, seed: int = 0, crowding: float = 1.0) -> np.ndarray:
    """Vesicle membranes, a hollow filament and particles, in 0..1."""
    rng = np.random.default_rng(seed)
    volume = np.zeros(shape, np.float32)
    amount = crowding * volume.size / 64**3
    for _ in range(int(np.ceil(0.8 * amount))):
        _vesicle(volume, rng)
    _filament(volume, rng)
    for _ in range(int(np.ceil(9 * amount))):
        _particle(volume, rng)
    return ndimage.gaussian_filter(volume, 0.5)


def _solid(volume: np.ndarray, rng: np.random.Generator) -> None:
    centre = rng.uniform(0.1, 0.9, 3) * volume.shape
    half = rng.uniform(5, 15, 3)
    turn = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    round_sides = rng.random() < 0.4

    def distance(offset: np.ndarray) -> np.ndarray:
        local = offset @ turn
        if round_sides:
            return np.maximum(_length(local[..., 1:]) - half[1], abs(local[..., 0]) - half[0])
        return (abs(local) - half).max(axis=-1)

    _draw(volume, centre, 27, rng.uniform(0.35, 1), distance)


def solids(shape: Shape, seed: int = 0) -> np.ndarray:
    """Overlapping boxes and cylinders of several densities, in 0..1."""
    rng = np.random.default_rng(seed)
    volume = np.zeros(shape, np.float32)
    for _ in range(int(np.ceil(9 * volume.size / 64**3))):
        _solid(volume, rng)
    return volume
