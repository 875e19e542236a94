"""What the `cell` method measures once: spectra, the sign of density, and gold beads."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from ...junctions.backend import Backend
from ...junctions.lattice import shape_of, whole
from ..plan import Reader
from ..source import Source
from ..survey import Survey
from ..tiles import Block
from .evidence import Evidence, busy_parts
from .fields import density_pooling
from .filters import FLAT, Filter, Spectrum
from .gaps import GapFinder
from .grids import Grid, Grids, Resampling
from .loading import Loader, Measured
from .sample import Sample, coarse_boxes, fine_boxes
from .scales import CoarseScale, FineScale
from .tuning import TUNING, Tuning

#: The widths, in voxels of their grids, of the Gaussians that each filter is made of.
_COARSE_WIDTHS = 0, 0.6, 1, 1.7, 2.8, 4.5
_FINE_WIDTHS = 0, 0.6, 1, 1.7
_GAIN_WIDTHS = 0.6, 0.8, 1.1
#: A bead's rays are kept out of the measurements for this many coarse voxels around its hole.
_RAYS = 8
#: The fine scale is fitted in this share of the specimen, the densest. More gains little.
FINE_SHARE = 0.33
#: Where there is no specimen, there is no CTF to undo either.
_NOISE_SPECTRUM = Spectrum.through({np.inf: 0.5})
NO_SPECIMEN = (
    "no specimen stands out from the noise, so the cell preset leaves the contrast low; "
    "a small crop may hold too little to tell, so try the whole tomogram"
)


@dataclass(frozen=True)
class CellSurvey:
    """Each scale, ready to read any box, and a sample of its data. In both, density is positive."""

    grids: Grids
    tuning: Tuning
    evidence: Evidence
    coarse: CoarseScale
    coarse_sample: Survey
    fine: FineScale
    fine_sample: Survey
    fine_gains: Filter
    unit: float  # the input's units for one of the result's
    spread: float  # the standard deviation of the coarse data inside the specimen
    least_density: float  # pooled, from which the fine scale is fitted

    @classmethod
    def of(cls, source: Source, survey: Survey, backend: Backend, tuning: Tuning = TUNING) -> Self:
        """Warns if it finds no specimen."""
        grids = Grids.of(source)
        centre = survey.scaling.centre.item()
        span = survey.scaling.span.item()
        load = Loader(Resampling(grids.native, grids.coarse, lobes=3), centre, span, survey.padding)
        sample, find_gaps = _mended_sample(source, load, grids, backend)
        sample, spectrum, evidence = _find_specimen(sample)
        if not evidence.has_specimen:
            warnings.warn(NO_SPECIMEN, stacklevel=2)

        standard = Spectrum.through(tuning.coarse_spectrum)
        wanted = standard if evidence.has_specimen else _NOISE_SPECTRUM
        standardise = Filter.between(grids.coarse, spectrum, wanted, _COARSE_WIDTHS)
        load = replace(load, centre=centre + sample.mean() * span, span=evidence.sign * span)
        sample = sample.centred(gain=evidence.sign).filtered(standardise)

        fine, fine_sample = _fine_scale(source.read, load, sample, grids, tuning, backend)
        fine_gains = Spectrum.through(tuning.fine_gains)
        return cls(
            grids,
            tuning,
            evidence,
            CoarseScale(load, find_gaps, standardise),
            sample.survey(),
            fine,
            fine_sample.survey(),
            Filter.between(grids.fine, FLAT, fine_gains, _GAIN_WIDTHS),
            unit=load.span * spectrum.usual() / standard.usual(),
            spread=math.sqrt(sample.mean(power=2)) or 1.0,
            least_density=_least_density(sample),
        )


def _mended_sample(
    source: Source, load: Loader, grids: Grids, backend: Backend
) -> tuple[Sample, GapFinder]:
    """The coarse sample with its gaps filled in and masked, and what finds such gaps."""
    boxes = coarse_boxes(grids, source.surveyed)
    parts = backend.in_threads(lambda box: _alone(load(source.read, box, backend)), boxes)
    find_gaps = GapFinder.of(Grid(shape_of(boxes[0]), grids.coarse.spacing), parts, backend)
    usable = np.array(backend.in_threads(lambda part: _mend(part, find_gaps, backend), parts))
    sample = Sample.of(grids.coarse, boxes, [part.values.values for part in parts], backend)
    return sample.counting(usable), replace(find_gaps, grid=grids.coarse)


def _find_specimen(sample: Sample) -> tuple[Sample, Spectrum, Evidence]:
    """The sample with only its specimen counted, that part's spectrum, and how sure it is."""
    overall = sample.spectrum()
    white = sample.centred().weighted(overall, power=-1)
    white = white.counting(busy_parts(white))
    return sample.counting(white.masks), overall.times(white.spectrum()), Evidence.of(white)


def _fine_scale(
    read: Reader,
    coarse_load: Loader,
    coarse: Sample,
    grids: Grids,
    tuning: Tuning,
    backend: Backend,
) -> tuple[FineScale, Sample]:
    load = replace(coarse_load, resampling=Resampling(grids.native, grids.fine, lobes=4))
    boxes, masks = fine_boxes(coarse, grids.fine)
    blocks = backend.in_threads(lambda box: load(read, box, backend).values.values, boxes)
    sample = Sample.of(grids.fine, boxes, blocks, backend).counting(masks).centred()
    wanted = Spectrum.through(tuning.fine_spectrum)
    whiten = Filter.between(grids.fine, sample.spectrum(), wanted, _FINE_WIDTHS)
    scale = FineScale(load, Resampling(grids.coarse, grids.fine, lobes=2), whiten)
    return scale, sample.mapped(np.multiply).filtered(whiten)


def _least_density(coarse: Sample) -> float:
    squares = coarse.mapped(lambda block, _: np.square(block.clip(0)))
    pooled = squares.filtered(density_pooling(coarse.grid))
    return float(np.quantile(pooled.blocks[pooled.masks][::5], 1 - FINE_SHARE))


def _alone(measured: Measured) -> Measured:
    """A part of the volume as a small volume of its own."""
    values, cover = measured
    box = whole(values.values.shape)
    return Measured(Block(box, values.values), cover and Block(box, cover.values))


def _mend(measured: Measured, find_gaps: GapFinder, backend: Backend) -> np.ndarray:
    """Fill a block's gaps in place, and say where it is fit to measure on."""
    values, cover = measured
    usable = np.ones(values.values.shape, bool) if cover is None else cover.values > 0.9
    if gaps := find_gaps(measured, values.box, backend):
        usable &= ~ndimage.maximum_filter(gaps.holes.values > 0.5, 2 * _RAYS + 1)
        gaps.mend(measured, values.box, Resampling(find_gaps.grid, find_gaps.grid, 1), backend)
    return usable
