"""What a band of rows says about a tilt series: its noise, its finest detail and its depth."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from ..core.boxes import Shape
from ..junctions.backend import Backend
from .geometry import Geometry, Weighting
from .tilts.images import centred, coherent_power, interpolated
from .tilts.series import TiltSeries

#: In cycles a pixel: where the specimen is measured, and where the noise is.
_SPECIMEN = (0.03, 0.12)
_NOISE = (0.25, 0.35)
#: Images are binned further while their specimen meets their noise below this frequency, but not
#: beyond this many Å a pixel, nor to fewer than this many pixels across.
_LOWEST_CUTOFF = 0.06
_LARGEST_PIXEL = 30
_NARROWEST = 64
#: The rows of a band, and how many bands are compared.
_BAND_ROWS = 40
_BANDS = 5
#: Every so many images are left out, to be predicted from the others. That needs so many images.
_HELD_OUT = 5
_FEWEST_IMAGES = 10
#: The box is always this many voxels deeper at each side. Further depth must gain this share.
_LEAST_MARGIN = 8
_WORTHWHILE = 0.03
#: The margin at each side in x, as a share of the depth.
_SIDE_MARGIN = 0.75


class Band(NamedTuple):
    data: np.ndarray  # (image, rows, x)
    measured: np.ndarray

    def seen_by(self, tilts: np.ndarray) -> "Band":
        return Band(self.data[tilts], self.measured[tilts])

    def explained(self, prediction: np.ndarray) -> float:
        """The share of the data's power that a prediction takes away."""
        left, power = (
            np.square(v[self.measured]).sum() for v in (self.data - prediction, self.data)
        )
        return float(1 - left / (power or 1))


@dataclass(frozen=True, eq=False)
class Binning:
    """A further binning of a tilt series, about its middle in x and from its first row."""

    shape: Shape  # of the series
    factor: int

    @property
    def size(self) -> tuple[int, int]:
        _, height, width = self.shape
        return -(-height // self.factor), -(-width // self.factor)

    def fine_rows(self, rows: slice) -> slice:
        return slice(rows.start * self.factor, min(rows.stop * self.factor, self.shape[1]))

    def band(self, fine: Band) -> Band:
        data, measured = fine
        if self.factor == 1:
            return Band(data, measured)
        return Band(self._binned(data), self._binned(measured.astype(np.float32)) > 0.7)

    def refined(self, values: np.ndarray, rows: slice, depth: int | None = None) -> np.ndarray:
        """Images of these rows on the series' own pixels; or a volume, given its depth in those."""
        if self.factor == 1:
            return values
        fine = self.fine_rows(rows)
        step = 1 / self.factor
        values = interpolated(values, 2, centred(self.shape[2], step, values.shape[2]))
        values = interpolated(values, 1, (np.arange(fine.stop - fine.start) + 0.5) * step - 0.5)
        return (
            values if depth is None else interpolated(values, 0, centred(depth, step, len(values)))
        )

    def _binned(self, images: np.ndarray) -> np.ndarray:
        factor = self.factor
        count, rows, width = images.shape
        height = -(-rows // factor)
        images = interpolated(images, 2, centred(self.size[1] * factor, 1, width))
        images = interpolated(images, 1, np.arange(height * factor))
        return images.reshape(count, height, factor, -1, factor).mean(axis=2).mean(axis=3)


@dataclass(frozen=True, eq=False)
class TiltSignal:
    """Lengths and frequencies are those of `coarse`, where the junctions are fitted."""

    series: TiltSeries
    coarse: Binning
    rows: slice  # of the band that shows the most
    fine_band: Band
    band: Band
    noise: float  # the deviation of a pixel
    cutoff: float  # the frequency at which the specimen falls to the noise

    @classmethod
    def of(cls, series: TiltSeries, pixel_size: float | None, factor: int = 1) -> Self:
        coarse = Binning(series.shape, factor)
        rows = _richest_rows(series, coarse)
        fine = _band_of(series, coarse.fine_rows(rows))
        band = coarse.band(fine)
        signal = cls(series, coarse, rows, fine, band, *_noise_and_cutoff(band))
        may_bin = 2 * factor * (pixel_size or 0) <= _LARGEST_PIXEL
        if signal.cutoff < _LOWEST_CUTOFF and may_bin and min(coarse.size) >= 2 * _NARROWEST:
            return cls.of(series, pixel_size, 2 * factor)
        return signal

    @property
    def split(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The images to fit and those to predict, if there are enough."""
        order = np.argsort(self.series.angles)
        is_held = np.arange(len(order)) % _HELD_OUT == _HELD_OUT // 2
        return (order[~is_held], order[is_held]) if len(order) >= _FEWEST_IMAGES else None

    def with_margins(self, box: Geometry, backend: Backend) -> Geometry:
        """The shallowest geometry that predicts images about as well as any deeper one."""
        depths = [box.depth + 2 * _LEAST_MARGIN]
        while depths[-1] < box.width and self.split is not None:
            depths.append(math.ceil(1.5 * depths[-1]))
        geometries = [self._deepened(box, depth) for depth in depths]
        if len(geometries) == 1:
            return geometries[0]
        scores = np.array([self._predicts(geometry, backend) for geometry in geometries])
        return geometries[np.argmax(scores >= scores.max() - _WORTHWHILE * abs(scores.max()))]

    def _deepened(self, box: Geometry, depth: int) -> Geometry:
        sideways = 0 if self.series.is_isolated else _SIDE_MARGIN * min(depth, box.width / 2)
        return replace(box, z_margin=(depth - box.depth + 1) // 2, x_margin=round(sideways))

    def _predicts(self, geometry: Geometry, backend: Backend) -> float:
        """How much of the held-out images a linear reconstruction explains."""
        assert self.split is not None
        backend.check_cancelled()
        fitted, held = self.split
        middle = self.band.data.shape[1] // 2
        band = Band(*(part[:, max(middle - 8, 0) : middle + 8] for part in self.band))
        data, measured = band.seen_by(fitted)
        rows = band.data.shape[1]
        weighting = Weighting(geometry.seen_by(fitted), rows, backend, self.cutoff)
        volume = weighting(data, measured)
        volume += weighting(data - weighting.projector.forward(volume), measured) / 2
        return band.seen_by(held).explained(
            geometry.seen_by(held).projector(rows, backend).forward(volume)
        )


def _band_of(series: TiltSeries, rows: slice) -> Band:
    return Band(series.slab(rows), series.measured(rows))


def _richest_rows(series: TiltSeries, coarse: Binning) -> slice:
    height = coarse.size[0]
    count = min(_BAND_ROWS, height)
    middles = (np.arange(_BANDS) + 0.5) / _BANDS * height
    starts = np.unique((middles - count / 2).clip(0, height - count).astype(int))
    bands = [slice(start, start + count) for start in starts.tolist()]

    def power_in(rows: slice) -> float:
        return coherent_power(coarse.band(_band_of(series, coarse.fine_rows(rows))).data)

    return max(bands, key=power_in)


def _noise_and_cutoff(band: Band) -> tuple[float, float]:
    """The specimen's power is taken to fall as the square of the frequency."""
    _, rows, width = band.data.shape
    power = np.square(fft.dctn(band.data, axes=(1, 2), norm="ortho")).mean(axis=0)
    frequencies = np.hypot(np.arange(rows)[:, None] / (2 * rows), np.arange(width) / (2 * width))
    is_specimen, is_noise = ((frequencies > a) & (frequencies < b) for a, b in (_SPECIMEN, _NOISE))
    noise = float(power[is_noise].mean()) if is_noise.any() else 0.0
    if not noise or not is_specimen.any():
        return math.sqrt(noise), 1.0
    shown = frequencies[is_specimen]
    squared = np.average((power[is_specimen] / noise - 1) * shown**2, weights=1 / shown)
    return math.sqrt(noise / max(band.measured.mean(), 0.5)), math.sqrt(max(squared, 0.02**2))
