"""The view under several values of one setting, side by side; a click adopts one."""

import re
from collections.abc import Generator
from dataclasses import replace
from threading import Event
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QDialog, QFormLayout, QGridLayout, QLineEdit, QToolButton

from ...errors import InputError
from ...junctions.lattice import box_between, corner, shape_of
from ...junctions.params import Params
from ...pipeline.planner import Planner
from ...pipeline.preview import Previewer
from ..controls import button, choice, row, with_setting, wrapped
from ..files import contrast
from .selection import shown_axes

if TYPE_CHECKING:
    from .panel import DenoisePanel

_SUGGESTED = {
    "patch_size": "6 8 10 14",
    "strength": "0.5 1 1.5 2.5",
    "detail": "0 0.5 1 2",
    "regions": "1 2 3 8",
    "eta": "0.01 0.05 0.1 0.3",
    "delta": "0.03 0.1 0.2 0.4",
    "stride": "2 3 5 8",
}
_LARGEST_VIEW, _PICTURE = 384, 260


def pixmap(values: np.ndarray, limits: tuple[float, float] | None, side: int) -> QPixmap:
    """A grey picture, enlarged without smoothing."""
    low, high = limits or (0.0, 1.0)
    grey = np.nan_to_num((values - low) / (high - low)).clip(0, 1)
    raw = (255 * grey).astype(np.uint8).tobytes()
    image = QImage(
        raw, grey.shape[1], grey.shape[0], grey.shape[1], QImage.Format.Format_Grayscale8
    )
    return QPixmap.fromImage(image.copy()).scaled(side, side, Qt.AspectRatioMode.KeepAspectRatio)


class Sweep:
    def __init__(self, panel: "DenoisePanel", layout: QFormLayout) -> None:
        self.panel, self.window = panel, QDialog(panel)
        self.window.setWindowTitle("Click the picture that you want")
        self._grid = QGridLayout(self.window)
        self.pictures: list[QToolButton] = []
        titles = {Params.model_fields[name].title: name for name in _SUGGESTED}
        self.setting, self.values = (
            choice(titles, "The setting to vary."),
            QLineEdit(_SUGGESTED["patch_size"]),
        )
        self.values.setToolTip(wrapped("Up to eight values, with spaces between them."))
        self.setting.currentIndexChanged.connect(
            lambda _: self.values.setText(_SUGGESTED[self.setting.currentData()])
        )
        self.button = button(
            "Sweep", "Show the middle of the view under each of these values.", self.start
        )
        layout.addRow(row(self.setting, self.values, self.button))

    def start(self) -> None:
        with self.panel.explaining():
            self._start()

    def _start(self) -> None:
        panel, name = self.panel, self.setting.currentData()
        text = self.values.text()  # beside spaces, a comma inside a number is a decimal mark
        text = re.sub(r"(?<=\d),(?=\d)", ".", text) if re.search(r"[\s;]", text.strip()) else text
        words = re.findall(r"[^\s,;]+", text)
        if not 1 <= len(words) <= 8:
            raise InputError("Give one to eight values to sweep.")
        try:
            numbers = list(map(float, words))
        except ValueError:
            raise InputError(f"'{self.values.text()}' is not a list of numbers.") from None
        trials = [with_setting(panel.controls.params, name, number) for number in numbers]
        view = panel.selection(for_view=True).in_view(panel.viewer)
        axes = [axis - view.layer.ndim + 3 for axis in shown_axes(panel.viewer, view.layer)[-2:]]
        size = np.minimum(shape_of(view.box), [_LARGEST_VIEW if a in axes else 1 for a in range(3)])
        start = corner(view.box) + (shape_of(view.box) - size) // 2
        view, compute = replace(view, box=box_between(start, start + size)), panel.compute()

        def task(stop: Event) -> Generator[Any, None, None]:
            backend = compute(stop).backends(view.source.channels)[0]
            previewer, limits = Previewer(Planner(view.source, backend)), None
            for trial in trials:
                tile = previewer.exact(view.box, trial, backend)
                values = tile.boundaries if name == "delta" else tile.denoised[0]
                picture = np.moveaxis(values, axes, (0, 1))[..., 0]
                limits = limits or contrast(picture)
                yield getattr(trial, name), picture, limits

        def add(item: tuple[float, np.ndarray, Any]) -> None:
            self._add(name, *item, columns=(len(trials) + 1) // 2 if len(trials) > 3 else 3)
            panel.report(len(self.pictures) / len(trials))

        while self.pictures:
            self.pictures.pop().deleteLater()
        panel.say("Sweeping…")
        panel.launch(
            task, add, [view.layer], lambda: panel.say("Click a picture to adopt its value.")
        )

    def _add(self, name: str, value: float, values: np.ndarray, limits: Any, columns: int) -> None:
        picture, image = QToolButton(), pixmap(values, limits, _PICTURE)
        picture.setText(f"{Params.model_fields[name].title} {value:g}")
        picture.setIcon(QIcon(image))
        picture.setIconSize(QSize(image.width(), image.height()))
        picture.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
        picture.clicked.connect(lambda: self._adopt(name, value))
        self._grid.addWidget(picture, *divmod(len(self.pictures), columns))
        self.pictures.append(picture)
        self.window.show()

    def _adopt(self, name: str, value: float) -> None:
        self.panel.cancel()
        self.window.hide()
        self.panel.controls.change(name, value)
        self.panel.say(f"{Params.model_fields[name].title} is now {value:g}.")
