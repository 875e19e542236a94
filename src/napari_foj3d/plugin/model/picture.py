"""A volume under one set of settings, as far as it has been worked out for the preview."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import ndimage

from ...core.boxes import Box, around, grown, holds, overlap, shape_of, uncovered, voxels_in, within
from ...core.source import Source
from ...denoising.plan import Denoised
from ...junctions.params import Params

#: Beyond this, tiles away from the view are forgotten, the oldest first.
MOST_BYTES = 600_000_000


class Quality(IntEnum):
    OUTDATED = 0  # from earlier settings
    ROUGH = 1
    EXACT = 2


@dataclass
class _Piece:
    tile: Denoised
    quality: Quality

    @property
    def size(self) -> int:
        return self.tile.denoised.nbytes + self.tile.boundaries.nbytes


class Picture:
    """Any box can be read at once, and shows the best that is known of it.

    Where nothing is known, the low-passed data stand in within `focus`, and a flat grey elsewhere.
    So raw noise never shows through.
    """

    def __init__(self, source: Source, params: Params) -> None:
        self.source = source
        self.params = params
        self.focus: Box | None = None
        self._pieces: list[_Piece] = []
        self._grey = 0.0

    @property
    def is_blank(self) -> bool:
        return not self._pieces

    def copy(self) -> "Picture":
        """It shares the tiles, and goes its own way from here."""
        twin = copy.copy(self)
        twin._pieces = [copy.copy(piece) for piece in self._pieces]
        return twin

    def change(self, params: Params) -> None:
        """What is known stays on show, until something better replaces it."""
        if params != self.params:
            self.params = params
            for piece in self._pieces:
                piece.quality = Quality.OUTDATED

    def add(self, tiles: Iterable[Denoised], quality: Quality, keep: Box) -> None:
        """Exact tiles that touch `keep` are not forgotten to make room."""
        for tile in tiles:
            if self.is_blank:
                self._grey = float(np.median(tile.denoised[..., ::4, ::4]))
            self._pieces = [p for p in self._pieces if not _is_replaced(p, tile, quality)]
            self._pieces.append(_Piece(tile, quality))
        excess = sum(piece.size for piece in self._pieces) - MOST_BYTES
        for piece in sorted(self._pieces[:-1], key=lambda piece: piece.quality):
            is_needed = piece.quality is Quality.EXACT and overlap(piece.tile.box, keep)
            if excess > 0 and not is_needed:
                self._pieces = [other for other in self._pieces if other is not piece]
                excess -= piece.size

    def missing(self, box: Box, least: Quality = Quality.EXACT) -> Box | None:
        """The bounds of what is not yet known that well in `box`."""
        gaps = uncovered(box, (piece.tile.box for piece in self._pieces if piece.quality >= least))
        return around(*gaps) if gaps else None

    def denoised(self, box: Box) -> np.ndarray:
        """(K, z, y, x)."""
        values = np.full((self.source.channels, *shape_of(box)), self._grey, np.float32)
        in_focus = self.focus and overlap(box, self.focus)
        if in_focus and (unknown := self.missing(in_focus, Quality.OUTDATED)):
            values[:, *within(unknown, box)] = low_passed(self.source, unknown)
        for tile, part in self._tiles_in(box):
            values[:, *within(part, box)] = tile.denoised[:, *within(part, tile.box)]
        return values

    def boundaries(self, box: Box) -> np.ndarray:
        """(K, z, y, x), the same for each channel."""
        values = np.zeros((self.source.channels, *shape_of(box)), np.float32)
        for tile, part in self._tiles_in(box):
            values[:, *within(part, box)] = tile.boundaries[within(part, tile.box)]
        return values

    def beyond(self, other: "Picture", box: Box) -> np.ndarray:
        """(K, z, y, x): what it has more than the other; 0 until both are exact."""
        difference = np.zeros((self.source.channels, *shape_of(box)), np.float32)
        for own, own_part in self._tiles_in(box, Quality.EXACT):
            for theirs, part in other._tiles_in(own_part, Quality.EXACT):
                ours, others = (each.denoised[:, *within(part, each.box)] for each in (own, theirs))
                difference[:, *within(part, box)] = ours - others
        return difference

    def _tiles_in(self, box: Box, least: Quality = Quality.OUTDATED) -> list[tuple[Denoised, Box]]:
        """Each with its part of `box`; the best and newest come last."""
        pieces = sorted((p for p in self._pieces if p.quality >= least), key=lambda p: p.quality)
        return [(p.tile, part) for p in pieces if (part := overlap(p.tile.box, box))]


def _is_replaced(piece: _Piece, tile: Denoised, quality: Quality) -> bool:
    return piece.quality <= quality and holds(tile.box, piece.tile.box)


# A quick blur of the raw data, which are too noisy to compare anything with


#: The blur's standard deviation in Å, and its limits in voxels.
_WIDTH = 25.0
_NARROWEST = 1.0
_WIDEST = 4.0
#: Larger boxes are binned down to about this many voxels first, so that no blur stalls the viewer.
_MOST_VOXELS = 200_000


def low_passed(source: Source, box: Box) -> np.ndarray:
    """(K, z, y, x) over `box`."""
    spacing = source.spacing or (_WIDTH / 1.5,) * 3
    widths = np.clip(np.divide(_WIDTH, spacing), _NARROWEST, _WIDEST)
    is_flat = np.equal(shape_of(box), 1)
    area = grown(box, np.rint(np.where(is_flat, 1.5, 2.5) * widths).astype(int), source.shape)
    binning = math.ceil((voxels_in(box) / _MOST_VOXELS) ** (1 / max(sum(~is_flat), 1)))
    # Across a single slice, the mean of its neighbours serves as the blur.
    factors = np.where(is_flat, shape_of(area), np.minimum(binning, shape_of(area)))
    values = source.read(area)
    for axis, factor in enumerate(factors, 1):
        values = _binned(values, axis, factor)
    values = ndimage.gaussian_filter(values, (0, *np.where(is_flat, 0, widths / factors)))
    for axis in 3, 2, 1:
        side = within(box, area)[axis - 1]
        bins = np.arange(side.start, side.stop) // factors[axis - 1]
        values = values.take(bins, axis, mode="clip")
    return values


def _binned(values: np.ndarray, axis: int, factor: int) -> np.ndarray:
    """The means of whole bins along `axis`, as float32."""
    lines = values.swapaxes(0, axis)
    count = len(lines) // factor
    total = lines[: count * factor : factor].astype(np.float32)
    for first in range(1, factor):
        total += lines[first : count * factor : factor]
    total /= factor
    return total.swapaxes(0, axis)
