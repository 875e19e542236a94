"""The evidence that a sheet is a membrane, and not a filament, an edge or chance."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from ..specimen.grids import Grid
from .discs import Discs
from .profiles import Faces, sharpness
from .sheets import thinned

#: From this evidence on, a sheet is a membrane. One that fails a test outright has no more than
#: `RULED_OUT`.
ENOUGH = 0.5
RULED_OUT = 0.3
_USUAL_THICKNESS = 55.0
#: An edge has one face, and the CTF gives it a faint second one. A full vesicle has little more,
#: so a closed sheet needs less than a flat one.
_LEAST_EVENNESS = 0.28, 0.16
#: A microtubule, or one wall of it, is narrower than this and longer than that, in Å, within the
#: last as a reach.
_ROD_WIDTH, _ROD_LENGTH, _ROD_REACH = 300.0, 520.0, 400.0
#: The borders of the tilt images leave flat sheets within this share of a volume's sides.
_AT_A_SIDE = 0.1
#: Neither has leaflets, and so this clarity.
_LEAFLETS = 1.5
#: The form is the median of that around so many discs.
_SAMPLES = 24
#: It is that of the discs within this reach of one, and this gap of its surface, in Å.
_REACH = 220.0
_GAP = 20.0
#: A sheet is no broader than this share of a thin volume's depth.
_OF_A_THIN_VOLUME = 0.7


class Signs(NamedTuple):
    """What speaks for a membrane."""

    #: How far its strong part stays one smooth surface across its longest direction, in 100 Å.
    #: The missing wedge draws a filament out into a ribbon, but that fades away from its axis.
    breadth: float
    closure: float  # 0 if it is flat, and 1 if its normals cancel, as a vesicle's do
    evenness: float
    # These are logarithms:
    clarity: float
    sharpness: float
    area: float  # in 100,000 Å²
    usualness: float  # of its thickness: 0 for that of a plain bilayer, and less for any other


#: The weighted signs add up to the logarithm of the odds. benchmarks/fit_membranes.py fits these.
WEIGHTS = Signs(2.9, 7.7, 0.8, 2.9, 1.9, 1.2, 5.0)
ODDS = -15.5


class Traits(NamedTuple):
    """All that a sheet is judged by."""

    signs: Signs
    faces: Faces
    is_imitation: bool  # a microtubule, or the border of the tilt images

    @classmethod
    def of(cls, sheet: Discs, grid: Grid) -> Self:
        size, cube = np.multiply(*grid), grid.mean_spacing
        faces = Faces.of(sheet)
        breadth, width, length = _form(sheet)
        narrowing = min(1, _OF_A_THIN_VOLUME * size.min() / _ROD_WIDTH)
        clarity = sheet["clarity"].mean()
        signs = Signs(
            breadth / narrowing / 100,
            np.sqrt(max(1 - np.linalg.norm(sheet["normal"].mean(axis=0)), 0)),
            faces.evenness,
            np.log1p(clarity),
            np.log(np.clip(sharpness(sheet["profile"]), 1, 12)),
            np.log(min(len(sheet) * cube**2 / 1e5, 10)),
            -abs(np.log(faces.thickness / _USUAL_THICKNESS)),
        )
        is_rod = width < narrowing * _ROD_WIDTH and length > _ROD_LENGTH
        is_sliver = signs.area < np.log(2)
        is_border = _lines_a_side(sheet, size) and (clarity < _LEAFLETS or is_sliver)
        return cls(signs, faces, is_border or (is_rod and clarity < _LEAFLETS))

    def evidence(self, strictness: float, thickness: tuple[float, float]) -> float:
        """From 0 to 1. `thickness` is the range that the user allows."""
        odds = ODDS + np.dot(WEIGHTS, self.signs) - 4 * np.log(strictness)
        return min(float(expit(odds)), RULED_OUT if self.is_ruled_out(thickness) else 1)

    def is_ruled_out(self, thickness: tuple[float, float]) -> bool:
        thinnest, thickest = thickness
        least = float(np.interp(self.signs.closure, (0, 1), _LEAST_EVENNESS))
        is_edge = self.faces.evenness < least
        return is_edge or self.is_imitation or not thinnest <= self.faces.thickness <= thickest


def _lines_a_side(sheet: Discs, size: np.ndarray) -> bool:
    from_side = np.minimum(sheet["centre"], size - sheet["centre"]) / size
    is_beside = np.mean(from_side < _AT_A_SIDE, axis=0) > 0.7
    facing = sheet["normal"].mean(axis=0)
    return bool(np.linalg.norm(facing) > 0.93 and np.any(is_beside & (np.abs(facing) > 0.6)))


def _form(sheet: Discs) -> tuple[float, float, float]:
    """In Å: the breadth of `Signs`; and its width and its length over a wider reach."""
    few = sheet[thinned(sheet["centre"], 40)] if len(sheet) > 2000 else sheet
    weights = few["strength"].astype(float) ** 2
    shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    samples = few[np.searchsorted(np.cumsum(weights), shares * weights.sum())]
    away = few["centre"] - samples["centre"][:, None]
    distances = np.sqrt(np.vecdot(away, away))
    gaps = np.abs(np.vecdot(away, few["normal"] + samples["normal"][:, None])) / 2

    def extents(is_counted: np.ndarray) -> np.ndarray:
        """Around each sample, along the principal axes; the least first."""
        share = (is_counted * weights / (is_counted @ weights)[:, None])[:, None]
        offsets = away - share @ away
        return np.sqrt(12 * np.linalg.eigvalsh(share * offsets.swapaxes(1, 2) @ offsets).clip(0))

    least, middle, _ = extents((distances < _REACH) & (gaps < _GAP)).T
    _, width, length = np.median(extents(distances < _ROD_REACH), axis=0).tolist()
    return float(np.median(np.hypot(least, middle))), width, length
