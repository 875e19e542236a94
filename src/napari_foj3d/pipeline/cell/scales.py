"""The data of each scale: the tomogram on its grid, mended and brought to its spectrum."""

from dataclasses import dataclass

from ...junctions.backend import Backend
from ...junctions.lattice import Box
from ..plan import Reader
from ..tiles import Block
from .filters import Filter
from .gaps import GapFinder, Gaps
from .grids import Resampling
from .loading import Loader


@dataclass(frozen=True)
class CoarseScale:
    load: Loader
    find_gaps: GapFinder
    filter: Filter

    def loaded(self, box: Box) -> Box:
        """The coarse voxels that `box` is made from."""
        return self.find_gaps.reach(self.filter.reach(box))

    def read(self, read: Reader, box: Box, backend: Backend) -> tuple[Block, Gaps | None]:
        measured = self.load(read, self.loaded(box), backend)
        mended = self.filter.reach(box)
        if gaps := self.find_gaps(measured, mended, backend):
            in_place = Resampling(self.filter.grid, self.filter.grid, lobes=1)
            gaps.mend(measured, mended, in_place, backend)
        return self.filter(measured.values, box, backend), gaps


@dataclass(frozen=True)
class FineScale:
    load: Loader
    from_coarse: Resampling
    filter: Filter

    def read(self, read: Reader, box: Box, gaps: Gaps | None, backend: Backend) -> Block:
        """`gaps` are those of a coarse box that holds this one."""
        measured = self.load(read, self.filter.reach(box), backend)
        if gaps is not None:
            gaps.mend(measured, measured.values.box, self.from_coarse, backend)
        return self.filter(measured.values, box, backend)
