"""Projection on the CPU. Arrays have y last, so the inner loops run along the tilt axis."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ...junctions.numba_backend.lanes import inlined, kernel
from .footprint import footprint

_footprint = inlined(footprint)


def transfer(
    volume: np.ndarray,
    images: np.ndarray,
    radians: np.ndarray,
    convergence: float,
    forward: bool,
    threads: int,
) -> None:
    """Add `volume` (z, x, y) into `images` (tilt, u, v), or the reverse. Threads own the target."""
    everything = (0, len(volume if forward else images))
    edges = np.linspace(0, len(images if forward else volume), threads + 1).astype(int).tolist()

    def work(*part: int) -> None:
        angles, sections = (part, everything) if forward else (everything, part)
        _transfer(volume, images, radians, convergence, forward, angles, sections)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, edges[:-1], edges[1:]))


@kernel
def _transfer(
    volume: np.ndarray,
    images: np.ndarray,
    radians: np.ndarray,
    convergence: float,
    forward: bool,
    angles: tuple[int, int],
    sections: tuple[int, int],
) -> None:
    depth, width, _ = volume.shape
    _, columns, rows = images.shape
    stretched = np.empty(rows, np.float32)
    running = np.empty(max(rows, volume.shape[2]) + 2)
    for z in range(sections[0], sections[1]):
        for angle in range(angles[0], angles[1]):
            cos, sin = math.cos(radians[angle]), math.sin(radians[angle])
            for x in range(width):
                centre, size, zoom = _footprint(
                    z - (depth - 1) / 2, x - (width - 1) / 2, cos, sin, convergence
                )
                left = centre + (columns - size) / 2
                # A shadow's area grows as zoom²; stretching back undoes one factor by itself.
                scale = (zoom * zoom if forward else zoom) / size
                line = stretched if convergence else volume[z, x]
                if convergence:
                    stretched[:] = 0
                    if forward:
                        _add_stretched(volume[z, x], stretched, zoom, running)
                for u in range(max(math.floor(left), 0), min(math.ceil(left + size), columns)):
                    share = np.float32((min(left + size, u + 1) - max(left, u)) * scale)
                    if forward:
                        for v in range(rows):
                            images[angle, u, v] += share * line[v]
                    else:
                        for v in range(rows):
                            line[v] += share * images[angle, u, v]
                if convergence and not forward:
                    _add_stretched(stretched, volume[z, x], 1 / zoom, running)


@inlined
def _add_stretched(
    source: np.ndarray, target: np.ndarray, zoom: float, running: np.ndarray
) -> None:
    """Magnify about the centre, sharing each cell by overlap: differences of a running sum."""
    count = len(source)
    step = 1 / zoom
    running[0] = total = 0.0
    for index in range(count):
        total += source[index]
        running[index + 1] = total
    running[count + 1] = total
    before = 0.0
    for edge in range(len(target) + 1):
        position = min(max((edge - len(target) / 2) * step + count / 2, 0.0), count)
        cell = np.uint64(position)
        upto = running[cell] + (position - cell) * (running[cell + np.uint64(1)] - running[cell])
        if edge:
            target[edge - 1] += upto - before
        before = upto
