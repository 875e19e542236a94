"""The Clean points widget."""

from collections.abc import Generator
from threading import Event
from typing import Any

import numpy as np
from napari.layers import Points
from qtpy.QtWidgets import QCheckBox

from ..errors import InputError
from ..points.api import Cleaned, clean
from ..points.scoring import THRESHOLD
from .controls import Number, button, note, wrapped
from .layers import AUXILIARY, placement
from .panel import Panel

#: Colour and relative size. The kept points come last, to lie on top.
_LOOKS = {"removed": ("#ff5a36", 0.6), "kept": ("#35c6ff", 1.0)}


class PointsPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._scored: tuple[Any, np.ndarray] | None = None
        self.points = self.add_picker("Points", Points, "A 3D cloud that samples surfaces.")
        tooltip = (
            "The lowest score that is kept. A clean surface scores about 1; higher keeps fewer."
        )
        self.threshold = Number(0, 1.5, THRESHOLD, False, tooltip)
        self.threshold.changed.connect(self._split)
        self.project = QCheckBox("Move points onto the fitted planes")
        self.project.setToolTip(
            wrapped("Also removes scatter across the surface. Takes effect at Run.")
        )
        self.extract = button(
            "Make a layer of the kept points",
            "A layer to save or to work on, with the features of the original.",
            self._extract,
        )
        self.form.addRow(self.project)
        self.form.addRow("Threshold", self.threshold)
        self.form.addRow(note("Run scores every point once. Blue is kept and red removed."))
        self.form.addRow(self.extract)
        self.add_hardware(self.add_section("Advanced"))

    def run(self) -> None:
        layer, compute, project = self.picked(self.points), self.compute(), self.project.isChecked()
        if layer.ndim != 3:
            raise InputError(f"'{layer.name}' has {layer.ndim} coordinates for each point, not 3.")
        original, scale = np.array(layer.data, np.float64), np.array(layer.scale)

        def task(stop: Event) -> Generator[Any, None, None]:
            return clean(original * scale, compute(stop), 0, project)

        def show(step: float | Cleaned) -> None:
            if not isinstance(step, Cleaned):
                return self.report(step)
            assert step.scores is not None
            self._scored = layer, step.scores
            positions = step.points / scale if project else original[step.keep]
            for role, (colour, size) in _LOOKS.items():
                state = {**placement(layer), "metadata": {AUXILIARY: True}}
                style = {
                    "face_color": colour,
                    "border_width": 0,
                    "size": size * layer.size[step.keep],
                }
                self.layers.show(layer, role, positions, state, "points", **style)
            layer.visible = False
            return None

        self.launch(task, show, [layer], self._split)
        self.say("Scoring the points…")

    def _split(self, _: Any = None) -> None:
        """Both layers hold every point, so the slider only changes which are shown."""
        if self._scored is None:
            return
        source, scores = self._scored
        keep = scores[scores >= 0] >= self.threshold.value()
        for role, shown in zip(_LOOKS, (~keep, keep), strict=True):
            if (layer := self.layers.get(source, role)) is not None and len(layer.data) == len(
                keep
            ):
                layer.shown = shown
        self.say(f"Keeping {keep.sum():,} of {len(scores):,} points.")

    def _extract(self) -> None:
        with self.explaining():
            source, scores = self._scored or (None, np.empty(0))
            kept = self.layers.get(source, "kept")
            if source is None or kept is None or len(source.data) != len(scores):
                raise InputError("Run first: there are no scores for these points.")
            keep = scores >= self.threshold.value()
            style = {
                name: getattr(source, name)[keep] for name in ("size", "face_color", "border_width")
            }
            features = source.features[keep].reset_index(drop=True)
            self.layers.release(source, "cleaned")
            self.layers.show(
                source,
                "cleaned",
                kept.data[kept.shown],
                placement(source),
                "points",
                features=features,
                **style,
            )
