"""The one survey of a volume, which all jobs share. It reads only a sample.

Any volume has its noise and its padding. A tomogram, whose voxel size is known, also has a
specimen: a spectrum, a sign of its contrast, and a threshold for its fiducials.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from ..core.boxes import Block, shape_of, whole
from ..core.source import Source
from ..junctions.backend import Backend
from .filters import Filter, Spectrum
from .grids import Grid, Grids, Resampling
from .loading import CoarseScale, Inpainter, Loader, Measured
from .noise import NoiseSample
from .sample import Sample, coarse_boxes

#: The spectrum that the coarse scale is given, by wavelength in Å: that of a cell without a CTF,
#: less its noise. It is level beyond 600 Å: more scores higher on simulations, and makes real
#: cells cloudy. benchmarks/fit_cell.py fits it again.
STANDARD_SPECTRUM: dict[float, float] = {
    600: 7.5,
    300: 5.4,
    150: 3.1,
    90: 1.8,
    60: 1.0,
    40: 0.5,
    28: 0.1,
}
#: The widths, in coarse voxels, of the Gaussians that the filter is made of.
_COARSE_WIDTHS = 0, 0.6, 1, 1.7, 2.8, 4.5
#: A fiducial's rays are kept out of the measurements for this many coarse voxels around its hole.
_RAYS = 8
#: Where there is no specimen, there is no CTF to undo either.
_NOISE_SPECTRUM = Spectrum.through({np.inf: 0.5})


class Survey:
    """Each part is measured when it is first asked for, and then kept."""

    def __init__(self, source: Source, backend: Backend) -> None:
        self.source = source
        self.noise = NoiseSample.of(source, backend)
        self._specimen: Specimen | None = None

    def specimen(self, backend: Backend) -> "Specimen":
        if self._specimen is None:
            self._specimen = Specimen.of(self.source, self.noise, backend)
        return self._specimen


@dataclass(frozen=True)
class Specimen:
    """A tomogram's coarse scale, which has the standard spectrum and positive density."""

    grids: Grids
    polarity: "Polarity"
    coarse: CoarseScale  # which reads any box of it
    sample: Sample  # of its blocks, with only the specimen counted
    unit: float  # the input's units for one of the scale's
    spread: float  # its standard deviation inside the specimen

    @classmethod
    def of(cls, source: Source, noise: NoiseSample, backend: Backend) -> Self:
        grids = Grids.of(source)
        centre = noise.scaling.centre.item()
        span = noise.scaling.span.item()
        load = Loader(Resampling(grids.native, grids.coarse, lobes=3), centre, span, noise.padding)
        sample, inpainter = _inpainted_sample(source, load, grids, backend)
        sample, spectrum, polarity = _find_specimen(sample)
        standard = Spectrum.through(STANDARD_SPECTRUM)
        wanted = standard if polarity.has_specimen else _NOISE_SPECTRUM
        standardise = Filter.between(grids.coarse, spectrum, wanted, _COARSE_WIDTHS)
        load = replace(load, centre=centre + sample.mean() * span, span=polarity.sign * span)
        sample = sample.centred(gain=polarity.sign).filtered(standardise)
        return cls(
            grids,
            polarity,
            CoarseScale(load, inpainter, standardise),
            sample,
            unit=load.span * spectrum.usual() / standard.usual(),
            spread=math.sqrt(sample.mean(power=2)) or 1.0,
        )

    @property
    def load_fine(self) -> Loader:
        """Reads onto the fine grid, with the coarse scale's level and sign."""
        onto_fine = Resampling(self.grids.native, self.grids.fine, lobes=4)
        return replace(self.coarse.load, resampling=onto_fine)


def _inpainted_sample(
    source: Source, load: Loader, grids: Grids, backend: Backend
) -> tuple[Sample, Inpainter]:
    """The coarse sample, with fiducials and padding inpainted and masked; and its inpainter."""
    boxes = coarse_boxes(grids, source.surveyed)
    parts = backend.in_threads(lambda box: _alone(load(source.read, box, backend)), boxes)
    inpainter = Inpainter.of(Grid(shape_of(boxes[0]), grids.coarse.spacing), parts, backend)
    usable = np.array(backend.in_threads(lambda part: _inpaint(part, inpainter, backend), parts))
    sample = Sample.of(grids.coarse, boxes, [part.values.values for part in parts], backend)
    return sample.counting(usable), replace(inpainter, grid=grids.coarse)


def _find_specimen(sample: Sample) -> tuple[Sample, Spectrum, "Polarity"]:
    """The sample with only its specimen counted, that part's spectrum, and how sure it is."""
    overall = sample.spectrum()
    white = sample.centred().weighted(overall, power=-1)
    white = white.counting(busy_parts(white))
    return sample.counting(white.masks), overall.times(white.spectrum()), Polarity.of(white)


def _alone(measured: Measured) -> Measured:
    """A part of the volume as a small volume of its own."""
    values, cover = measured
    box = whole(values.values.shape)
    return Measured(Block(box, values.values), cover and Block(box, cover.values))


def _inpaint(measured: Measured, inpainter: Inpainter, backend: Backend) -> np.ndarray:
    """Inpaint a block in place, and say where it is fit to measure on."""
    values, cover = measured
    usable = np.ones(values.values.shape, bool) if cover is None else cover.values > 0.9
    if inpainting := inpainter(measured, values.box, backend):
        usable &= ~ndimage.maximum_filter(inpainting.holes.values > 0.5, 2 * _RAYS + 1)
        inpainting.apply(
            measured, values.box, Resampling(inpainter.grid, inpainter.grid, 1), backend
        )
    return usable


# Where the specimen lies and which sign it has, from whitened blocks


#: The frequencies of whole particles, and those of their parts and their edges.
_BROAD = Spectrum.through({np.inf: 0.0, 800: 0.7, 450: 1.0, 300: 0.6, 180: 0.1, 120: 0.0})
_SHARP = Spectrum.through({np.inf: 0.0, 500: 0.2, 250: 1.0, 150: 0.9, 80: 0.6, 40: 0.3})
#: The frequencies at which a cell stands highest above empty ice.
_BUSY = Spectrum.through({np.inf: 0.0, 600: 0.3, 300: 1.0, 150: 0.7, 80: 0.2, 60: 0.0})
#: Regions count as specimen down to this share of the specimen's typical power.
_LEAST_POWER = 0.6
#: The sides, in coarse voxels, of the regions that are compared in power, and of the cubes that
#: count as independent.
_REGION = 17
_CUBE = 8
#: Noise reaches this many standard errors about once in a thousand volumes.
_SIGNIFICANT = 4.0


class Polarity(NamedTuple):
    """Noise is symmetric. In a specimen, what is dense is also rich in edges, and ice is not."""

    coupling: float  # the correlation of broad density with the power of sharp features
    error: float  # its standard error

    @classmethod
    def of(cls, white: Sample) -> Self:
        broad = _standardised(white.weighted(_BROAD))
        sharp = _standardised(white.weighted(_SHARP))
        usual = sharp.mean(power=2)

        def cube_sums(index: int) -> tuple[np.ndarray, np.ndarray]:
            inside = white.masks[index].astype(np.float32)
            products = broad.blocks[index] * (sharp.blocks[index] ** 2 - usual) * inside
            return _cube_sums(products), _cube_sums(inside)

        sums, sizes = np.hstack(white.backend.in_threads(cube_sums, range(len(white.blocks))))
        coupling = sums.sum() / sizes.sum()
        # The median keeps a few strong structures in empty ice from counting as scatter.
        scatter = np.abs(sums - coupling * sizes)[sizes > 0] / np.sqrt(sizes[sizes > 0])
        return cls(float(coupling), float(2 * np.median(scatter) / np.sqrt(sizes.sum())))

    @property
    def sign(self) -> int:
        return -1 if self.coupling < 0 else 1

    @property
    def has_specimen(self) -> bool:
        return abs(self.coupling) > _SIGNIFICANT * self.error > 0


def busy_parts(white: Sample) -> np.ndarray:
    """Masks of the sample's regions that are not much emptier than the specimen."""

    def power_nearby(block: np.ndarray, inside: np.ndarray) -> np.ndarray:
        share = ndimage.uniform_filter(inside.astype(np.float32), _REGION)
        return ndimage.uniform_filter(block**2 * inside, _REGION) / np.maximum(share, 0.01)

    inside = white.masks
    power = white.weighted(_BUSY).mapped(power_nearby).blocks
    powers = np.sort(power[inside][::7])
    typical = powers[int(0.97 * len(powers))]
    for _ in range(8):  # from the top down, to the median of the busiest group
        typical = np.median(powers[powers >= _LEAST_POWER * typical])
    return inside & (power >= _LEAST_POWER * typical)


def _standardised(sample: Sample) -> Sample:
    """At a mean of 0 and a deviation of 1, and clipped, so that no single speck decides."""
    centred = sample.centred()
    deviation = centred.mean(power=2) ** 0.5 + 1e-30
    return centred.mapped(lambda block, _: np.clip(block / deviation, -4, 4))


def _cube_sums(block: np.ndarray) -> np.ndarray:
    for axis in range(3):
        block = np.add.reduceat(block, np.arange(0, block.shape[axis], _CUBE), axis)
    return block.ravel()
