"""A sheet's form over a few hundred Å, which tells a membrane from a filament or from chance."""

import numpy as np

from .discs import Discs

#: The form is the median of that around so many discs.
_SAMPLES = 24
#: The breadth is that of the discs within this reach of one, and this gap of its surface, in Å.
_BREADTH_REACH, _GAP = 220.0, 20.0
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
    centres, normals = sheet["centre"].astype(float), sheet["normal"]
    weights = sheet["strength"].astype(float) ** 2

    def variances(sample: int) -> np.ndarray:
        away = centres - centres[sample]
        near = np.flatnonzero(np.vecdot(away, away) < reach**2)
        near = near[np.abs(np.vecdot(away[near], normals[near] + normals[sample])) < 2 * gap]
        return np.linalg.eigvalsh(np.cov(away[near].T, aweights=weights[near], bias=True))

    shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    samples = np.searchsorted(np.cumsum(weights), shares * weights.sum())
    return np.sqrt(np.clip([variances(sample) for sample in samples], 0, None))
