"""Cutting a volume into tiles that fit a memory budget."""

import re
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..junctions.lattice import Box, holds, within
from ..machine import allowed_memory, free_memory, usable_cores

_USUAL_MEMORY = 2 * 10**9
_MEMORY_A_CORE = 250 * 10**6
_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


class Tile(NamedTuple):
    """A finished part of the result."""

    box: Box
    denoised: np.ndarray  # (K, z, y, x)
    boundaries: np.ndarray  # (z, y, x)


class Block(NamedTuple):
    """Voxels that know where they lie."""

    box: Box
    values: np.ndarray  # (z, y, x), or (K, z, y, x)

    def over(self, box: Box) -> np.ndarray:
        """A view of the values in `box`."""
        if not holds(self.box, box):
            raise IndexError(f"{box} reaches beyond {self.box}")
        channels = [slice(None)] * (self.values.ndim - 3)
        return self.values[*channels, *within(box, self.box)]


def split(box: Box, most: Sequence[int] | np.ndarray) -> list[Box]:
    """Parts of `box` of nearly equal size, none longer than `most` along any axis; z is slowest."""
    axes = []
    for side, limit in zip(box, most, strict=True):
        length = side.stop - side.start
        count = -(-length // int(limit))
        edges = (side.start + length * i // count for i in range(count + 1))
        axes.append([slice(a, b) for a, b in pairwise(edges)])
    return list(product(*axes))


def nearest_first(boxes: list[Box], point: Sequence[float], axis: int) -> list[Box]:
    """First the tiles in the slice through `point` across `axis`, from that point outward."""

    def distance(box: Box) -> tuple[float, float]:
        gaps = [max(s.start - at, at - s.stop + 1, 0) for s, at in zip(box, point, strict=True)]
        return gaps[axis], sum(gap**2 for gap in gaps)

    return sorted(boxes, key=distance)


def default_memory() -> int:
    """2 GB, or half of what a smaller job is allowed. Many cores get more, if it is free."""
    usual = min(_USUAL_MEMORY, allowed_memory() // 2)
    return max(usual, min(_MEMORY_A_CORE * usable_cores(), free_memory() // 2))


def parse_memory(amount: int | float | str | None) -> int:
    """Bytes, from a number or from text such as "2GB", "512 MiB" or "1.5g"."""
    if amount is None:
        return default_memory()
    match = re.fullmatch(
        r"(\d+\.?\d*(?:e\+?\d+)?|\.\d+)\s*([kmgt]?)(i?)b?", str(amount).strip().lower()
    )
    if not match or not 0 < float(match[1]) < 1e30:
        raise InputError(f"{amount!r} is not an amount of memory; write it like 2GB or 500MB")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** _UNITS[match[2]])


def format_bytes(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"
