"""Fine detail that junctions cannot describe, given back where they show that there is specimen."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage, optimize

from ..solver import norm
from .iteration import Iteration
from .model import Model, Weighting
from .survey import Band, Coarse

#: In coarse voxels: the junctions' contrast is taken within one width, and pooled over the other.
_CONTRAST_WIDTH = 11
_POOLING_WIDTH = 15
#: The Gaussian, in coarse pixels, that parts the texture's two bands of frequencies.
_BAND_WIDTH = 0.8
#: A `detail` of 1 gives this share of the texture that predicts best. That wins most of the gain,
#: with less than half of the grain's power.
_BALANCED = 0.65
#: Its deviation is then at most this share of the junctions', which it would otherwise drown.
_MOST_GRAIN = 0.85
#: There is no texture unless it predicts at least this share of what the junctions do.
_WORTHWHILE = 0.05


@dataclass(frozen=True, eq=False)
class Texture:
    """Works on the series' own pixels, which may be finer than the junctions'."""

    coarse: Coarse
    box: Model  # on those pixels
    busy: float = 1.0  # the contrast of junctions that get all of it
    gains: tuple[float, ...] = (0.0, 0.0)  # of the lower and the higher band

    def fitted(
        self,
        volume: np.ndarray,
        iteration: Iteration,
        rows: slice,
        split: tuple[np.ndarray, np.ndarray],
        detail: float,
    ) -> Self:
        """With the gains that best predict the held-out views. `volume` has not seen those."""
        fitted, held = split
        contrast = _contrast(iteration.model.inner(volume))
        texture = replace(self, busy=float(np.percentile(contrast, 95)) or 1.0)
        residual = self._residual(volume, iteration, rows)
        shares = texture._shares(contrast, rows)
        projector = self.box.seen_by(held).projector(residual.data.shape[1])
        wanted, measured = residual.seen_by(held)
        if not measured.any():
            return self

        def grain(gains: tuple[float, ...]) -> np.ndarray:
            return shares * self._grain(residual, gains, fitted)

        bands = [projector.forward(grain(gains))[measured] for gains in ((1, 0), (0, 1))]
        best, left = optimize.nnls(np.transpose(bands), wanted[measured])
        data = self.coarse.fine_band(rows).data[held]
        whole, unexplained = (norm(values[measured]) ** 2 for values in (data, wanted))
        if unexplained - left**2 <= _WORTHWHILE * max(whole - unexplained, 0):
            return self
        best = _BALANCED * best.clip(max=1.5)
        most = _MOST_GRAIN * iteration.model.inner(volume).std() / self.coarse.factor
        excess = max(grain(tuple(best.tolist())).std() / (most or 1), 1)
        return replace(texture, gains=tuple((detail * best / excess).tolist()))

    def added_to(self, volume: np.ndarray, iteration: Iteration, rows: slice) -> np.ndarray:
        """The finished box, from the coarse volume of these rows with its margins."""
        inner = iteration.model.inner(volume)
        if not any(self.gains):
            return self.junctions(inner, rows)
        residual = self._residual(volume, iteration, rows)
        result = self._grain(residual, self.gains, np.arange(len(self.box.angles)))
        result *= self._shares(_contrast(inner), rows)
        result += self.junctions(inner, rows)
        return result

    def junctions(self, inner: np.ndarray, rows: slice) -> np.ndarray:
        """The coarse box alone, on the finer voxels and in their units."""
        return self.coarse.refined(inner / np.float32(self.coarse.factor), rows, self.box.depth)

    def _residual(self, volume: np.ndarray, iteration: Iteration, rows: slice) -> Band:
        seen = iteration.as_seen(iteration.model.projector(volume.shape[1]).forward(volume))
        data, measured = self.coarse.fine_band(rows)
        return Band(data - self.coarse.refined(seen, rows), measured)

    def _shares(self, contrast: np.ndarray, rows: slice) -> np.ndarray:
        shares = np.minimum(contrast / np.float32(self.busy), 1)
        return self.coarse.refined(shares, rows, self.box.depth)

    def _grain(self, residual: Band, gains: tuple[float, ...], views: np.ndarray) -> np.ndarray:
        weighting = Weighting(self.box.seen_by(views), residual.data.shape[1])
        lower = np.exp(-2 * (np.pi * _BAND_WIDTH * self.coarse.factor * weighting.frequencies) ** 2)
        return weighting(*residual.seen_by(views), gains[0] * lower + gains[1] * (1 - lower))


def _contrast(volume: np.ndarray) -> np.ndarray:
    squares = np.square(volume - ndimage.uniform_filter(volume, _CONTRAST_WIDTH))
    return np.sqrt(ndimage.uniform_filter(squares, _POOLING_WIDTH).clip(0))
