"""A volume's scale and noise, measured once on a sample, so that every tile and preview agrees."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from ..core.boxes import Box, Shape, box_between, corner, shape_of, split, whole
from ..core.source import Source
from ..errors import InputError
from ..junctions.backend import Backend
from ..junctions.detail import block_spectra, robust_power
from ..junctions.field import Field
from ..junctions.fits import Fits
from ..junctions.lattice import Lattice
from ..junctions.levels import Levels
from ..junctions.model import Model, schedule
from ..junctions.params import Params, fit_settings
from .padding import Padding, corners_of

_BLOCKS = 16
_BLOCK_VOXELS = 40**3
_SMALL_VOLUME = 80**3
_PATCHES = 3000
_FEWEST_MASKED = 8**3


class Scaling(NamedTuple):
    """Takes each channel to a median of 0 and a span of about 1, with its longer tail upward.

    So nothing downstream sees the data's offset, gain or sign, and the background is at the zero
    that the paper's spare sectors take.
    """

    centre: np.ndarray  # (K, 1, 1, 1) float64
    span: np.ndarray

    def normalise(self, raw: np.ndarray) -> np.ndarray:
        """A float32 copy, with each NaN or inf replaced by the mean of its finite neighbours."""
        block = np.empty(raw.shape, np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            np.subtract(raw, self.centre, out=block, casting="unsafe")
            block /= self.span.astype(np.float32)
        np.clip(block, -1e6, 1e6, out=block)
        bad = ~np.isfinite(raw)
        if bad.any():
            block[bad] = 0
            total = ndimage.uniform_filter(block, (1, 3, 3, 3), mode="constant")[bad]
            share = ndimage.uniform_filter(~bad, (1, 3, 3, 3), np.float32, "constant")[bad]
            block[bad] = np.where(share > 0.01, total / np.maximum(share, 0.01), 0)
        return block

    def restore(self, block: np.ndarray) -> np.ndarray:
        result = np.multiply(block, self.span.astype(np.float32), order="C")
        return np.add(result, self.centre, out=result, casting="unsafe")


#: For data that are normalised already.
UNSCALED = Scaling(np.zeros((1, 1, 1, 1)), np.ones((1, 1, 1, 1)))


class NoiseSample:
    """The sample of one volume, and what has been measured on it so far."""

    def __init__(
        self,
        shape: Shape,
        scaling: Scaling,
        blocks: list[np.ndarray],
        masks: list[np.ndarray],
        padding: Padding | None = None,
    ) -> None:
        """`blocks` are normalised and of one shape; `masks` say where they hold measurements."""
        self.shape = shape
        self.scaling = scaling
        self.blocks = blocks
        self.masks = masks
        self.padding = padding
        self._fits: dict[Params, tuple[Fits, Fits, Model]] = {}
        self._residual_spectra: np.ndarray | None = None

    @classmethod
    def of(cls, source: Source, backend: Backend, may_be_padded: bool = True) -> Self:
        boxes, raw = zip(*_sample(source, backend), strict=True)
        padding = None
        masks = [_measured(block) for block in raw]
        if may_be_padded:
            padding = Padding.of(list(map(source.read, corners_of(source.surveyed))), list(raw))
        if padding:
            masks = [mask & ~padding.find(block) for mask, block in zip(masks, raw, strict=True)]
        chosen = [mask & source.usable(box) for mask, box in zip(masks, boxes, strict=True)]
        if source.mask and sum(map(np.count_nonzero, chosen)) >= _FEWEST_MASKED:
            masks = chosen
        elif sum(mask.mean() for mask in masks) < 0.02 * len(raw):
            masks = [np.isfinite(block).all(axis=0) for block in raw]
        scaling = _scaling(list(raw), masks)
        return cls(source.shape, scaling, list(map(scaling.normalise, raw)), masks, padding)

    def fits(self, params: Params, backend: Backend) -> tuple[Fits, Fits, Model]:
        """Patches from all over the sample, before and after refinement."""
        key = fit_settings(params).replace(stride=1, lambda_boundary=0, lambda_color=0)
        if key not in self._fits:
            self._fits[key] = self._fit_sample(key, backend)
        return self._fits[key]

    def levels(self, params: Params, backend: Backend) -> Levels:
        return Levels.measure(*self.fits(params, backend))

    def smooth(self, block: np.ndarray, params: Params, backend: Backend) -> np.ndarray:
        """The junctions' result on one block of the sample."""
        lattice = Lattice(block.shape[1:], params.patch_size, params.stride)
        field = Field.of(params, lattice.patch, self.levels(params, backend))
        box = whole(lattice.shape)
        return field.average(field.fit(block, lattice.origins(box), backend), box, backend)[:-1]

    def noise_spectrum(self, backend: Backend) -> np.ndarray:
        """(K, frequencies): the noise power in the detail stage's blocks, wedge and ramp included.

        It is read from what a reference fit leaves, so that it does not move with the settings.
        """
        if self._residual_spectra is None:
            residuals = [b - self.smooth(b, Params(stride=4), backend) for b in self.blocks]
            self._residual_spectra = np.stack(
                [
                    robust_power(self.spectra([r[k] for r in residuals]))
                    for k in range(len(residuals[0]))
                ]
            )
        return self._residual_spectra

    def spectra(self, volumes: list[np.ndarray]) -> np.ndarray:
        """The block spectra of one volume for each sample block, less those that hold padding."""
        pairs = zip(volumes, self.masks, strict=True)
        spectra = np.concatenate([block_spectra(np.where(mask, v, np.nan)) for v, mask in pairs])
        spectra = spectra[np.isfinite(spectra[:, 0])]
        return spectra if len(spectra) >= 20 else np.concatenate(list(map(block_spectra, volumes)))

    def _fit_sample(self, params: Params, backend: Backend) -> tuple[Fits, Fits, Model]:
        shape = self.blocks[0].shape[1:]
        lattices = (
            Lattice(shape, params.patch_size, stride) for stride in range(1, max(shape) + 1)
        )
        lattice = next(x for x in lattices if x.count(whole(shape)) * len(self.blocks) <= _PATCHES)
        origins = lattice.origins(whole(shape))
        model = Model.of(params, lattice.patch)
        clean = np.concatenate([_all_true(mask, origins, lattice) for mask in self.masks])
        stack = np.concatenate(self.blocks, axis=1)
        origins = np.concatenate([origins + (i * shape[0], 0, 0) for i in range(len(self.blocks))])
        searched = backend.search(stack, origins, model, params.init_iterations)
        varied = searched.variation > 0
        searched = searched[varied & clean if (varied & clean).sum() >= 20 else varied]
        refined = backend.refine(stack, searched, model, schedule(params))
        return searched, refined, model


def spread_evenly(count: int) -> np.ndarray:
    """Points in the unit cube that leave no large gap: a low-discrepancy sequence."""
    return (0.5 + np.outer(np.arange(count), 1.2207440846 ** -np.arange(1.0, 4))) % 1


def scattered_boxes(source: Source, size: np.ndarray, count: int) -> list[Box]:
    """Boxes from all over the surveyed area, or from all over the user's mask."""
    first = corner(source.surveyed)
    room = shape_of(source.surveyed) - size
    offsets = spread_evenly(count) * (room + 1)
    if source.mask is not None:
        places = source.mask.places / source.factors - first - size / 2
        chosen = np.random.default_rng(0).choice(len(places), count)
        offsets = np.clip(places[chosen], 0, room)
    return [box_between(start, start + size) for start in first + offsets.astype(int)]


def _all_true(mask: np.ndarray, origins: np.ndarray, lattice: Lattice) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(mask, lattice.patch)[*origins.T].all(
        axis=(1, 2, 3)
    )


def _sample(source: Source, backend: Backend) -> list[tuple[Box, np.ndarray]]:
    """Blocks of one shape from all over the volume, passing over those that are constant."""
    area = source.surveyed
    first = corner(area)
    shape = np.array(shape_of(area))
    if shape.prod() <= _SMALL_VOLUME:
        return [(area, source.read(area))]
    side = next(
        n for n in range(40, shape.max() + 1) if np.minimum(shape, n).prod() >= _BLOCK_VOXELS
    )
    size = np.minimum(shape, side)

    def varied(boxes: Iterator[Box]) -> Iterator[tuple[Box, np.ndarray]]:
        for box in boxes:
            backend.check_cancelled()
            block = np.array(source.read(box))
            values = block[np.isfinite(block)]
            if values.size and values.min() < values.max():
                yield box, block

    blocks = list(islice(varied(iter(scattered_boxes(source, size, 25 * _BLOCKS))), _BLOCKS))
    if not blocks:  # then every part of the volume is looked at
        parts = split(area, np.maximum(size - 1, 1))
        ends = (np.maximum([side.stop for side in part], first + size) for part in parts)
        blocks = list(islice(varied(box_between(end - size, end) for end in ends), _BLOCKS))
    at_corner = box_between(first, first + size)
    return blocks or [(at_corner, source.read(at_corner))]


def _measured(block: np.ndarray) -> np.ndarray:
    """False at non-finite voxels and inside constant stretches five voxels wide."""
    finite = np.isfinite(block).all(axis=0)
    if np.count_nonzero(block.ravel()[1:] == block.ravel()[:-1]) < 0.02 * block.size:
        return finite
    values = np.where(finite, block, 0).astype(np.float64)
    window = (1, 5, 5, 5)
    constant = ndimage.minimum_filter(values, window) == ndimage.maximum_filter(values, window)
    return finite & ~ndimage.maximum_filter(constant.all(axis=0), 5)


def _scaling(blocks: list[np.ndarray], masks: list[np.ndarray]) -> Scaling:
    values = np.concatenate([b[:, m] for b, m in zip(blocks, masks, strict=True)], axis=1)
    if not values.size:
        raise InputError("the data hold no finite values")
    values = values[:, :: 1 + values.shape[1] // 300_000].astype(np.float64)
    low, centre, high = np.quantile(values, (0.001, 0.5, 0.999), axis=1, keepdims=True)
    if max(-low.min(), high.max()) > np.finfo(np.float32).max / 2:
        raise InputError("the values are too large for float32")
    span = np.where(high > low, high - low, np.ptp(values, axis=1, keepdims=True))
    span = np.where(span > 0, span, np.where(centre != 0, np.abs(centre), 1))
    skew = np.mean(np.clip((values - centre) / span, -1, 1) ** 3, axis=1, keepdims=True)
    return Scaling(
        centre.reshape(-1, 1, 1, 1), np.where(skew < 0, -span, span).reshape(-1, 1, 1, 1)
    )
