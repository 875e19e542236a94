"""A click on a voxel draws its patch's planes, vertex and region values in the viewer."""

from collections.abc import Generator, Iterator
from itertools import pairwise
from threading import Event
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtWidgets import QFormLayout, QLabel

from ...junctions.lattice import corner, shape_of
from ...pipeline.inspection import Junction, inspect
from ...pipeline.planner import Planner
from ..controls import button, note, row
from ..files import contrast
from ..layers import AUXILIARY
from ..worker import Worker
from .selection import Selection, shown_axes
from .sweep import pixmap

if TYPE_CHECKING:
    from .panel import DenoisePanel

_ROLES = "junction planes", "junction values"
_PLANE_COLOURS = "#00e5ff", "#ff4dff", "#7dff4d"


class Inspector:
    def __init__(self, panel: "DenoisePanel", layout: QFormLayout) -> None:
        self.panel, self.worker = panel, Worker(panel)
        self._source: Any = None
        tooltip = "While this is on, click a voxel to see the junction that explains its patch."
        self.button = button("Inspect a junction", tooltip, self.toggle, checkable=True)
        self.pictures, self.text = QLabel(), note()
        self._details = row(self.pictures, self.text)
        self._details.hide()
        layout.addRow(self.button)
        layout.addRow(self._details)

    def toggle(self, on: bool) -> None:
        callbacks = self.panel.viewer.mouse_drag_callbacks
        if on:
            callbacks.append(self._mouse)
            self.panel.say("Click a voxel, and zoom in to read the values.")
            return
        callbacks.remove(self._mouse)
        self.worker.stop()
        self._details.hide()
        self.panel.layers.remove(self._source, *_ROLES)

    def _mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        pressed = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(event.pos - pressed).max() < 4:  # a drag only pans
            if viewer.dims.ndisplay == 3:
                self.panel.say("Pick the voxel in the 2D view; its planes then show in 3D too.")
            else:
                self.inspect(event.position)

    def inspect(self, world: Any) -> None:
        panel = self.panel
        with panel.explaining():
            view, params, compute = (
                panel.selection(for_view=True),
                panel.controls.params,
                panel.compute(),
            )
            voxel = view.binned(view.layer.world_to_data(world))
            axes = [
                axis - view.layer.ndim + 3 for axis in shown_axes(panel.viewer, view.layer)[-2:]
            ]

            def task(stop: Event) -> Generator[Any, None, None]:
                backend = compute(stop).backends(view.source.channels)[0]
                junction = inspect(Planner(view.source, backend), voxel.tolist(), params, backend)
                yield junction, np.array(view.source.read(junction.box)[0], np.float32)

            self.worker.start(
                task,
                lambda item: self._draw(view, voxel, axes, *item),
                panel.say_if_failed,
            )

    def _draw(
        self,
        view: Selection,
        voxel: np.ndarray,
        axes: list[int],
        junction: Junction,
        raw: np.ndarray,
    ) -> None:
        layers, ndim, across = self.panel.layers, view.layer.ndim, 3 - sum(axes)
        layers.remove(self._source, *_ROLES)
        self._source = view.layer
        state = {**view.placement(), "metadata": {AUXILIARY: True}}

        def in_layer(points: Any) -> np.ndarray:
            return np.pad(np.array(points, float), ((0, 0), (max(ndim - 3, 0), 0)))[:, -ndim:]

        starts, ends, colours = zip(*_segments(junction, axes), strict=True)
        vectors = np.stack([in_layer(starts), in_layer(ends) - in_layer(starts)], axis=1)
        style: dict[str, Any] = {
            "edge_color": list(colours),
            "edge_width": 0.25,
            "vector_style": "line",
            "opacity": 1,
        }
        layers.show(view.layer, _ROLES[0], vectors, state, "vectors", **style)

        level = voxel[across] - junction.box[across].start
        sectors, values = junction.sectors(), junction.values.reshape(8, -1)[:, 0]
        points, labels = [], []
        for sector in np.unique(sectors.take(level, across)):
            inside = np.argwhere(sectors == sector)
            points.append(inside[inside[:, across] == level].mean(axis=0) + corner(junction.box))
            labels.append(f"{values[sector]:.3g}")
        vertex = "The planes meet in no single point."
        if junction.vertex is not None:
            vertex = "Vertex at z, y, x = {:.1f}, {:.1f}, {:.1f}.".format(*junction.vertex)
            if np.abs(junction.vertex - voxel).max() < 2 * max(raw.shape) and len(points):
                marker = junction.vertex.copy()
                marker[across] = voxel[across]
                points.append(marker)
                labels.append(f"vertex ({junction.vertex[across] - voxel[across]:+.1f})")
        text = {"string": labels, "color": "#ff2d2d", "size": 9, "anchor": "upper_left"}
        style = {"size": 0.4, "face_color": "#ff2d2d", "border_width": 0, "text": text}
        layers.show(view.layer, _ROLES[1], in_layer(points), state, "points", **style)

        pair = [np.moveaxis(v, axes, (0, 1))[..., level] for v in (raw, values[sectors])]
        self.pictures.setPixmap(pixmap(np.hstack(pair), contrast(raw), 150))
        self.pictures.setToolTip(
            "The patch's slice: raw on the left, and its junction on the right."
        )
        regions = ", ".join(
            f"{values[junction.regions == r][0]:.4g}" for r in np.unique(junction.regions)
        )
        kept = (
            f"{junction.kept:.0%} of its contrast is kept"
            if junction.kept
            else "Shrunk flat, as noise"
        )
        self.text.setText(f"Region values: {regions}.\n{vertex}\n{kept}.")
        self._details.show()


def _segments(junction: Junction, axes: list[int]) -> Iterator[tuple[np.ndarray, np.ndarray, str]]:
    """In each of the patch's slices: its outline, and the line where each plane cuts it."""
    across, low = 3 - sum(axes), corner(junction.box) - 0.5
    size = np.diag(shape_of(junction.box))
    for level in range(shape_of(junction.box)[across]):
        first = low + (level + 0.5) * np.eye(3)[across]
        ring = [
            first,
            first + size[axes[0]],
            first + size[axes].sum(axis=0),
            first + size[axes[1]],
            first,
        ]
        yield from ((a, b, "#3d7bff") for a, b in pairwise(ring))
        for normal, offset, colour in zip(
            junction.normals, junction.offsets, _PLANE_COLOURS, strict=True
        ):
            sides = [(a, b, a @ normal - offset, b @ normal - offset) for a, b in pairwise(ring)]
            cuts = [a + (b - a) * da / (da - db) for a, b, da, db in sides if (da > 0) != (db > 0)]
            if len(cuts) == 2:
                yield cuts[0], cuts[1], colour
