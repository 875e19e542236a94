"""The two discrete initialisations: matching pursuit, and the paper's coordinate descent."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ...core.boxes import Shape
from ..candidates import TIE, VERTEX_SHIFTS, Dictionary
from .equations import Patch, closed_form_values, planes_through
from .gradients import Sweeper
from .refine import Junctions


class Masks(NamedTuple):
    """A `Dictionary` on a device."""

    planes: Tensor  # (A, 4)
    basis: Tensor  # (V, F)
    masks: Tensor  # (F, A)
    gram: Tensor  # (A, A)

    @classmethod
    def of(
        cls, dictionary: Dictionary, shape: Shape, upload: Callable[[np.ndarray], Tensor]
    ) -> Self:
        arrays = dictionary.planes, dictionary.basis(shape), dictionary.masks, dictionary.gram
        return cls(*map(upload, arrays))


def matching_pursuit(data: Tensor, patch: Patch, masks: Masks, rounds: int) -> Junctions:
    """Choose each plane in turn as the mask that explains most, beside the other two."""
    mean = data.mean(2, keepdim=True)
    data = data - mean
    matches = data @ masks.basis @ masks.masks
    picks = [torch.zeros(len(data), dtype=torch.long, device=data.device)] * 3
    for turn in range(3 * rounds):
        picks[turn % 3] = _best_mask(
            matches, masks.gram, picks[(turn + 1) % 3], picks[(turn + 2) % 3]
        )
    planes = torch.stack([masks.planes.index_select(0, pick) for pick in picks], dim=1)
    sweeper = Sweeper(patch, *data.shape[:2])
    sweeper.place(planes)
    found = _best_flip(planes, *sweeper.sector_sums(data), patch)
    return found._replace(values=found.values + mean.mT)


def _best_mask(matches: Tensor, gram: Tensor, a: Tensor, b: Tensor) -> Tensor:
    def match(pick: Tensor) -> Tensor:
        return matches.gather(2, pick.view(-1, 1, 1).expand(-1, matches.shape[1], 1))

    along_a = gram.index_select(0, a).unsqueeze(1)
    cosine = along_a.gather(2, b.view(-1, 1, 1))
    scale = (1 - cosine.square()).clamp_min(1e-3).rsqrt()
    along_b = (gram.index_select(0, b).unsqueeze(1) - cosine * along_a) * scale
    rest = matches - along_a * match(a) - along_b * ((match(b) - cosine * match(a)) * scale)
    room = (1 - along_a.square() - along_b.square()).clamp_min(0.02)
    return (rest.square() / room).sum(1).argmax(1)


def _best_flip(planes: Tensor, sums: Tensor, sizes: Tensor, patch: Patch) -> Junctions:
    """Turn the planes so that the sectors with their own value explain most."""
    index, bits = torch.arange(8, device=planes.device), torch.arange(3, device=planes.device)
    vertices = planes.new_zeros(len(planes), 3)
    best = Junctions(planes, vertices, sums, planes.new_full((len(planes),), -1.0))
    for flip in range(8):
        order = torch.bitwise_xor(index, flip)
        flipped = sums.index_select(1, order)
        values = closed_form_values(flipped, sizes.index_select(1, order), patch)
        signs = 1 - 2 * (flip // 2**bits % 2).unsqueeze(1)
        best = _better(
            best, Junctions(planes * signs, vertices, values, (values * flipped).sum((1, 2)))
        )
    return best


def _better(best: Junctions, trial: Junctions) -> Junctions:
    wins = trial.explained > best.explained * (1 + TIE)
    pairs = zip(trial, best, strict=True)
    return Junctions(*(torch.where(wins.view(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs))


def coordinate_descent(data: Tensor, patch: Patch, grid: Tensor, rounds: int) -> Junctions:
    """The paper's search: each normal over an angular grid, then the vertex along each axis."""

    def candidate(normals: Tensor, vertices: Tensor) -> Junctions:
        """The data term is ΣV² less the energy explained, zero sectors included."""
        planes = planes_through(normals, vertices)
        sweeper.place(planes, TIE)
        sums, sizes = sweeper.sector_sums(data)
        values = closed_form_values(sums, sizes, patch)
        return Junctions(planes, vertices, values, (values * sums).sum((1, 2)))

    axes = torch.eye(3, device=data.device)
    sweeper = Sweeper(patch, *data.shape[:2])
    best = candidate(axes.expand(len(data), 3, 3), data.new_zeros(len(data), 3))
    for _ in range(rounds):
        for is_plane in axes.unsqueeze(2).bool():
            for normal in grid:
                normals = torch.where(is_plane, normal, best.planes.narrow(2, 0, 3))
                best = _better(best, candidate(normals, best.vertices))
        for axis in axes:
            normals = best.planes.narrow(2, 0, 3)
            start = best.vertices
            for shift in VERTEX_SHIFTS.tolist():
                best = _better(best, candidate(normals, start + shift * axis))
    sweeper.place(best.planes)
    values = closed_form_values(*sweeper.sector_sums(data), patch)
    return best._replace(values=values, explained=torch.zeros_like(best.explained))
