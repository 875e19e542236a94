"""Which sheets are membranes."""

from typing import NamedTuple

import numpy as np

from ..junctions.backend import Backend
from ..pipeline.cell.grids import Grid
from .criteria import Criteria, strictness
from .discs import Discs
from .form import breadth, is_rod
from .mesh import Mesh
from .profiles import Faces, sharpness
from .sheets import sheets_of
from .tracing import trace
from .tuning import Tuning

#: In Å: a narrower sheet is a filament, and a narrower rod is a microtubule or one of its walls.
_LEAST_BREADTH, _ROD_WIDTH = 200.0, 300.0
#: Neither is more than this share of a thin volume's depth.
_OF_A_THIN_VOLUME = 0.6
#: An edge has one face; the CTF gives it a second, of up to half the slope.
_LEAST_EVENNESS = 0.6
#: By chance, the evenness of n discs is off by about this over √n.
_EVENNESS_NOISE = 4.0
#: This sharpness proves a membrane, as does this much breadth beyond the least, or parts of both.
_SHARP, _BROADER = 5.0, 90.0


class Surface(NamedTuple):
    """A membrane's mid-surface, and its thickness."""

    mesh: Mesh
    thickness: float


def select(
    discs: Discs, grid: Grid, criteria: Criteria, tuning: Tuning, backend: Backend
) -> list[Surface]:
    judge = _Judge(grid, criteria, tuning)
    sheets = sheets_of(discs, grid.mean_spacing, judge.fewest_discs)
    return list(filter(None, backend.in_threads(judge.as_membrane, sheets)))


class _Judge:
    def __init__(self, grid: Grid, criteria: Criteria, tuning: Tuning) -> None:
        self._criteria, self._cube = criteria, grid.mean_spacing
        self._strictness = strictness(criteria.sensitivity)
        self._least_evidence = tuning.evidence * self._strictness
        room = _OF_A_THIN_VOLUME * np.multiply(*grid).min()
        self._least_breadth, self._rod_width = min(_LEAST_BREADTH, room), min(_ROD_WIDTH, room)
        self.fewest_discs = 0.5 * max(criteria.least_area, self._least_breadth**2) / self._cube**2

    def as_membrane(self, sheet: Discs) -> Surface | None:
        """The cheap tests come first."""
        if self._cube**2 * np.sum(sheet["support"] * sheet["strength"]) < self._least_evidence:
            return None
        faces = Faces.of(sheet["profile"].mean(axis=0, dtype=float))
        if not (self._has_two_faces(faces, len(sheet)) and self._has_a_membranes_form(sheet)):
            return None
        sheet["centre"] += faces.middle * sheet["normal"]
        mesh = trace(sheet, self._cube)
        if not len(mesh.faces) or mesh.area() < self._criteria.least_area:
            return None
        return Surface(mesh, faces.thickness)

    def _has_two_faces(self, faces: Faces, count: int) -> bool:
        thinnest, thickest = self._criteria.thickness
        is_even = faces.evenness + _EVENNESS_NOISE / count**0.5 >= _LEAST_EVENNESS
        return is_even and thinnest <= faces.thickness <= thickest

    def _has_a_membranes_form(self, sheet: Discs) -> bool:
        beyond = breadth(sheet) - self._least_breadth
        proof = sharpness(sheet["profile"]) / _SHARP + beyond / _BROADER
        return beyond >= 0 and proof >= self._strictness and not is_rod(sheet, self._rod_width)
