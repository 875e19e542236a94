"""Quadrics that are fitted to a sheet around any place. They hold spheres, tubes and planes."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .discs import Discs
from .sheets import thinned

#: A quadric is fitted to so many discs, which are taken this far apart, in Å.
_NEIGHBOURS = 48
SPACING = 110.0
#: Their weights fall with the distance from this length on, in Å.
NEARBY = 300.0
#: Within a fit, lengths count in this many Å.
_UNIT = 100.0
#: The weight of the normals beside the places. It is small, since the wedge bends them.
NORMALS = 0.08
#: The price of departing from a sphere. Without it, caps come out drawn along the beam.
ROUNDNESS = 1.2

#: The second derivatives of each term: that of a sphere, and five that depart from it alike.
_BENDS = np.zeros((6, 3, 3))
_BENDS[:3] = [np.diag(each) for each in ((1, 1, 1), (1, 0, -1), np.divide((1, -2, 1), 3**0.5))]
_BENDS[[3, 3, 4, 4, 5, 5], [0, 1, 0, 2, 1, 2], [1, 0, 2, 0, 2, 1]] = 1


class Projected(NamedTuple):
    """Places, each moved onto its quadric."""

    places: np.ndarray
    normals: np.ndarray
    misfits: np.ndarray  # how far the discs lie from the quadric, in Å
    lopsidedness: np.ndarray  # 0 if they lie evenly around the place, and 1 if all one way


class Quadrics:
    def __init__(self, sheet: Discs, cube: float) -> None:
        # A small sheet needs all that it has.
        spacing = min(SPACING, cube * (len(sheet) / _NEIGHBOURS) ** 0.5)
        anchors = sheet[thinned(sheet["centre"], spacing)]
        self._centres = anchors["centre"] / np.float64(_UNIT)
        self._normals = anchors["normal"]
        self._tree = KDTree(self._centres)

    def __call__(self, places: np.ndarray) -> Projected:
        places = places / _UNIT
        count = min(_NEIGHBOURS, len(self._centres))
        distances, near = self._tree.query(places, np.arange(1, count + 1))
        weights = 1 / (1 + (distances * _UNIT / NEARBY) ** 2) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        middles = weights[:, None] @ self._centres[near]
        offsets = self._centres[near] - middles

        # The quadric is zero at each disc, and has that disc's normal as its gradient.
        values, gradients = _terms(offsets)
        gradients = gradients.reshape(len(places), 3 * count, 10)
        pulls = (NORMALS**2 * np.repeat(weights, 3, axis=1)[..., None] * gradients).swapaxes(1, 2)
        matrices = (weights[..., None] * values).swapaxes(1, 2) @ values + pulls @ gradients
        matrices += np.diag([1e-9] * 5 + [ROUNDNESS] * 5)
        normals = self._normals[near].reshape(len(places), 3 * count, 1)
        factors = np.linalg.solve(matrices, pulls @ normals)
        misfits = np.sqrt(np.vecdot(weights, (values @ factors)[..., 0] ** 2))

        at = places - middles[:, 0]
        for _ in range(3):  # Newton's steps
            value, gradient = _terms(at)
            slopes = (gradient @ factors)[..., 0]
            steepness = np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-9
            at -= slopes * (value[:, None] @ factors)[:, 0] / steepness**2
        normals = slopes / steepness
        ways = offsets - at[:, None]
        ways -= normals[:, None] * (ways @ normals[..., None])
        ways /= np.vecdot(ways, ways)[..., None] ** 0.5 + 1e-9
        nearness = weights / (1e-3 + distances**2)
        lopsidedness = np.linalg.norm((nearness[:, None] @ ways)[:, 0], axis=1) / nearness.sum(1)
        return Projected(
            _UNIT * (middles[:, 0] + at), normals, _UNIT * misfits / steepness[:, 0], lopsidedness
        )


def _terms(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ten terms of a quadric at places (..., 3), and their gradients (..., 3, 10)."""
    values, gradients = np.ones((*places.shape[:-1], 10)), np.zeros((*places.shape, 10))
    values[..., 1:4], gradients[..., 1:4] = places, np.eye(3)
    gradients[..., 4:] = np.tensordot(places, _BENDS.T, 1)
    values[..., 4:] = (places[..., None, :] @ gradients[..., 4:])[..., 0, :] / 2
    return values, gradients
