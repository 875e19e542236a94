"""Fits that are kept between previews, so that only new patches are fitted."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..junctions.backend import Backend
from ..junctions.field import consistency_rounds
from ..junctions.fits import Fits
from ..junctions.lattice import Box
from ..junctions.params import fit_settings
from .field_plan import FieldPlan
from .tiles import Block

_MOST_PATCHES = 1_500_000


class _Batch(NamedTuple):
    valid_for: object
    indices: np.ndarray  # the flat index of each patch's origin, in rising order
    table: np.ndarray


class KeptFits:
    """The latest fits of one volume. The oldest are forgotten first."""

    def __init__(self) -> None:
        self._batches: deque[_Batch] = deque()

    def fit(
        self, plan: FieldPlan, block: Block, box: Box, origins: np.ndarray, backend: Backend
    ) -> Fits:
        """What `plan.fit` gives."""
        fits, found = self.recall(plan, box, origins, backend)
        if not found.all():
            found &= not consistency_rounds(plan.params)
            fresh = plan.fit(block, box, origins[~found], backend)
            fits.table[~found] = fresh.table
            indices = np.ravel_multi_index(fresh.origins.T, plan.shape)
            self._batches.append(_Batch(_valid_for(plan, box, backend), indices, fresh.table))
            while sum(len(batch.indices) for batch in self._batches) > _MOST_PATCHES:
                self._batches.popleft()
        return fits

    def recall(
        self, plan: FieldPlan, box: Box, origins: np.ndarray, backend: Backend
    ) -> tuple[Fits, np.ndarray]:
        """Fits for these patches, and which of them are filled in."""
        fits = Fits.blank(origins, plan.channels)
        found = np.zeros(len(origins), bool)
        wanted = np.ravel_multi_index(origins.T, plan.shape)
        key = _valid_for(plan, box, backend)
        for valid_for, indices, rows in self._batches if len(wanted) else ():
            if valid_for == key and indices[0] <= wanted[-1] and indices[-1] >= wanted[0]:
                places = np.searchsorted(indices, wanted).clip(max=len(indices) - 1)
                hits = np.flatnonzero(indices[places] == wanted)
                fits.table[hits] = rows[places[hits]]
                found[hits] = True
        return fits, found


def _valid_for(plan: FieldPlan, box: Box, backend: Backend) -> object:
    """Independent patches serve any box and stride; coupled ones only their own.

    The levels tell the fields of one volume apart, since each is measured on its own data.
    """
    settings = fit_settings(plan.params)
    if consistency_rounds(settings):
        return settings, plan.levels, backend.name, plan.fitted(box)
    return settings.replace(stride=1), plan.levels, backend.name
