"""One volume and one boundary map from the two scales, on the input's grid and in its units."""

import math
from dataclasses import dataclass

import numpy as np

from ...junctions.backend import Backend
from ...junctions.lattice import Box, around, shape_of
from ..padding import Padding
from ..plan import Reader
from ..tiles import Block, Tile, split
from .gaps import Gaps
from .grids import Grids, Resampling
from .loading import read_padding
from .tuning import Tuning

#: A thread mixes this many voxels at a time, which stay in its cache.
_CHUNK = (32, 32, 512)
#: A gold bead is drawn this dense, in standard deviations of the cell.
_BEAD_DENSITY = 6.0


@dataclass(frozen=True)
class Mixer:
    grids: Grids
    tuning: Tuning
    spread: float  # the standard deviation of the coarse data in the specimen
    centre: float  # the input's value for a density of zero
    unit: float  # the input's units for one of the density's
    has_specimen: bool
    padding: Padding | None

    def fine_needed(self, box: Box) -> Box:
        return self._fine_to_native.reach(box)

    def coarse_needed(self, box: Box) -> Box:
        under_fine = self._coarse_to_fine.reach(self.fine_needed(box))
        return around(under_fine, self._coarse_to_native.reach(box))

    def __call__(
        self,
        read: Reader,
        gaps: Gaps | None,
        coarse: tuple[Block, Block],
        fine: Block | None,
        box: Box,
        backend: Backend,
    ) -> Tile:
        """`coarse` is the density and the steps, over one box; `fine` is added to that density."""
        density, steps = coarse
        outlines = Block(steps.box, self._outlines(density.values, steps.values))
        if gaps is not None:
            holes = gaps.holes.over(density.box)
            beads = np.tanh(np.square(holes * gaps.beads.over(density.box).clip(0)))
            density = Block(density.box, density.values + _BEAD_DENSITY * self.spread * beads)
        denoised, boundaries = (Block(box, np.empty(shape_of(box), np.float32)) for _ in range(2))

        def mix(chunk: Box) -> None:
            area = self.fine_needed(chunk)
            total = self._coarse_to_fine(density, area) + (0 if fine is None else fine.over(area))
            values = self._fine_to_native(Block(area, self._above_ice(total)), chunk)
            values *= np.float32(self.unit)
            np.add(values, np.float32(self.centre), out=denoised.over(chunk))
            lines = self._coarse_to_native(outlines, chunk).clip(0)
            lines *= lines * lines  # faint lines fade, and strong ones near 1
            np.divide(lines, lines + 1, out=boundaries.over(chunk))
            if gaps is not None and gaps.cover is not None:
                shape = self.grids.native.shape
                padding, its_values = read_padding(read, chunk, shape, self.padding)
                denoised.over(chunk)[padding] = its_values
                boundaries.over(chunk)[padding] = 0

        backend.in_threads(mix, split(box, _CHUNK))
        return Tile(box, denoised.values[None], boundaries.values)

    def _above_ice(self, density: np.ndarray) -> np.ndarray:
        """Nothing in a cell is lighter than ice, so what seems to be is mostly noise.

        This is a soft maximum of the density and the ice, in place, which keeps 0 at 0.
        """
        if self.has_specimen:
            ice = self.tuning.ice * self.spread
            bend = self.tuning.bend * self.spread
            distance = np.square(density - ice)
            distance += bend**2
            density += np.sqrt(distance, out=distance)
            density -= math.hypot(ice, bend)
            density *= 0.5
        return density

    def _outlines(self, density: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The steps that lie at the edge of something dense; 1 is a line of half strength."""
        level = self.tuning.outlined_density * self.spread
        softness = self.tuning.outlined_softness * self.spread
        is_dense = 0.5 + 0.5 * np.tanh((density + steps - level) / softness)
        return is_dense * steps / (self.tuning.outlined_step * self.spread)

    @property
    def _coarse_to_fine(self) -> Resampling:
        return Resampling(self.grids.coarse, self.grids.fine, lobes=3)

    @property
    def _coarse_to_native(self) -> Resampling:
        return Resampling(self.grids.coarse, self.grids.native, lobes=2)

    @property
    def _fine_to_native(self) -> Resampling:
        return Resampling(self.grids.fine, self.grids.native, lobes=3)
