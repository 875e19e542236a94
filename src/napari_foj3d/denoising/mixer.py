"""Making one volume and one boundary map of a cell's two scales."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.boxes import Block, Box, around, shape_of, split, with_whole_rows
from ..core.source import Reader
from ..junctions.backend import Backend
from ..junctions.bounds import Bounds
from ..specimen.contrast import Contrast
from ..specimen.fiducials import NO_GOLD, Gold
from ..specimen.grids import Grids, Resampling
from ..specimen.padding import Padding, read_padding
from .plan import Denoised

#: A thread takes the fine scale in parts of this shape, in that scale's voxels. Long rows are read
#: faster, and fill the lanes with blocks.
_PART = 92, 92, 704
_PARTS_AT_ONCE = 4
#: It mixes this many voxels at a time, which is enough to make Python's share small.
_CHUNK = (48, 92, 704)
#: A gold fiducial is drawn this dense, in standard deviations of the cell.
_FIDUCIAL_DENSITY = 6.0
#: The boundary map shows steps from this height, beside densities above a soft level.
#: benchmarks/fit_cell_settings.py fits them again.
OUTLINED_STEP = 0.48
OUTLINED_DENSITY = 0.85
OUTLINED_SOFTNESS = 0.3


@dataclass(frozen=True)
class Mixer:
    grids: Grids
    bounds: Bounds
    centre: float  # the input's value for a density of zero
    unit: float  # the input's units for one of the density's
    contrast: Contrast
    padding: Padding | None
    gold: Gold = NO_GOLD
    draws_boundaries: bool = True  # or else their map is left empty

    def fine_needed(self, box: Box) -> Box:
        return self._fine_to_native.with_halo(box)

    def coarse_needed(self, box: Box) -> Box:
        under_fine = self._coarse_to_fine.with_halo(self.fine_needed(box))
        return around(under_fine, self._coarse_to_native.with_halo(box))

    @property
    def fine_voxels_at_once(self) -> int:
        return _PARTS_AT_ONCE * math.prod(_PART)

    def pieces(self, box: Box, threads: int = _PARTS_AT_ONCE) -> list[Box]:
        """Each has whole rows, and a part for every thread."""
        depth, height, width = self._part(box)
        abreast = math.ceil(shape_of(box)[2] / width)
        rows = math.ceil(min(threads, _PARTS_AT_ONCE) / abreast)
        return split(box, (depth, rows * height, abreast * width))

    def __call__(
        self,
        density: Block,
        steps: Block,
        fine: Callable[[Box], np.ndarray] | None,
        box: Box,
        backend: Backend,
    ) -> Denoised:
        """From the coarse density and the junctions' steps; `fine` gives any box of that scale."""
        denoised = Block(box, backend.zeros(shape_of(box)))
        if self.draws_boundaries:
            boundaries = Block(box, backend.zeros(shape_of(box)))
            under = self._coarse_to_native.with_halo(box)
            outlines = Block(under, self._outlines(density.over(under), steps.over(under), backend))
        else:
            boundaries, outlines = Block(box, np.zeros(shape_of(box), np.float32)), None

        units = float(self.unit), float(self.centre)

        def mix(part: Box) -> None:
            detail = fine and Block(self.fine_needed(part), fine(self.fine_needed(part)))
            for chunk in backend.parts(part, with_whole_rows(_CHUNK, part)):
                area = self.fine_needed(chunk)
                total = self._coarse_to_fine(density, area, backend)
                added = detail.over(area) if detail else None
                if self.grids.fine == self.grids.native:
                    backend.mix(total, added, self.bounds, units, denoised.over(chunk))
                else:
                    mixed = backend.arrays.empty_like(total)
                    backend.mix(total, added, self.bounds, units, mixed)
                    denoised.over(chunk)[...] = self._fine_to_native(
                        Block(area, mixed), chunk, backend
                    )
                if outlines is not None:
                    lines = self._coarse_to_native(outlines, chunk, backend).clip(0)
                    lines *= lines * lines  # faint lines fade, and strong ones near 1
                    backend.arrays.divide(lines, lines + 1, out=boundaries.over(chunk))

        backend.in_parts(mix, box, self._part(box), _PARTS_AT_ONCE)
        denoised = Block(box, backend.to_host(denoised.values))
        if outlines is not None:
            boundaries = Block(box, backend.to_host(boundaries.values))
        for fiducial, part, ball in self.gold.balls(box, self.grids.native):
            height = fiducial.sign * _FIDUCIAL_DENSITY * abs(self.unit)
            denoised.over(part)[...] += ball * (self.centre + height - denoised.over(part))
        return Denoised(box, denoised.values[None], boundaries.values)

    def put_padding_back(self, read: Reader, tile: Denoised, backend: Backend) -> None:
        denoised, boundaries = Block(tile.box, tile.denoised[0]), Block(tile.box, tile.boundaries)

        def put_back(part: Box) -> None:
            padding, its_values = read_padding(read, part, self.grids.native.shape, self.padding)
            denoised.over(part)[padding] = its_values
            boundaries.over(part)[padding] = 0

        backend.in_threads(put_back, split(tile.box, (32, 32, 512)))

    def _part(self, box: Box) -> np.ndarray:
        ratios = np.divide(self.grids.fine.spacing, self.grids.native.spacing)
        return with_whole_rows((ratios * _PART).astype(int), box)

    def _outlines(self, density: np.ndarray, steps: np.ndarray, backend: Backend) -> np.ndarray:
        """The steps that lie at the edge of something dense; 1 is a line of half strength."""
        height = (density + steps - OUTLINED_DENSITY) / OUTLINED_SOFTNESS
        is_dense = 0.5 + 0.5 * backend.arrays.tanh(height)
        return float(self.contrast.presence) * is_dense * steps / OUTLINED_STEP

    @property
    def _coarse_to_fine(self) -> Resampling:
        return Resampling(self.grids.coarse, self.grids.fine, lobes=3)

    @property
    def _coarse_to_native(self) -> Resampling:
        return Resampling(self.grids.coarse, self.grids.native, lobes=2)

    @property
    def _fine_to_native(self) -> Resampling:
        return Resampling(self.grids.fine, self.grids.native, lobes=3)
