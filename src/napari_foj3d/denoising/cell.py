"""The `cell` method: a coarse and a fine field of junctions, on data of a standard spectrum.

The survey gives the coarse scale, and `Calibration` adds the fine one. For each box, `CellPlan`
reads both scales, fits their fields, and has the `Mixer` make one volume of the two.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from numpy import inf

from ..core.boxes import (
    Block,
    Box,
    Shape,
    around,
    corner,
    grown,
    holds,
    shape_of,
    split,
    voxels_in,
    whole,
)
from ..core.source import Reader
from ..execution.operation import LONGEST_SIDE
from ..junctions.backend import Backend
from ..junctions.lattice import touching
from ..junctions.levels import Levels
from ..junctions.params import Params
from ..specimen.contrast import Contrast
from ..specimen.fiducials import NO_GOLD, Gold
from ..specimen.filters import FLAT, Filter, Spectrum
from ..specimen.grids import Grid, Grids, Resampling
from ..specimen.noise import UNSCALED, NoiseSample
from ..specimen.padding import Padding, read_padding
from ..specimen.sample import Sample, fine_boxes
from ..specimen.scales import CoarseScale, FineScale, Inpainting
from ..specimen.survey import Specimen
from .plan import Denoised, FieldPlan, Fitter, Plan


class CellConstants(NamedTuple):
    """Spectra and gains are by wavelength in Å; levels are in standard deviations of the cell.

    benchmarks/fit_cell.py fits them again, on simulated cells and slabs.
    """

    #: The spectrum that the fine scale is given: nearly white, as its noise is.
    fine_spectrum: dict[float, float]
    #: How strongly the fine scale's result is added to the coarse one's.
    fine_gains: dict[float, float]
    #: The shares of each scale's data that a `detail` of 1 mixes in. With less of the fine
    #: data, a denoised half map falls short of the raw halves' resolution.
    coarse_data: float
    fine_data: float
    #: What a coarse and a fine junction explain in noise, against the 20th percentile in the cell.
    #: A lower coarse one scores a trace higher, and leaves real ice rougher.
    coarse_noise: float
    fine_noise: float
    #: The level of ice, below which densities are compressed, and the width of that bend.
    ice: float
    bend: float
    #: The boundary map shows steps from this height, beside densities above a soft level.
    outlined_step: float
    outlined_density: float
    outlined_softness: float


CELL_CONSTANTS = CellConstants(
    fine_spectrum={inf: 0.1, 60: 1.0, 28: 0.71, 18: 0.11},
    fine_gains={inf: 0.1, 150: 0.14, 60: 0.9, 36: 1.6, 24: 0.8, 18: 0.2},
    coarse_data=0.25,
    fine_data=0.05,
    coarse_noise=0.36,
    fine_noise=1.4,
    ice=-0.29,
    bend=0.26,
    outlined_step=0.42,
    outlined_density=0.85,
    outlined_softness=0.3,
)

#: Without a specimen, the threshold is that of about the strongest junction that noise makes.
_ALL_NOISE = 6.0
#: A tile's halo is about 22 coarse voxels wide, so tiles should be this many long.
_EFFICIENT_SIDE = 110


#: The widths, in fine voxels, of the Gaussians that the whitening and the gains are made of.
_FINE_WIDTHS = 0, 0.6, 1, 1.7
_GAIN_WIDTHS = 0.6, 0.8, 1.1
#: The fine scale is fitted in this share of the specimen, the densest. More gains little.
FINE_SHARE = 0.33
#: Reading a voxel onto both grids takes this share of the time that denoising it does.
_READING_SHARE = 0.25


@dataclass(frozen=True)
class Calibration:
    """What the method measures once on a tomogram, beyond the survey. No setting changes it."""

    specimen: Specimen
    constants: CellConstants
    coarse_sample: NoiseSample
    fine: FineScale
    fine_sample: NoiseSample
    fine_gains: Filter
    least_density: float  # pooled, from which the fine scale is fitted

    @classmethod
    def of(
        cls,
        specimen: Specimen,
        read: Reader,
        backend: Backend,
        constants: CellConstants = CELL_CONSTANTS,
    ) -> Self:
        grids = specimen.grids
        coarse = replace(specimen.sample, backend=backend)
        load = specimen.load_fine
        boxes, masks = fine_boxes(coarse, grids.fine)
        blocks = backend.in_threads(lambda box: load(read, box, backend).values.values, boxes)
        fine = Sample.of(grids.fine, boxes, blocks, backend).counting(masks).centred()
        wanted = Spectrum.through(constants.fine_spectrum)
        whiten = Filter.between(grids.fine, fine.spectrum(), wanted, _FINE_WIDTHS)
        gains = Spectrum.through(constants.fine_gains)
        squares = coarse.mapped(lambda block, _: np.square(block.clip(0)))
        pooled = squares.filtered(density_pooling(coarse.grid))
        return cls(
            specimen,
            constants,
            coarse.for_fits(),
            FineScale(load, Resampling(grids.coarse, grids.fine, lobes=2), whiten),
            fine.mapped(np.multiply).filtered(whiten).for_fits(),
            Filter.between(grids.fine, FLAT, gains, _GAIN_WIDTHS),
            float(np.quantile(pooled.blocks[pooled.masks][::5], 1 - FINE_SHARE)),
        )


class Prepared(NamedTuple):
    """The data of both scales, ready to be fitted. No setting changes them."""

    coarse: Block
    inpainting: Inpainting | None
    fine: Block


@dataclass(frozen=True)
class CellPlan(Plan):
    shape: Shape
    params: Params
    coarse_scale: CoarseScale
    fine_scale: FineScale
    coarse_field: "CoarseField"
    fine_field: "FineField"
    mixer: "Mixer"

    @classmethod
    def of(cls, calibration: Calibration, params: Params, backend: Backend) -> Self:
        specimen = calibration.specimen
        grids = specimen.grids
        constants = calibration.constants
        presence = specimen.contrast.presence
        coarse = params.replace(method="tuned", detail=0)
        fine = lightened(coarse)
        coarse_noise, fine_noise = (
            noise**presence * _ALL_NOISE ** (1 - presence)
            for noise in (constants.coarse_noise, constants.fine_noise)
        )
        coarse_levels = Levels.measure(
            *calibration.coarse_sample.fits(coarse, backend), coarse_noise
        )
        fine_levels = Levels.measure(*calibration.fine_sample.fits(fine, backend), fine_noise)
        coarse_field = CoarseField(
            FieldPlan(grids.coarse.shape, coarse, UNSCALED, coarse_levels),
            params.detail * constants.coarse_data,
        )
        fine_field = FineField(
            FieldPlan(grids.fine.shape, fine, UNSCALED, fine_levels),
            params.detail * constants.fine_data,
            calibration.fine_gains,
            grids.coarse,
            calibration.least_density,
        )
        load = specimen.coarse.load
        mixer = Mixer(
            grids,
            constants,
            specimen.spread,
            load.centre,
            specimen.unit,
            specimen.contrast,
            load.known,
        )
        scales = specimen.coarse, calibration.fine
        return cls(grids.native.shape, params, *scales, coarse_field, fine_field, mixer)

    def erasing(self, gold: Gold) -> Self:
        """With the rays of this gold taken away, and each fiducial drawn as a plain ball."""
        coarse_scale = replace(self.coarse_scale, gold=gold)
        return replace(self, coarse_scale=coarse_scale, mixer=replace(self.mixer, gold=gold))

    @property
    def efficient_side(self) -> int:
        grids = self.mixer.grids
        ratio = max(np.divide(grids.coarse.spacing, grids.native.spacing))
        return min(round(_EFFICIENT_SIDE * ratio), LONGEST_SIDE)

    def fine_needed(self, box: Box) -> Box:
        """The fine data that `box` is made from."""
        return self.fine_field.needed(self.mixer.fine_needed(box))

    def coarse_needed(self, box: Box) -> Box:
        """The coarse data that `box` is made from."""
        return around(
            self.coarse_field.plan.covered(self.mixer.coarse_needed(box)),
            self.fine_field.coarse_needed(self.mixer.fine_needed(box)),
        )

    def with_halo(self, box: Box) -> Box:
        return self.coarse_scale.load.with_halo(self.coarse_scale.loaded(self.coarse_needed(box)))

    def patches(self, box: Box) -> int:
        coarse = self.coarse_field.plan.patches(self.mixer.coarse_needed(box))
        return coarse + self.fine_field.plan.patches(self.mixer.fine_needed(box)) // 2

    def work(self, box: Box) -> float:
        fitted = voxels_in(self.fine_needed(box)) * np.prod(
            np.divide(self.mixer.grids.fine.spacing, self.mixer.grids.native.spacing)
        )
        return (1 - _READING_SHARE) * fitted + _READING_SHARE * voxels_in(self.with_halo(box))

    def memory(self, box: Box) -> int:
        coarse = voxels_in(self.coarse_scale.loaded(self.coarse_needed(box)))
        fine = voxels_in(self.fine_scale.filter.with_halo(self.fine_needed(box)))
        chunks = self.coarse_scale.load.memory(self.coarse_scale.loaded(self.coarse_needed(box)))
        return 24 * coarse + 16 * fine + 8 * voxels_in(box) + chunks + 400 * self.patches(box)

    def denoise(self, read: Reader, box: Box, backend: Backend) -> Denoised:
        return self.finish(read, self.prepare(read, box, backend), box, backend)

    def sketch(self, read: Reader, box: Box, backend: Backend) -> Denoised:
        """A quick, rough picture: the coarse scale, fitted lightly as if nothing lay around it."""
        area = grown(self.mixer.coarse_needed(box), 1, self.mixer.grids.coarse.shape)
        field = self.coarse_field
        local = whole(shape_of(area))
        loaded = self.coarse_scale.load(read, area, backend).values.values
        data = Block(local, backend.convolve(loaded, self.coarse_scale.filter.terms, local))
        light = replace(field.plan, shape=shape_of(area), params=lightened(field.plan.params))
        density, steps = replace(field, plan=light)(data, local, backend, FieldPlan.fit)
        coarse = density._replace(box=area), steps._replace(box=area)
        return self.mixer(read, None, coarse, None, box, backend)

    def is_prepared(self, data: Prepared, box: Box) -> bool:
        has_coarse = holds(data.coarse.box, self.coarse_needed(box))
        return has_coarse and holds(data.fine.box, self.fine_needed(box))

    def prepare(self, read: Reader, box: Box, backend: Backend) -> Prepared:
        coarse, inpainting = self.coarse_scale.read(read, self.coarse_needed(box), backend)
        fine = self.fine_scale.read(read, self.fine_needed(box), inpainting, backend)
        return Prepared(coarse, inpainting, fine)

    def finish(
        self, read: Reader, data: Prepared, box: Box, backend: Backend, fit: Fitter = FieldPlan.fit
    ) -> Denoised:
        """Fit and mix. The input is read again only for its padding."""
        coarse = self.coarse_field(data.coarse, self.mixer.coarse_needed(box), backend, fit)
        fine = self.fine_field(data.fine, data.coarse, self.mixer.fine_needed(box), backend, fit)
        return self.mixer(read, data.inpainting, coarse, fine, box, backend)


# The field of junctions at each scale, with a share of its data


#: The Gaussian, in coarse voxels, under which density is pooled to choose the fine patches.
_POOLING_WIDTH = 1.5
#: The fine junctions are drawn in slabs of about this many voxels, whose memory is used again.
_SLAB_VOXELS = 6_000_000


def lightened(params: Params) -> Params:
    """The fine field's settings, given the coarse one's: a wider stride, and fewer steps."""
    return params.replace(
        stride=min(math.ceil(1.5 * params.stride), params.patch_size),
        refine_iterations=math.ceil(2 * params.refine_iterations / 3),
        lambda_boundary=0,
        lambda_color=0,
    )


def density_pooling(coarse_grid: Grid) -> Filter:
    """Takes the mean nearby of the squares of the data that are denser than the cell's mean."""
    return Filter.gaussians(coarse_grid, [_POOLING_WIDTH])


@dataclass(frozen=True)
class CoarseField:
    """Finds whole particles and membranes, and gives the boundary map."""

    plan: FieldPlan
    data_share: float

    def __call__(self, data: Block, box: Box, backend: Backend, fit: Fitter) -> tuple[Block, Block]:
        """The density over `box`, and the steps across the junctions' planes."""
        fits = fit(self.plan, data, box, self.plan.origins(box), backend)
        density, steps = self.plan.field.average(fits, box, backend)
        density = density + np.float32(self.data_share) * (data.over(box) - density)
        return Block(box, density), Block(box, steps)


@dataclass(frozen=True)
class FineField:
    """Finds leaflets and the parts of particles. It is fitted only where there is density."""

    plan: FieldPlan
    data_share: float
    gains: Filter  # what is added to the coarse scale, by frequency
    coarse_grid: Grid
    least_density: float  # under `density_pooling`, at the middle of a patch

    def needed(self, box: Box) -> Box:
        """The fine data that `box` is made from."""
        return self.plan.covered(self.gains.with_halo(box))

    def coarse_needed(self, box: Box) -> Box:
        """The coarse data that choose the patches of `box`."""
        return density_pooling(self.coarse_grid).with_halo(self._middles(box))

    def __call__(
        self, data: Block, coarse: Block, box: Box, backend: Backend, fit: Fitter
    ) -> Block:
        plan = self.plan
        area = self.gains.with_halo(box)
        fits = fit(plan, data, area, self.dense_patches(coarse, box, backend), backend)
        field = plan.field
        contrasts = field.shrunk_values(fits) - fits.means[:, None]
        is_kept = contrasts.any(axis=(1, 2))
        fits = fits[is_kept]
        contrasts = contrasts[is_kept]

        # All other patches count as flat, so the weights' sum is that of the whole lattice.
        by_z, by_y, by_x = (1 / sums for sums in plan.lattice.sums(field.model.windows(), area))
        by_yx = reduce(np.multiply.outer, (by_y, by_x))
        result = Block(area, np.empty(shape_of(area), np.float32))
        for slab in split(area, (max(_SLAB_VOXELS // by_yx.size, 16), *by_yx.shape)):
            near = touching(fits.origins, field.model.shape, slab)
            moved = fits[near].moved(-corner(slab))
            sums = backend.superpose(moved, contrasts[near], field.model, shape_of(slab))

            def add_up(z: int, slab: Box = slab, sums: np.ndarray = sums) -> None:
                section = result.over(slab)[z]
                np.multiply(sums[z], by_yx, out=section)
                section *= by_z[slab[0].start - area[0].start + z]
                section += np.float32(self.data_share) * data.over(slab)[z]

            backend.in_threads(add_up, range(len(sums)))
        return self.gains(result, box, backend)

    def dense_patches(self, coarse: Block, box: Box, backend: Backend) -> np.ndarray:
        """The origins of the patches that are fitted to make `box`."""
        origins = self.plan.origins(self.gains.with_halo(box))
        squares = Block(coarse.box, np.square(coarse.values.clip(0)))
        density = density_pooling(self.coarse_grid)(squares, self._middles(box), backend)
        under = self._under_middle(origins) - corner(density.box)
        return origins[density.values[*under.T] >= self.least_density]

    def _middles(self, box: Box) -> Box:
        """The coarse voxels under the middles of the patches that make `box`."""
        covered = self.needed(box)
        last = corner(covered) + shape_of(covered) - self.plan.lattice.patch
        start, end = self._under_middle(np.array([corner(covered), last]))
        return tuple(map(slice, start.tolist(), (end + 1).tolist()))

    def _under_middle(self, origins: np.ndarray) -> np.ndarray:
        middles = (origins + np.divide(self.plan.lattice.patch, 2)) * self.gains.grid.spacing
        voxels = (middles / self.coarse_grid.spacing).astype(int)
        return np.minimum(voxels, np.subtract(self.coarse_grid.shape, 1))


# Mixing the two scales


#: A thread mixes this many voxels at a time, which stay in its cache.
_CHUNK = (32, 32, 512)
#: A gold fiducial is drawn this dense, in standard deviations of the cell.
_FIDUCIAL_DENSITY = 6.0


@dataclass(frozen=True)
class Mixer:
    grids: Grids
    constants: CellConstants
    spread: float  # the standard deviation of the coarse data in the specimen
    centre: float  # the input's value for a density of zero
    unit: float  # the input's units for one of the density's
    contrast: Contrast
    padding: Padding | None
    gold: Gold = NO_GOLD

    def fine_needed(self, box: Box) -> Box:
        return self._fine_to_native.with_halo(box)

    def coarse_needed(self, box: Box) -> Box:
        under_fine = self._coarse_to_fine.with_halo(self.fine_needed(box))
        return around(under_fine, self._coarse_to_native.with_halo(box))

    def __call__(
        self,
        read: Reader,
        inpainting: Inpainting | None,
        coarse: tuple[Block, Block],
        fine: Block | None,
        box: Box,
        backend: Backend,
    ) -> Denoised:
        """`coarse` is the density and the steps, over one box; `fine` is added to that density."""
        density, steps = coarse
        outlines = Block(steps.box, self._outlines(density.values, steps.values))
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
            if inpainting is not None and inpainting.cover is not None:
                shape = self.grids.native.shape
                padding, its_values = read_padding(read, chunk, shape, self.padding)
                denoised.over(chunk)[padding] = its_values
                boundaries.over(chunk)[padding] = 0

        backend.in_threads(mix, split(box, _CHUNK))
        for fiducial, part, ball in self.gold.balls(box, self.grids.native):
            height = fiducial.sign * _FIDUCIAL_DENSITY * self.spread * abs(self.unit)
            denoised.over(part)[...] += ball * (self.centre + height - denoised.over(part))
        return Denoised(box, denoised.values[None], boundaries.values)

    def _above_ice(self, density: np.ndarray) -> np.ndarray:
        """Nothing in a cell is lighter than ice, so what seems to be is mostly noise.

        This is a soft maximum of the density and the ice, as far as the specimen and its sign are
        sure. It works in place, and keeps 0 at 0.
        """
        ice = self.constants.ice * self.spread
        bend = self.constants.bend * self.spread
        distance = np.square(density - ice)
        distance += bend**2
        np.sqrt(distance, out=distance)
        distance -= math.hypot(ice, bend)
        floor = self.contrast.presence * abs(self.contrast.lean)
        distance *= floor / 2
        density *= 1 - floor / 2
        density += distance
        return density

    def _outlines(self, density: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The steps that lie at the edge of something dense; 1 is a line of half strength."""
        level = self.constants.outlined_density * self.spread
        softness = self.constants.outlined_softness * self.spread
        is_dense = 0.5 + 0.5 * np.tanh((density + steps - level) / softness)
        return (
            self.contrast.presence * is_dense * steps / (self.constants.outlined_step * self.spread)
        )

    @property
    def _coarse_to_fine(self) -> Resampling:
        return Resampling(self.grids.coarse, self.grids.fine, lobes=3)

    @property
    def _coarse_to_native(self) -> Resampling:
        return Resampling(self.grids.coarse, self.grids.native, lobes=2)

    @property
    def _fine_to_native(self) -> Resampling:
        return Resampling(self.grids.fine, self.grids.native, lobes=3)
