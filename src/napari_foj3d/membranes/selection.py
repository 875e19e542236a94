"""Which sheets are membranes."""

from typing import NamedTuple

import numpy as np

from ..core.mesh import Mesh
from ..junctions.backend import Backend
from ..junctions.numba_backend.lanes import kernel
from ..specimen.grids import Grid
from .discs import DiscConstants, Discs
from .profiles import Faces, likeness, sharpness
from .settings import MembraneSettings, strictness
from .sheets import SMOOTHED_OVER, evidence, sheets_of, smoothed_along
from .tracing import trace

#: In Å: a narrower sheet is a filament, and a narrower rod is a microtubule or one of its walls.
_LEAST_BREADTH = 200.0
_ROD_WIDTH = 300.0
#: Neither is more than this share of a thin volume's depth.
_OF_A_THIN_VOLUME = 0.6
#: An edge has one face; the CTF gives it a second, of up to half the slope.
_LEAST_EVENNESS = 0.6
#: By chance, the evenness of n discs is off by about this over √n.
_EVENNESS_NOISE = 4.0
#: This sharpness proves a membrane, as does this much breadth beyond the least, or parts of both.
_SHARP = 5.0
_BROADER = 90.0
#: A part is frayed below this support, to which a profile like the whole's adds this much.
_FRAYED = 0.6
_LIKENESS = 0.5
#: The missing wedge draws a membrane's rim out into a fading streak. It is cut at this likeness.
_FADED = 0.45


class Surface(NamedTuple):
    """A membrane's mid-surface, and its thickness."""

    mesh: Mesh
    thickness: float


def select(
    discs: Discs, grid: Grid, settings: MembraneSettings, constants: DiscConstants, backend: Backend
) -> list[Surface]:
    judge = _Judge(grid, settings, constants)
    sheets = sheets_of(discs, grid.mean_spacing, judge.fewest_discs)
    return [surface for found in backend.in_threads(judge.surfaces, sheets) for surface in found]


class _Judge:
    def __init__(self, grid: Grid, settings: MembraneSettings, constants: DiscConstants) -> None:
        self._settings = settings
        self._cube = grid.mean_spacing
        self._strictness = strictness(settings.sensitivity)
        self._least_evidence = constants.evidence * self._strictness
        room = _OF_A_THIN_VOLUME * np.multiply(*grid).min()
        self._least_breadth = min(_LEAST_BREADTH, room)
        self._rod_width = min(_ROD_WIDTH, room)
        self.fewest_discs = 0.5 * max(settings.least_area, self._least_breadth**2) / self._cube**2

    def surfaces(self, sheet: Discs) -> list[Surface]:
        """The membranes in a sheet: mostly none or one."""
        if not self._is_membrane(sheet):
            return []
        pieces = sheets_of(self._trimmed(sheet), self._cube, self.fewest_discs)
        surfaces = [self._traced(piece) for piece in pieces if self._is_membrane(piece)]
        return [
            s for s in surfaces if len(s.mesh.faces) and s.mesh.area() >= self._settings.least_area
        ]

    def _trimmed(self, sheet: Discs) -> Discs:
        """Without what chance, a fiducial's rays or the missing wedge have joined to it."""
        alike = likeness(sheet["profile"])
        doubt = 2 * alike.std() / SMOOTHED_OVER**0.5
        support, alike = smoothed_along(sheet, np.c_[sheet["support"], alike], self._cube).T
        is_frayed = support + _LIKENESS * alike.clip(0, 1) < _FRAYED * self._strictness**0.5
        return sheet[~is_frayed & (alike + doubt > _FADED * self._strictness**0.5)]

    def _traced(self, sheet: Discs) -> Surface:
        faces = Faces.of(sheet["profile"])
        sheet["centre"] += faces.middle * sheet["normal"]
        return Surface(trace(sheet, self._cube), faces.thickness)

    def _is_membrane(self, sheet: Discs) -> bool:
        """The cheap tests come first."""
        return (
            evidence(sheet, self._cube).sum() >= self._least_evidence
            and self._has_two_faces(sheet)
            and self._has_a_membranes_form(sheet)
        )

    def _has_two_faces(self, sheet: Discs) -> bool:
        faces = Faces.of(sheet["profile"])
        thinnest, thickest = self._settings.thickness
        is_even = faces.evenness + _EVENNESS_NOISE / len(sheet) ** 0.5 >= _LEAST_EVENNESS
        return is_even and thinnest <= faces.thickness <= thickest

    def _has_a_membranes_form(self, sheet: Discs) -> bool:
        beyond = breadth(sheet) - self._least_breadth
        proof = sharpness(sheet["profile"]) / _SHARP + beyond / _BROADER
        return beyond >= 0 and proof >= self._strictness and not is_rod(sheet, self._rod_width)


# A sheet's form over a few hundred Å, which tells a membrane from a filament or from chance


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
