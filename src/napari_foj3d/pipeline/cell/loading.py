"""Reading a tomogram onto a grid, without its padding and its NaNs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...junctions.backend import Backend
from ...junctions.lattice import Box, grown, shape_of, within
from ..padding import RUN, Padding
from ..plan import Reader
from ..tiles import Block, split
from .grids import Resampling

#: A thread takes this many of the input's voxels at a time, with their halo. The number of
#: threads is limited, since each needs memory for that.
CHUNK = (96, 96, 400)
CHUNKS_AT_ONCE = 4
#: Padding is any stretch in which a cube of this side holds one value.
_CUBE = 4
#: Values beyond this many spans would cost the filters their precision.
_LARGEST = 100


class Measured(NamedTuple):
    """Values that are zero where nothing was measured."""

    values: Block
    cover: Block | None  # the measured share of each voxel; None if that is 1 everywhere


@dataclass(frozen=True)
class Loader:
    """Takes the input to `(input - centre) / span`, on the resampling's target grid."""

    resampling: Resampling
    centre: float
    span: float
    known: Padding | None = None  # which is found however thin it is

    def reach(self, box: Box) -> Box:
        return grown(self.resampling.reach(box), _margin(self.known), self.resampling.source.shape)

    def __call__(self, read: Reader, box: Box, backend: Backend) -> Measured:
        loaded = Block(box, np.empty(shape_of(box), np.float32))
        covers = []

        def work(chunk: Box) -> None:
            reach = self.reach(chunk)
            raw = read(reach)[0]
            values = self._normalised(raw)
            missing = find_padding(raw, self.known)
            if not -_LARGEST < values.min() <= values.max() < _LARGEST:
                broken = ~np.isfinite(raw)
                missing = broken if missing is None else missing | broken
                np.clip(values, -_LARGEST, _LARGEST, out=values)
            if missing is not None:
                values[missing] = 0
                lost = self.resampling(Block(reach, missing.astype(np.float32)), chunk)
                covers.append(Block(chunk, 1 - lost))
            loaded.over(chunk)[...] = self.resampling(Block(reach, values), chunk)

        ratios = np.divide(self.resampling.source.spacing, self.resampling.target.spacing)
        backend.in_threads(work, split(box, np.ceil(CHUNK * ratios)), CHUNKS_AT_ONCE)
        if not covers:
            return Measured(loaded, None)
        cover = Block(box, np.ones(shape_of(box), np.float32))
        for part in covers:
            cover.over(part.box)[...] = part.values
        return Measured(loaded, cover)

    def _normalised(self, raw: np.ndarray) -> np.ndarray:
        # The subtraction is in float64 only for the types that float32 cannot hold.
        centre = np.result_type(raw.dtype, np.float32).type(self.centre)
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.subtract(raw, centre).astype(np.float32, copy=False)
            values /= np.float32(self.span)
        return values


def read_padding(
    read: Reader, box: Box, shape: tuple[int, ...], known: Padding | None
) -> tuple[np.ndarray, np.ndarray]:
    """Which voxels of `box` are padding, and their values."""
    reach = grown(box, _margin(known), shape)
    raw = read(reach)[0]
    inner = within(box, reach)
    padding = find_padding(raw, known)
    if padding is None:
        padding = np.zeros(raw.shape, bool)
    padding = padding[inner] & np.isfinite(raw[inner])
    return padding, raw[inner][padding]


def _margin(known: Padding | None) -> int:
    """How far around a voxel one must look to tell whether it is padding."""
    return (RUN if known else _CUBE) - 1


def find_padding(raw: np.ndarray, known: Padding | None = None) -> np.ndarray | None:
    """True in every cube of one value, and in the `known` padding; None if there is neither."""
    cubes = _constant_cubes(raw)
    if known is None or not (runs := known.find(raw[None])).any():
        return cubes
    return runs if cubes is None else runs | cubes


def _constant_cubes(raw: np.ndarray) -> np.ndarray | None:
    sides = np.minimum(raw.shape, _CUBE)
    if not _constant_runs(raw[:: sides[0], :: sides[1]], 2, sides[2]).any():
        return None  # every such cube holds a run in one of these rows
    # A cube is constant if its rows are, and one of its columns in each slice, and one pillar.
    _, ny, nx = raw.shape - sides + 1
    cubes = _all_in_run(_constant_runs(raw, 2, sides[2]), 1, sides[1])
    cubes &= _constant_runs(raw, 1, sides[1])[:, :, :nx]
    cubes = _all_in_run(cubes, 0, sides[0])
    cubes &= _constant_runs(raw, 0, sides[0])[:, :ny, :nx]
    if not cubes.any():
        return None
    outside = np.pad(~cubes, np.c_[sides - 1, sides - 1], constant_values=True)
    for axis, side in enumerate(sides):
        outside = _all_in_run(outside, axis, side)
    return ~outside


def _constant_runs(values: np.ndarray, axis: int, length: int) -> np.ndarray:
    """Whether the `length` values from each one on are equal."""
    if length == 1:
        return np.ones(values.shape, bool)
    lines = values.swapaxes(0, axis)
    return _all_in_run((lines[1:] == lines[:-1]).swapaxes(0, axis), axis, length - 1)


def _all_in_run(flags: np.ndarray, axis: int, length: int) -> np.ndarray:
    """Whether the `length` flags from each one on are all set."""
    lines = flags.swapaxes(0, axis)
    count = len(lines) - length + 1
    result = lines[:count].copy("K")
    for step in range(1, length):
        result &= lines[step : step + count]
    return result.swapaxes(0, axis)
