"""A sheet's form over a few hundred Å, which tells a membrane from a filament or from chance."""

import numpy as np

from ..junctions.numba_backend.lanes import kernel
from .discs import Discs

#: The form is the median of that around so many discs.
_SAMPLES = 24
#: The breadth is that of the discs within this reach of one, and this gap of its surface, in Å.
_BREADTH_REACH = 220.0
_GAP = 20.0
#: A rod is sought within this reach, in Å.
_ROD_REACH = 400.0


def breadth(sheet: Discs) -> float:
    """How far its strong part stays one smooth surface, in Å, across its longest direction.

    The missing wedge draws a filament out into a ribbon, but that fades away from its axis.
    """
    spreads = _spreads(sheet, _BREADTH_REACH, _GAP)
    return float(np.sqrt(12) * np.median(np.hypot(spreads[:, 0], spreads[:, 1])))


def is_rod(sheet: Discs, width: float) -> bool:
    """Whether it is long and straight, and narrower than `width` in Å; flat or a tube."""
    _, across, along = np.sqrt(12) * np.median(_spreads(sheet, _ROD_REACH), axis=0)
    return bool(along > 1.5 * _ROD_REACH and across < width)


def _spreads(sheet: Discs, reach: float, gap: float = np.inf) -> np.ndarray:
    """Around each sample, the standard deviations along the principal axes, the least first."""
    centres, normals = sheet["centre"].astype(float), sheet["normal"].astype(float)
    weights = sheet["strength"].astype(float) ** 2
    shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    samples = np.searchsorted(np.cumsum(weights), shares * weights.sum())
    covariances = _covariances(centres, normals, weights, samples, reach, gap)
    return np.sqrt(np.linalg.eigvalsh(covariances).clip(0))


@kernel
def _covariances(
    centres: np.ndarray,
    normals: np.ndarray,
    weights: np.ndarray,
    samples: np.ndarray,
    reach: float,
    most_gap: float,
) -> np.ndarray:
    covariances = np.zeros((len(samples), 3, 3))
    away = np.empty(3)
    for index, sample in enumerate(samples):
        total = 0.0
        sums = np.zeros(3)
        products = covariances[index]
        for disc, weight in enumerate(weights):
            squared = gap = 0.0
            for i in range(3):
                away[i] = centres[disc, i] - centres[sample, i]
                squared += away[i] ** 2
                gap += away[i] * (normals[disc, i] + normals[sample, i]) / 2
            if squared < reach**2 and abs(gap) < most_gap:
                total += weight
                for i in range(3):
                    sums[i] += weight * away[i]
                    for j in range(3):
                        products[i, j] += weight * away[i] * away[j]
        for i in range(3):
            for j in range(3):
                products[i, j] = (products[i, j] - sums[i] * sums[j] / total) / total
    return covariances
