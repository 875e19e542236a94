"""Which sheets are membranes."""

from typing import NamedTuple

import numpy as np

from ..junctions.backend import Backend
from ..pipeline.cell.grids import Grid
from .criteria import Criteria, strictness
from .discs import Discs
from .form import breadth, is_rod
from .mesh import Mesh
from .profiles import Faces, likeness, sharpness
from .sheets import SMOOTHED_OVER, evidence, sheets_of, smoothed_along
from .tracing import trace
from .tuning import Tuning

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
    discs: Discs, grid: Grid, criteria: Criteria, tuning: Tuning, backend: Backend
) -> list[Surface]:
    judge = _Judge(grid, criteria, tuning)
    sheets = sheets_of(discs, grid.mean_spacing, judge.fewest_discs)
    return [surface for found in backend.in_threads(judge.surfaces, sheets) for surface in found]


class _Judge:
    def __init__(self, grid: Grid, criteria: Criteria, tuning: Tuning) -> None:
        self._criteria = criteria
        self._cube = grid.mean_spacing
        self._strictness = strictness(criteria.sensitivity)
        self._least_evidence = tuning.evidence * self._strictness
        room = _OF_A_THIN_VOLUME * np.multiply(*grid).min()
        self._least_breadth = min(_LEAST_BREADTH, room)
        self._rod_width = min(_ROD_WIDTH, room)
        self.fewest_discs = 0.5 * max(criteria.least_area, self._least_breadth**2) / self._cube**2

    def surfaces(self, sheet: Discs) -> list[Surface]:
        """The membranes in a sheet: mostly none or one."""
        if not self._is_membrane(sheet):
            return []
        pieces = sheets_of(self._trimmed(sheet), self._cube, self.fewest_discs)
        surfaces = [self._traced(piece) for piece in pieces if self._is_membrane(piece)]
        return [
            s for s in surfaces if len(s.mesh.faces) and s.mesh.area() >= self._criteria.least_area
        ]

    def _trimmed(self, sheet: Discs) -> Discs:
        """Without the parts that chance, a bead's rays or the missing wedge have joined to it."""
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
        thinnest, thickest = self._criteria.thickness
        is_even = faces.evenness + _EVENNESS_NOISE / len(sheet) ** 0.5 >= _LEAST_EVENNESS
        return is_even and thinnest <= faces.thickness <= thickest

    def _has_a_membranes_form(self, sheet: Discs) -> bool:
        beyond = breadth(sheet) - self._least_breadth
        proof = sharpness(sheet["profile"]) / _SHARP + beyond / _BROADER
        return beyond >= 0 and proof >= self._strictness and not is_rod(sheet, self._rod_width)
