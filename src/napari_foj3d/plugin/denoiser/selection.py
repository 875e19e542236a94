"""Which voxels of a layer are denoised, and where their result belongs. No Qt."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...junctions.lattice import Box, box_between, corner, shape_of, whole, within
from ...pipeline.source import Array, Source
from ...pipeline.tiles import Tile
from ..files import voxel_size
from ..layers import image_data, placement

CURRENT, EACH, JOINTLY = "The one in view", "All, one by one", "Channels, jointly"
_BOX_IN_3D = 96


@dataclass(frozen=True)
class Selection:
    """A box of binned voxels, in some frames of the layer's leading (time or channel) axes."""

    layer: Any
    data: Array = field(compare=False)
    frames: Box
    channel_axis: int | None
    binning: int
    voxel_size: tuple[float, ...] | None
    box: Box = ()

    @classmethod
    def of(cls, viewer: Any, layer: Any, frames: str, binning: int) -> Self:
        """The whole volume. Joint channels are the axis labelled so, or else the last extra one."""
        data, at = image_data(layer), voxel_in_view(viewer, layer)
        extra = range(max(layer.ndim - 3, 0))
        named = [axis for axis in extra if str(layer.axis_labels[axis]).lower().startswith("c")]
        channel_axis = (named or [*extra])[-1] if frames == JOINTLY and extra else None
        sides = tuple(
            slice(0, data.shape[a])
            if frames == EACH or a == channel_axis
            else slice(at[a], at[a] + 1)
            for a in extra
        )
        selection = cls(layer, data, sides, channel_axis, binning, voxel_size(layer))
        return replace(selection, box=whole(selection.source.shape))

    @property
    def source(self) -> Source:
        return next(self.sources())[0]

    def sources(self) -> Iterator[tuple[Source, tuple[Any, ...]]]:
        """Each volume to denoise, with its index into the result."""
        joint, spatial = self.channel_axis, (None,) * min(len(self.data.shape), 3)
        counts = [1 if axis == joint else n for axis, n in enumerate(shape_of(self.frames))]
        for index in np.ndindex(*counts):
            frame = (None if a == joint else self.frames[a].start + i for a, i in enumerate(index))
            place = tuple(slice(None) if a == joint else i for a, i in enumerate(index))
            yield Source(self.data, (*frame, *spatial), joint, self.binning, self.voxel_size), place

    @property
    def shape(self) -> tuple[int, ...]:
        """The result's; it has the layer's axes."""
        return shape_of((*self.frames, *self.box))[-len(self.data.shape) :]

    def placement(self) -> dict[str, Any]:
        factors, ndim = self.source.factors, len(self.data.shape)
        offset = [*corner(self.frames), *(corner(self.box) * factors + (factors - 1) / 2)]
        return placement(self.layer, offset[-ndim:], [*[1] * len(self.frames), *factors][-ndim:])

    def store(self, tile: Tile, place: tuple[Any, ...], denoised: Array, boundaries: Array) -> None:
        index = (*place, *within(tile.box, self.box))[-len(self.data.shape) :]
        values = tile.denoised if self.channel_axis is not None else tile.denoised[0]
        denoised[index], boundaries[index] = values, tile.boundaries

    def raw(self, part: Box) -> np.ndarray:
        """The binned input that lies under this part of the result."""
        sides = (slice(0, 1), *part)[-len(self.frames) - 3 :]
        start = corner((*self.frames, *self.box)) + corner(sides)
        wanted = box_between(start, start + shape_of(sides))
        each = replace(self, frames=wanted[:-3], channel_axis=None)
        volumes = [source.read(wanted[-3:]) for source, _ in each.sources()]
        return np.reshape(volumes, shape_of(part)).astype(np.float32)

    def binned(self, voxel: Any) -> np.ndarray:
        """A position in the layer's data, as the (z, y, x) of the binned voxel that holds it."""
        return np.floor((np.array([0, *voxel][-3:]) + 0.5) / self.source.factors).astype(int)

    def between(self, first: Any, last: Any, what: str) -> Self:
        """The part between two positions in the layer's data, both included."""
        start = np.maximum(self.binned(first), 0)
        stop = np.minimum(self.binned(last) + 1, self.source.shape)
        if (stop <= start).any():
            raise InputError(f"{what} lies outside '{self.layer.name}'.")
        return replace(self, box=box_between(start, stop))

    def in_view(self, viewer: Any, depth: int = 1) -> Self:
        """What the canvas shows, `depth` voxels deep; in 3D, a box around the view's centre."""
        layer, shown = self.layer, shown_axes(viewer, self.layer)
        camera, point = getattr(viewer, "scene", viewer).camera, np.array(viewer.dims.point)
        if len(shown) == 3:
            point[list(viewer.dims.displayed)] = camera.center
            half = _BOX_IN_3D * self.binning / 2
            centre = np.clip(layer.world_to_data(point), half, np.array(self.data.shape) - half)
            return self.between(centre - half - 0.5, centre + half - 1, "The view")
        ends = np.array(layer.corner_pixels, float)
        if layer.multiscale:
            ends = (ends + [[0], [1]]) * layer.downsample_factors[layer.data_level]
        return self._deep(ends, layer.world_to_data(point), shown, depth, "The view")

    def in_shape(self, viewer: Any, shapes: Any, depth: int) -> Self:
        """The bounds of the selected shape, or else the last, `depth` voxels deep around it."""
        if shapes is None or not len(shapes.data):
            raise InputError("Draw a rectangle in a Shapes layer first.")
        vertices = shapes.data[max(shapes.selected_data, default=-1)]
        point = np.array(viewer.dims.point)
        worlds = [(*point[: -shapes.ndim], *shapes.data_to_world(vertex)) for vertex in vertices]
        inside = np.array([self.layer.world_to_data(world) for world in worlds])
        ends = np.array([inside.min(axis=0), inside.max(axis=0)])
        flat = [axis for axis in range(self.layer.ndim) if ends[1, axis] - ends[0, axis] > 0.5]
        return self._deep(ends, ends.mean(axis=0), flat, depth, "The shape")

    def _deep(self, ends: np.ndarray, at: Any, flat: list[int], depth: int, what: str) -> Self:
        for axis in set(range(self.layer.ndim)) - set(flat):
            first = np.round(at[axis]) - depth // 2
            ends[:, axis] = first, first + depth - 1
        return self.between(ends[0], ends[1], what)


def voxel_in_view(viewer: Any, layer: Any) -> list[int]:
    """Where the sliders are, in the layer's data and inside it."""
    at = np.round(layer.world_to_data(viewer.dims.point))
    return np.clip(at, 0, np.array(layer.level_shapes[0]) - 1).astype(int).tolist()


def shown_axes(viewer: Any, layer: Any) -> list[int]:
    """The layer's axes that the canvas shows, rows before columns."""
    shown = [axis - viewer.dims.ndim + layer.ndim for axis in viewer.dims.displayed]
    shown = [axis for axis in shown if axis >= 0]
    if len(shown) < 2 or min(shown) < layer.ndim - 3:
        raise InputError("Turn the view to show two of the layer's last three axes.")
    return shown
