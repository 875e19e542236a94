"""One junction, as lines for the canvas and as a labelled picture for the widget."""

import string
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import pairwise
from threading import Event
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.boxes import box_between, corner, shape_of
from ...denoising.denoise import for_view
from ...denoising.inspection import Junction, inspect
from ...junctions.params import Params
from .engine import Engine
from .selection import Selection

#: Letters in the picture keep this share of its side from each other.
_LEAST_DISTANCE = 0.22


class Segment(NamedTuple):
    start: np.ndarray
    end: np.ndarray
    plane: int | None  # None for the patch's outline


@dataclass(frozen=True)
class Inspection:
    view: Selection
    voxel: np.ndarray
    axes: tuple[int, ...]  # of the canvas's rows and columns
    junction: Junction
    raw: np.ndarray  # over the junction's box

    @property
    def across(self) -> int:
        return 3 - sum(self.axes)

    def slices(self) -> tuple[np.ndarray, np.ndarray]:
        """The patch's slice through the voxel: raw, and as its junction explains it."""
        return self._slice(self.raw), self._values[self._slice(self.junction.sectors())]

    def letters(self) -> dict[str, np.ndarray]:
        """Where each region's letter stands in that slice, as shares of its height and width.

        The largest regions come first, and one with no room left for its letter goes without.
        """
        regions = self.junction.regions[self._slice(self.junction.sectors())]
        numbers, sizes = np.unique(regions, return_counts=True)
        places: dict[str, np.ndarray] = {}
        for region in numbers[np.argsort(-sizes, kind="stable")]:
            depth = ndimage.distance_transform_edt(np.pad(regions == region, 1))[1:-1, 1:-1]
            place = (np.array(np.unravel_index(depth.argmax(), depth.shape)) + 0.5) / depth.shape
            if all(np.abs(place - other).max() > _LEAST_DISTANCE for other in places.values()):
                places[string.ascii_uppercase[region]] = place
        return places

    def description(self) -> str:
        junction = self.junction
        values = ", ".join(
            f"{string.ascii_uppercase[region]} = {self._values[junction.regions == region][0]:.4g}"
            for region in np.unique(junction.regions)
        )
        vertex = "The planes meet in no single point."
        if junction.vertex is not None:
            vertex = "The vertex is at z, y, x = {:.1f}, {:.1f}, {:.1f}.".format(*junction.vertex)
        kept = f"{junction.kept:.0%} of its contrast is kept."
        return f"{values}.\n{vertex}\n{kept if junction.kept else 'It is shrunk flat, as noise.'}"

    def vertex_in_slice(self) -> np.ndarray | None:
        """The vertex, moved onto the voxel's slice; None if it lies far from the patch."""
        vertex = self.junction.vertex
        if vertex is None or np.abs(vertex - self.voxel).max() > 2 * max(self.raw.shape):
            return None
        return np.where(np.arange(3) == self.across, self.voxel, vertex)

    def segments(self) -> Iterator[Segment]:
        """In each of the patch's slices: its outline, and the line where each plane cuts it."""
        junction = self.junction
        down, right = np.diag(shape_of(junction.box))[list(self.axes)]
        for level in range(shape_of(junction.box)[self.across]):
            first = corner(junction.box) - 0.5 + (level + 0.5) * np.eye(3)[self.across]
            edges = list(
                pairwise([first, first + down, first + down + right, first + right, first])
            )
            yield from (Segment(start, end, None) for start, end in edges)
            for plane, normal in enumerate(junction.normals):
                cuts = _cuts(edges, normal, junction.offsets[plane])
                if len(cuts) == 2:
                    yield Segment(cuts[0], cuts[1], plane)

    @property
    def _values(self) -> np.ndarray:
        """Each sector's value, in the first channel."""
        return self.junction.values.reshape(8, -1)[:, 0]

    def _slice(self, patch: np.ndarray) -> np.ndarray:
        level = self.voxel[self.across] - self.junction.box[self.across].start
        return np.moveaxis(patch, self.axes, (0, 1)).take(level, axis=2, mode="clip")


def _cuts(
    edges: list[tuple[np.ndarray, np.ndarray]], normal: np.ndarray, offset: float
) -> list[np.ndarray]:
    """The points at which a plane crosses these edges."""
    points = []
    for start, end in edges:
        before = start @ normal - offset
        after = end @ normal - offset
        if (before > 0) != (after > 0):
            points.append(start + (end - start) * before / (before - after))
    return points


def inspection(
    view: Selection,
    voxel: np.ndarray,
    axes: tuple[int, ...],
    params: Params,
    engine: Engine,
    stop: Event,
) -> Generator[Inspection, None, None]:
    source = view.source
    backend = engine.backend(stop, source.channels)
    planner = engine.planner(for_view(source, box_between(voxel, voxel + 1), params), backend)
    junction = inspect(planner, voxel.tolist(), params, backend)
    raw = np.array(source.read(junction.box)[0], np.float32)
    yield Inspection(view, voxel, axes, junction, raw)
