"""Projection on a torch device, an image at a time. Arrays have y last, as on the CPU."""

import math

import torch
from torch import Tensor

from .footprint import footprint

_BATCH_VOXELS = 2**23


def transfer(
    volume: Tensor,
    images: Tensor,
    radians: list[float],
    convergence: float,
    forward: bool,
) -> None:
    """Add `volume` (z, x, y) into `images` (image, u, v), or the reverse."""
    depth, width, height = volume.shape
    _, columns, rows = images.shape
    z, x = (torch.arange(n, device=volume.device) - (n - 1) / 2 for n in (depth, width))
    most_zoom = 1 / (1 - math.hypot(depth, width) / 2 * convergence)
    taps = math.ceil(most_zoom * math.hypot(1, columns * convergence)) + 1
    step = max(_BATCH_VOXELS // (width * max(height, rows)), 1)
    for sections, heights in zip(volume.split(step), z.split(step), strict=True):
        lines = sections.flatten(0, 1)
        for image, angle in zip(images, radians, strict=True):
            shadow = footprint(
                heights.unsqueeze(1), x, math.cos(angle), math.sin(angle), convergence
            )
            centre, size, zoom = (part.reshape(-1, 1) for part in shadow)
            left = centre + (columns - size) / 2
            # A shadow's area grows as zoom²; stretching back undoes one factor by itself.
            scale = (zoom * zoom if forward else zoom) / size
            if forward:
                line = _stretched(lines, zoom, rows) if convergence else lines
            else:
                line = lines.new_zeros(len(lines), rows)
            for tap in range(taps):
                u = left.floor() + tap
                overlap = torch.minimum(left + size, u + 1) - torch.maximum(left, u)
                share = overlap.clamp_min(0) * scale * ((u >= 0) & (u < columns))
                index = u.clamp(0, columns - 1).long().flatten()
                if forward:
                    image.index_add_(0, index, line * share)
                else:
                    line.addcmul_(image.index_select(0, index), share)
            if not forward:
                lines.add_(_stretched(line, 1 / zoom, height) if convergence else line)


def _stretched(lines: Tensor, zoom: Tensor, length: int) -> Tensor:
    """Magnify about the centre, sharing each cell by overlap: differences of a running sum."""
    count = lines.shape[1]
    edges = (torch.arange(length + 1, device=lines.device) - length / 2) / zoom + count / 2
    edges = edges.clamp(0, count)
    cell = edges.floor().clamp_max(count - 1)
    upto = lines.cumsum(1).gather(1, cell.long()) - (cell + 1 - edges) * lines.gather(
        1, cell.long()
    )
    return upto.diff(dim=1)
