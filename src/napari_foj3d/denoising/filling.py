"""Filling the missing wedge at the coarse scale, from the bounds within which densities lie.

The wedge leaves bright ghosts beside each density. A floor at the level of the ice cuts them off,
and what it cuts off has frequencies inside the wedge. Each round keeps those, takes the measured
ones from the data again, and applies the bounds anew. The last round gives the wedge alone. Every
filter is a short kernel, so that a voxel depends only on its surroundings.

More rounds, wider kernels, and fitting the junctions to the filled data each gain less than 0.005
in the correlation with the specimen, and make the preview slower.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from typing import Any, Self

import numpy as np
from scipy import fft

from ..core.arrays import Values
from ..core.boxes import Block, Box, Shape, grown, shape_of, split, within
from ..junctions.backend import Backend
from ..junctions.bounds import Bounds
from ..specimen.filters import interpolation_weights
from ..specimen.grids import COARSE_VOXEL, Grid
from ..specimen.wedge import Axes, Wedge, depth_in_wedge, turned
from .constants import conditions, fitted_constants

#: A kernel reaches this many voxels along the beam, along the tilt axis and across it.
REACH = 12, 3, 10
#: A filter's gain is given at these frequencies, in 1/Å, and at these depths in the wedge. It
#: may jump at the wedge's edge. Coarser voxels get the same kernels as those of the usual size.
FREQUENCIES = 1 / np.array([np.inf, 1000, 500, 280, 160, 100, 65, 44])
DEPTHS = np.array([-0.5, -0.12, 0, 1e-4, 0.12, 0.45])
#: The gains become a kernel on a grid of this shape.
_DESIGN_SHAPE = 64, 24, 64
#: Denser things, such as gold that was not erased, would be drawn out far across the beam.
_DENSEST = 5.0
#: No more than this is transformed at a time, so that a wide preview takes little memory.
_PART = 256, 288, 448
#: A thread transforms this many numbers at a time.
_IN_CACHE = 100_000


@dataclass(frozen=True)
class Filling:
    grid: Grid
    wedge: Wedge
    kernels: np.ndarray  # (round, 2, z, y, x)
    bounds: list[Bounds]  # between the rounds

    @classmethod
    def of(cls, grid: Grid, wedge: Wedge, skew: float) -> Self:
        bounds = fitted_constants().bounds[:-1] @ conditions(skew, wedge)
        kernels = _fitted_kernels(grid.spacing, wedge.axes, wedge.tilt_range)
        return cls(grid, wedge, kernels, [Bounds.of(each) for each in bounds.tolist()])

    @property
    def halo(self) -> np.ndarray:
        return len(self.kernels) * np.array(turned(REACH, self.wedge.axes))

    def needed(self, box: Box) -> Box:
        """The coarse data that `box` is made from."""
        return grown(box, self.halo, self.grid.shape)

    def __call__(self, data: Block, box: Box, backend: Backend) -> Block:
        """What the wedge holds over `box`. The data have a standard deviation of 1."""
        wedge = Block(box, backend.zeros(shape_of(box)))
        bounds = [partial(backend.bound, bounds=each) for each in self.bounds]
        kernels = backend.to_device(self.kernels)
        for part in backend.parts(box, turned(_PART, self.wedge.axes)):
            area = self.needed(part)
            if backend.arrays is np:
                values = _in_slabs(data.over(area), kernels, bounds, backend)
            else:
                values = in_the_wedge(
                    data.over(area), kernels, bounds, backend.arrays.fft, backend.to_device
                )
            wedge.over(part)[...] = values[within(part, area)]
        return wedge


def in_the_wedge(
    data: Values,
    kernels: Values,
    bounds: Sequence[Callable[[Values], Values]],
    transforms: Any,
    as_values: Callable[[np.ndarray], Values],
) -> Values:
    """On tensors, with `torch.fft` for `transforms`. Beyond its faces, `data` counts as zero."""
    size, waves = _size_and_waves(data.shape, kernels.shape[2:])
    response = partial(_response, waves=list(map(as_values, waves)))
    inside = tuple(map(slice, data.shape))
    measured = transforms.rfftn(data.clip(-_DENSEST, _DENSEST), size)
    density = transforms.irfftn(response(kernels[0, 1]) * measured, size)[inside]
    for bounded, (on_estimate, on_data) in zip(bounds, kernels[1:], strict=True):
        spectrum = response(on_estimate) * transforms.rfftn(bounded(density), size)
        spectrum += response(on_data) * measured
        density = transforms.irfftn(spectrum, size)[inside]
    return density


def _in_slabs(
    data: np.ndarray,
    kernels: np.ndarray,
    bounds: Sequence[Callable[[Values], Values]],
    backend: Backend,
) -> np.ndarray:
    """`in_the_wedge` for a CPU, whose threads each take what fits into a cache.

    They work across z on a few sections at a time, and along z on a few rows.
    """
    size, (by_z, by_y, by_x) = _size_and_waves(data.shape, kernels.shape[2:])
    depth, height, width = data.shape
    measured, spectrum = np.zeros((2, size[0], size[1], size[2] // 2 + 1), np.complex64)
    sections = _slabs(depth, spectrum[0].size)
    rows = _slabs(size[1], spectrum[:, 0].size)

    def forward(slab: slice, values: np.ndarray) -> None:
        spectrum[slab] = fft.fft(fft.rfft(values, size[2]), size[1], axis=1, overwrite_x=True)

    def backward(slab: slice) -> np.ndarray:
        lines = fft.ifft(spectrum[slab], axis=1, overwrite_x=True)[:, :height]
        return fft.irfft(lines, size[2])[..., :width]

    def filter_rows(pair: np.ndarray, is_first: bool, slab: slice) -> None:
        on_estimate, on_data = pair
        response = partial(_response, waves=[by_z, by_y[:, slab], by_x])
        lines = fft.fft(spectrum[:depth, slab], size[0], axis=0)
        if is_first:
            measured[:, slab] = lines
            lines *= response(on_data)
        else:
            lines *= response(on_estimate)
            lines += response(on_data) * measured[:, slab]
        spectrum[:depth, slab] = fft.ifft(lines, axis=0, overwrite_x=True)[:depth]

    def bound(bounded: Callable[[Values], Values], slab: slice) -> None:
        forward(slab, bounded(backward(slab)))

    def finish(slab: slice) -> None:
        density[slab] = backward(slab)

    backend.in_threads(lambda slab: forward(slab, data[slab].clip(-_DENSEST, _DENSEST)), sections)
    backend.in_threads(partial(filter_rows, kernels[0], True), rows)
    for bounded, pair in zip(bounds, kernels[1:], strict=True):
        backend.in_threads(partial(bound, bounded), sections)
        backend.in_threads(partial(filter_rows, pair, False), rows)
    density = measured.view(np.float32)[:depth, :height, :width]  # which is no longer needed
    backend.in_threads(finish, sections)
    return density


def _slabs(length: int, area: int) -> list[slice]:
    return [side for (side,) in split((slice(0, length),), [max(_IN_CACHE // area, 1)])]


def _size_and_waves(shape: Shape, kernel_shape: Shape) -> tuple[list[int], list[np.ndarray]]:
    """The transform's size, and for each axis (2, frequency, offset): cosines and sines."""
    reach = [length // 2 for length in kernel_shape]
    sides = zip(shape, reach, strict=True)
    size = [fft.next_fast_len(max(n + r, 2 * r + 1), real=True) for n, r in sides]
    frequencies = fft.fftfreq(size[0]), fft.fftfreq(size[1]), fft.rfftfreq(size[2])
    pairs = zip(frequencies, reach, strict=True)
    phases = [2 * np.pi * np.outer(each, np.arange(-r, r + 1)) for each, r in pairs]
    return size, [np.array([np.cos(each), np.sin(each)], np.float32) for each in phases]


def _response(kernel: Values, waves: Sequence[Values]) -> Values:
    """It is real, since the kernel is even: the sum of cos(z + y + x), multiplied out."""
    by_z, by_y, by_x = waves
    cos_x, sin_x = kernel @ by_x[0].T, kernel @ by_x[1].T
    cos_yx = (by_y[0] @ cos_x - by_y[1] @ sin_x).reshape(len(kernel), -1)
    sin_yx = (by_y[1] @ cos_x + by_y[0] @ sin_x).reshape(len(kernel), -1)
    return (by_z[0] @ cos_yx - by_z[1] @ sin_yx).reshape([each.shape[1] for each in waves])


def kernels_of(
    gains: np.ndarray, spacing: tuple[float, ...], axes: Axes, tilt_range: tuple[float, float]
) -> np.ndarray:
    """(N, z, y, x), from gains (N, frequency, depth)."""
    steps = np.array(turned(spacing, axes)) * COARSE_VOXEL / min(spacing)
    beam, along, across = np.ix_(*map(fft.fftfreq, _DESIGN_SHAPE, steps))
    across = across[..., : _DESIGN_SHAPE[2] // 2 + 1]
    by_frequency = interpolation_weights(np.sqrt(beam**2 + along**2 + across**2), FREQUENCIES)
    by_depth = interpolation_weights(depth_in_wedge(beam, along, across, tilt_range), DEPTHS)
    responses = [np.sum(np.tensordot(each, by_depth, 1) * by_frequency, axis=0) for each in gains]
    offsets = [np.arange(-reach, reach + 1) for reach in REACH]
    taper = reduce(np.multiply.outer, [1 - (each / (each[-1] + 1)) ** 4 for each in offsets])
    kernels = fft.irfftn(responses, _DESIGN_SHAPE)[:, *np.ix_(*offsets)] * taper
    return kernels.transpose(0, *(1 + axis for axis in axes)).astype(np.float32)


@lru_cache(maxsize=8)
def _fitted_kernels(
    spacing: tuple[float, ...], axes: Axes, tilt_range: tuple[float, float]
) -> np.ndarray:
    gains = fitted_constants().filling_gains
    kernels = kernels_of(np.concatenate(gains), spacing, axes, tilt_range)
    return kernels.reshape(*gains.shape[:2], *kernels.shape[1:])
