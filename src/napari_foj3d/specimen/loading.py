"""Reading a tomogram onto a grid, with its fiducials, padding and NaNs inpainted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from ..core.boxes import Block, Box, grown, shape_of, split, whole, within
from ..core.source import Reader
from ..junctions.backend import Backend
from .filters import Filter
from .grids import Grid, Resampling
from .padding import Padding, find_padding, padding_halo

#: A thread takes this many of the input's voxels at a time, with their halo. The number of
#: threads is limited, since each needs memory for that.
CHUNK = (96, 96, 400)
CHUNKS_AT_ONCE = 4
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

    def with_halo(self, box: Box) -> Box:
        return grown(
            self.resampling.with_halo(box), padding_halo(self.known), self.resampling.source.shape
        )

    def __call__(self, read: Reader, box: Box, backend: Backend) -> Measured:
        loaded = Block(box, np.empty(shape_of(box), np.float32))
        covers = []

        def work(chunk: Box) -> None:
            area = self.with_halo(chunk)
            raw = read(area)[0]
            values = self._normalised(raw)
            missing = find_padding(raw, self.known)
            if not -_LARGEST < values.min() <= values.max() < _LARGEST:
                broken = ~np.isfinite(raw)
                missing = broken if missing is None else missing | broken
                np.clip(values, -_LARGEST, _LARGEST, out=values)
            if missing is not None:
                values[missing] = 0
                lost = self.resampling(Block(area, missing.astype(np.float32)), chunk)
                covers.append(Block(chunk, 1 - lost))
            loaded.over(chunk)[...] = self.resampling(Block(area, values), chunk)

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


# Inpainting: the mean nearby takes the place of what would otherwise ring


#: The Gaussians, in coarse voxels, under which a fiducial is sought and the mean nearby is taken.
_FIDUCIAL_WIDTH = 0.9
_NEARBY_WIDTH = 2.5
#: A fiducial's hole is this many coarse voxels wider than the gold, and then fades over one more.
_MARGIN = 3
#: A fiducial stands this far above the 99th percentile of a busy block. A membrane, however clear,
#: fills more than a hundredth of a block that it crosses, and so never does.
_ABOVE_SPECIMEN = 2.5
#: Values beyond this many times the threshold fade out of the mean nearby.
_TAMED_FROM = 1.5
#: Where less than this share of the voxels nearby is measured, their mean fades to zero.
_LEAST_COVER = 0.05
#: Holes are rare, so they are worked on in small parts, most of which can be passed over.
_PART = (48, 48, 96)


class Inpainting(NamedTuple):
    """On the coarse grid."""

    holes: Block  # 1 in a fiducial and its margin, and 0 elsewhere
    fiducials: Block  # the smoothed values, in units of the least that counts as a fiducial
    nearby: Block  # the mean of what is measured nearby
    cover: Block | None  # the share of each voxel that is neither padding nor NaN

    def apply(self, measured: Measured, box: Box, onto: Resampling, backend: Backend) -> None:
        """Inpaint `box` in place; `onto` leads from the coarse grid to its own."""
        values, cover = measured

        def work(part: Box) -> None:
            share = 1 if cover is None else cover.over(part)
            if np.all(share == 1) and not self.holes.over(onto.with_halo(part)).any():
                return
            kept = 1 - np.clip(onto(self.holes, part), 0, 1)
            filled = values.over(part)
            filled[...] = kept * filled + (1 - kept * share) * onto(self.nearby, part)

        backend.in_threads(work, split(box, _PART))


@dataclass(frozen=True)
class Inpainter:
    grid: Grid
    threshold: float  # of the smoothed values, for a fiducial

    @classmethod
    def of(cls, grid: Grid, sample: Sequence[Measured], backend: Backend) -> Self:
        """From blocks that each fill `grid`."""
        smooth = Filter.gaussians(grid, [_FIDUCIAL_WIDTH])

        def high_of(block: Measured) -> float | None:
            heights = np.abs(smooth(block.values, whole(grid.shape), backend).values)
            heights = heights.ravel() if block.cover is None else heights[block.cover.values > 0.5]
            return np.quantile(heights[::3], 0.99) if heights.size else None

        highs = [high for high in backend.in_threads(high_of, sample) if high is not None]
        high = float(np.quantile(highs, 0.85, method="nearest")) if highs else 0.0
        return cls(grid, _ABOVE_SPECIMEN * high or 1.0)

    def with_halo(self, box: Box) -> Box:
        return Filter.gaussians(self.grid, [_NEARBY_WIDTH]).with_halo(box)

    def __call__(self, measured: Measured, box: Box, backend: Backend) -> Inpainting | None:
        """What is inpainted in `box`, or None if nothing is."""
        values, cover = measured
        sought = grown(box, _MARGIN + 1, self.grid.shape)
        fiducials = Filter.gaussians(self.grid, [_FIDUCIAL_WIDTH])(values, sought, backend)
        fiducials.values[...] /= np.float32(self.threshold)
        _discount_faces(fiducials, self.grid)
        if cover is None and -1 <= fiducials.values.min() <= fiducials.values.max() <= 1:
            return None
        holes = Block(box, np.zeros(shape_of(box), np.float32))

        def open_holes(part: Box) -> None:
            around = grown(part, _MARGIN + 1, self.grid.shape)
            height = np.abs(fiducials.over(around))
            if height.max() > 1:  # a hole opens gradually, so that rounding cannot decide on one
                wide = ndimage.maximum_filter(np.clip(5 * (height - 1), 0, 1), 2 * _MARGIN + 1)
                holes.over(part)[...] = ndimage.uniform_filter(wide, 3)[within(part, around)]

        backend.in_threads(open_holes, split(box, _PART))
        mean_of = Filter.gaussians(self.grid, [_NEARBY_WIDTH])
        nearby = mean_of(_tamed(values, _TAMED_FROM * self.threshold), box, backend)
        if cover is not None:
            nearby.values[...] /= np.maximum(mean_of(cover, box, backend).values, _LEAST_COVER)
        return Inpainting(holes, fiducials, nearby, cover)


def _tamed(block: Block, limit: float) -> Block:
    """x / (1 + (x / limit)⁴), worked out in one array."""
    tamed = block.values / np.float32(limit)
    tamed *= tamed
    tamed *= tamed
    tamed += 1
    return Block(block.box, np.divide(block.values, tamed, out=tamed))


def _discount_faces(smooth: Block, grid: Grid) -> None:
    """At the volume's faces the mirror image doubles the noise, which is no fiducial."""
    for axis, (side, length) in enumerate(zip(smooth.box, grid.shape, strict=True)):
        layers = smooth.values.swapaxes(0, axis)
        for index, is_face in (0, side.start == 0), (-1, side.stop == length):
            if is_face and length > 1:
                layers[index] *= 0.75


# The data of each scale, inpainted and brought to its spectrum


@dataclass(frozen=True)
class CoarseScale:
    load: Loader
    inpainter: Inpainter
    filter: Filter

    def loaded(self, box: Box) -> Box:
        """The coarse voxels that `box` is made from."""
        return self.inpainter.with_halo(self.filter.with_halo(box))

    def read(self, read: Reader, box: Box, backend: Backend) -> tuple[Block, Inpainting | None]:
        measured = self.load(read, self.loaded(box), backend)
        filled = self.filter.with_halo(box)
        if inpainting := self.inpainter(measured, filled, backend):
            in_place = Resampling(self.filter.grid, self.filter.grid, lobes=1)
            inpainting.apply(measured, filled, in_place, backend)
        return self.filter(measured.values, box, backend), inpainting


@dataclass(frozen=True)
class FineScale:
    load: Loader
    from_coarse: Resampling
    filter: Filter

    def read(
        self, read: Reader, box: Box, inpainting: Inpainting | None, backend: Backend
    ) -> Block:
        """`inpainting` is that of a coarse box that holds this one."""
        measured = self.load(read, self.filter.with_halo(box), backend)
        if inpainting is not None:
            inpainting.apply(measured, measured.values.box, self.from_coarse, backend)
        return self.filter(measured.values, box, backend)
