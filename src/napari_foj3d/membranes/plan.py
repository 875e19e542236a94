"""How the discs of any box of one tomogram are found. A disc does not depend on the box."""

import math
import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..junctions.backend import Backend
from ..junctions.lattice import Box, corner, grown, shape_of
from ..junctions.model import Shape
from ..pipeline.cell.filters import Filter
from ..pipeline.cell.gaps import Gaps
from ..pipeline.cell.grids import Grid, Grids, voxel_size_problem
from ..pipeline.cell.loading import CHUNK, CHUNKS_AT_ONCE, Loader
from ..pipeline.cell.scales import CoarseScale
from ..pipeline.cell.survey import NO_SPECIMEN
from ..pipeline.plan import Reader, Tiling
from ..pipeline.planner import Planner
from ..pipeline.source import Source
from ..pipeline.tiles import split
from .crests import Clutter, find_crests
from .discs import CENTRE, DEPTHS, DISC, NORMAL, STRENGTH, WEIGHT, Discs, box_around, lie_in
from .profiles import sample_profiles
from .sheets import without_specks
from .tuning import TUNING, Tuning
from .voting import vote

#: A tile's halo is about 30 coarse voxels wide, so tiles should be this many long.
_EFFICIENT_SIDE = 150
#: No crest counts within this many coarse voxels of a bead's hole, of padding or of a NaN.
_OFF_GAPS = 2
#: Profiles are taken in parts of this many fine voxels, a part to a thread.
_PART = (160, 160, 160)
#: A volume must be this many Å long in every direction.
_SHORTEST = 150


def check_can_search(source: Source) -> None:
    """Raise, before anything is read, if membranes cannot be sought in this volume."""
    if problem := voxel_size_problem(source.voxel_size, user="the search for membranes"):
        raise InputError(problem)
    if (length := np.multiply(source.shape, source.spacing or 0).min()) < _SHORTEST:
        raise InputError(
            f"the search for membranes needs a volume at least {_SHORTEST} Å long each way, "
            f"and this one, of shape {source.shape}, has only {length:.0f} Å"
        )


@dataclass(frozen=True)
class MembranePlan(Tiling):
    """Its boxes are of the coarse grid."""

    shape: Shape
    grids: Grids
    coarse: CoarseScale
    load_fine: Loader
    smooth: Filter
    clutter: Clutter
    tuning: Tuning

    @classmethod
    def of(cls, planner: Planner, backend: Backend, tuning: Tuning = TUNING) -> Self:
        with warnings.catch_warnings():  # it is about denoising
            warnings.filterwarnings("ignore", NO_SPECIMEN)
            survey = planner.cell_survey(backend)
        grid = survey.grids.coarse
        smooth = Filter.gaussians(grid, [tuning.smoothing / min(grid.spacing)])
        clutter = Clutter.of(survey.coarse_sample, smooth, tuning, backend)
        scales = survey.coarse, survey.fine.load
        return cls(grid.shape, survey.grids, *scales, smooth, clutter, tuning)

    @property
    def efficient_side(self) -> int:
        return _EFFICIENT_SIDE

    def reach(self, box: Box) -> Box:
        return self.coarse.load.reach(self._loaded(box))

    def memory(self, box: Box) -> int:
        loaded, voters, read = (
            math.prod(shape_of(part))
            for part in (self._loaded(box), self._voters(box), self.reach(box))
        )
        return max(24 * loaded, 40 * voters) + 18 * min(read, CHUNKS_AT_ONCE * math.prod(CHUNK))

    def discs(self, read: Reader, box: Box, strictness: float, backend: Backend) -> Discs:
        """The discs whose centres lie in `box`, of those that could pass at this strictness."""
        grid = self.grids.coarse
        crests = self._crests(read, self._voters(box), backend)
        table = vote(crests, grid.mean_spacing, self.tuning, backend)
        table = table[:, (table[WEIGHT] > strictness * self.tuning.enough)]
        table = table[:, lie_in(table[CENTRE].T, box, grid)]
        discs = np.zeros(table.shape[1], DISC)
        discs["centre"] = table[CENTRE].T
        discs["normal"] = table[NORMAL].T
        discs["strength"] = table[STRENGTH]
        discs["support"] = table[WEIGHT]
        discs = without_specks(discs, box, grid, strictness * self.tuning.evidence)
        self._add_profiles(read, discs, backend)
        return discs

    def _voters(self, box: Box) -> Box:
        reach = sum(ballot.reach for ballot in self.tuning.ballots)
        margins = np.ceil(reach / np.array(self.grids.coarse.spacing)).astype(int) + 1
        return grown(box, margins, self.shape)

    def _loaded(self, box: Box) -> Box:
        return self.coarse.loaded(self._smoothed_from(self._voters(box)))

    def _smoothed_from(self, box: Box) -> Box:
        return self.smooth.reach(grown(box, 1, self.shape))

    def _crests(self, read: Reader, box: Box, backend: Backend) -> np.ndarray:
        grid = self.grids.coarse
        density, gaps = self.coarse.read(read, self._smoothed_from(box), backend)
        density = self.smooth(density, grown(box, 1, self.shape), backend)
        table = find_crests(density, box, grid.spacing, self.clutter, self.tuning, backend)
        wanted = ~_are_mirror_images(table, grid)
        if gaps is not None:
            wanted &= ~_are_beside(gaps, density.box, table, grid)
        return table[:, wanted]

    def _add_profiles(self, read: Reader, discs: Discs, backend: Backend) -> None:
        grid = self.grids.fine
        if not len(discs):
            return

        def add(part: Box) -> None:
            inside = np.flatnonzero(lie_in(discs["centre"], part, grid))
            if len(inside):
                box = box_around(discs["centre"][inside], DEPTHS[-1], grid)
                density = self.load_fine(read, box, backend).values
                discs["profile"][inside] = sample_profiles(density, grid.spacing, discs[inside])

        parts = split(box_around(discs["centre"], 0, grid), _PART)
        backend.in_threads(add, parts, CHUNKS_AT_ONCE)


def _are_mirror_images(table: np.ndarray, grid: Grid) -> np.ndarray:
    """The volume is mirrored at its faces, so that whatever rises toward one has a crest in it."""
    found = np.zeros(table.shape[1], bool)
    for at, normal, length, step in zip(table[CENTRE], table[NORMAL], *grid, strict=True):
        found |= ((at < 1.5 * step) | (at > (length - 1.5) * step)) & (np.abs(normal) > 0.8)
    return found


def _are_beside(gaps: Gaps, box: Box, table: np.ndarray, grid: Grid) -> np.ndarray:
    around = grown(box, _OFF_GAPS, grid.shape)
    in_gap = gaps.holes.over(around) > 0.5
    if gaps.cover is not None:
        in_gap |= gaps.cover.over(around) < 0.5
    voxels = (table[CENTRE].T / grid.spacing).astype(int) - corner(around)
    near = ndimage.maximum_filter(in_gap, 2 * _OFF_GAPS + 1)
    return near[*np.minimum(voxels, np.array(near.shape) - 1).T]
