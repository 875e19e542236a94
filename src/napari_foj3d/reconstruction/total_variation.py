"""The proximal step of isotropic total variation, the junction prior's baseline."""

import numpy as np

from ..junctions.numba_backend.lanes import kernel

_INNER_STEPS = 8


class TotalVariation:
    """argmin ½|x - y|² + weight · TV(x), by projected gradient on the dual, warm between calls."""

    def __init__(self, weight: float) -> None:
        self.weight = float(weight)
        self._dual = np.zeros((3, 0, 0, 0), np.float32)

    def __call__(self, volume: np.ndarray) -> np.ndarray:
        if self._dual.shape[1:] != volume.shape:
            self._dual = np.zeros((3, *volume.shape), np.float32)
        result = np.empty_like(volume)
        _add_divergence(volume, self._dual, result)
        for _ in range(_INNER_STEPS if self.weight else 0):
            _ascend(result, self._dual, self.weight)
            _add_divergence(volume, self._dual, result)
        return result


@kernel
def _add_divergence(volume: np.ndarray, dual: np.ndarray, result: np.ndarray) -> None:
    depth, height, width = volume.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):  # index -1 wraps to the far face, where the dual stays zero
                total = (
                    dual[0, z, y, x]
                    - dual[0, z - 1, y, x]
                    + dual[1, z, y, x]
                    - dual[1, z, y - 1, x]
                )
                result[z, y, x] = volume[z, y, x] + total + dual[2, z, y, x] - dual[2, z, y, x - 1]


@kernel
def _ascend(volume: np.ndarray, dual: np.ndarray, weight: float) -> None:
    depth, height, width = volume.shape
    step = np.float32(1 / 6.5)
    limit = np.float32(weight)
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                here = volume[z, y, x]
                a = dual[0, z, y, x] + step * (volume[min(z + 1, depth - 1), y, x] - here)
                b = dual[1, z, y, x] + step * (volume[z, min(y + 1, height - 1), x] - here)
                c = dual[2, z, y, x] + step * (volume[z, y, min(x + 1, width - 1)] - here)
                scale = limit / max(np.sqrt(a * a + b * b + c * c), limit)
                dual[0, z, y, x] = a * scale
                dual[1, z, y, x] = b * scale
                dual[2, z, y, x] = c * scale
