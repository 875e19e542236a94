"""The menu from which a widget's layer is picked."""

from qtpy.QtWidgets import QComboBox
from superqt.utils import signals_blocked

from ..viewer.choice import Kind, LayerChoice
from .controls import keep_narrow, wrapped


class LayerPicker(QComboBox):
    def __init__(self, choice: LayerChoice[Kind], tooltip: str) -> None:
        super().__init__()
        self.choice = choice
        self.setToolTip(wrapped(tooltip))
        self.setPlaceholderText(f"No {choice.kind.__name__} layer")
        keep_narrow(self)
        choice.offered.connect(self._show)
        choice.picked.connect(self._show)
        self.currentIndexChanged.connect(self._pick)
        self._show()

    def _show(self) -> None:
        options = self.choice.options
        layer = self.choice.layer
        with signals_blocked(self):
            self.clear()
            self.addItems([option.name for option in options])
            self.setCurrentIndex(options.index(layer) if layer in options else -1)

    def _pick(self, index: int) -> None:
        self.choice.pick(self.choice.options[index])
