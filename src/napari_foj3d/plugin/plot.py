"""A live plot that follows napari's theme."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize


class Plot(pg.PlotWidget):
    def __init__(
        self, viewer: Any, x_label: str, colours: dict[str, str], log: bool = False
    ) -> None:
        super().__init__(background=None)
        self.setMinimumHeight(220)
        self.setMenuEnabled(False)
        self.setLogMode(y=log)
        self.setLabel("bottom", x_label)
        self._viewer, self._legend = viewer, self.addLegend(offset=(-4, 4), verSpacing=-6)
        self._colours, self.curves = colours, dict[str, Any]()
        self.follow_theme()

    def sizeHint(self) -> QSize:
        return QSize(300, 250)

    def follow_theme(self, _: Any = None) -> None:
        ink = get_theme(self._viewer.theme).text.as_hex()
        self._legend.setLabelTextColor(ink)
        for _, label in self._legend.items:
            label.setText(label.text, color=ink)
        for name in "left", "bottom":
            axis = self.getAxis(name)
            axis.enableAutoSIPrefix(False)
            axis.setPen(ink)
            axis.setTextPen(ink)

    def draw(self, x: Any, curves: dict[str, Any]) -> None:
        """Show just these curves, by their labels."""
        for label in set(self.curves) - set(curves):
            self.removeItem(self.curves.pop(label))
        for label, y in curves.items():
            if label not in self.curves:
                self.curves[label] = self.plot(
                    name=label, pen=pg.mkPen(self._colours[label], width=2)
                )
            self.curves[label].setData(np.asarray(x), np.asarray(y))
