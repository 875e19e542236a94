"""The controls that the widgets share. Ranges, labels and tooltips come from `Params`."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QSlider,
    QSpinBox,
    QWidget,
)

from ..io.settings import BINNINGS
from ..junctions.params import Params, limits

_POSITIONS = 200


def button(
    text: str, tooltip: str, action: Callable[..., None], checkable: bool = False
) -> QPushButton:
    widget = QPushButton(text)
    widget.setToolTip(wrapped(tooltip))
    widget.setCheckable(checkable)
    if checkable:
        widget.toggled.connect(action)
    else:
        widget.clicked.connect(lambda: action())
    return widget


def choice(options: Any, tooltip: str) -> QComboBox:
    """A menu of `options`: a list of texts, or a dict from text to the value behind it."""
    widget = QComboBox()
    for text in options:
        widget.addItem(text, options[text] if isinstance(options, dict) else text)
    widget.setToolTip(wrapped(tooltip))
    widget.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    widget.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return widget


def binning_choice() -> QComboBox:
    factors = {"none" if n == 1 else f"by {n}": n for n in BINNINGS}
    return choice(factors, "Average voxels first: binning by 2 is eight times as fast.")


def spin(low: int, value: int, suffix: str, tooltip: str, lowest_means: str = "") -> QSpinBox:
    widget = QSpinBox()
    widget.setRange(low, 1_000_000)
    widget.setValue(value)
    widget.setSuffix(suffix)
    widget.setSpecialValueText(lowest_means)
    widget.setToolTip(wrapped(tooltip))
    return widget


def note(text: str = "") -> QLabel:
    """A wrapping label. It is plain text, since layer and file names end up in it."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(1)  # a long path must not widen the dock
    return label


def row(*widgets: QWidget) -> QWidget:
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def form(parent: QWidget) -> QFormLayout:
    layout = QFormLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


def wrapped(tooltip: str) -> str:
    """Qt wraps a tooltip only if it is rich text."""
    return f"<p>{tooltip}</p>"


class Number(QWidget):
    """A slider and a box to type in. Wide ranges are stretched at their low end."""

    changed = Signal(float)
    dragged = Signal()  # by the user's own hand

    def __init__(self, low: float, high: float, value: float, whole: bool, tooltip: str) -> None:
        super().__init__()
        self._low, self._span = low, high - low
        self._power = 1 if (high <= 32 if whole else 1 < high <= 2) else 3
        self._steps = int(self._span) if whole and self._power == 1 else _POSITIONS
        self.slider, self.box = QSlider(Qt.Orientation.Horizontal), QDoubleSpinBox()
        self.slider.setRange(0, self._steps)
        self.slider.setPageStep(max(self._steps // 20, 1))
        self.box.setDecimals(0 if whole else 3)
        self.box.setRange(low, high)
        self.box.setSingleStep(1 if whole else 0.01 if high <= 1 else 0.1)
        self.box.setKeyboardTracking(False)
        self.box.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
        self.box.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.box.setStyleSheet("min-width: 52px; max-width: 52px; padding: 1px 2px")
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.slider, 1)
        layout.addWidget(self.box)
        self.setToolTip(wrapped(tooltip))
        self.show_value(value)
        self.slider.valueChanged.connect(self._slid)
        self.slider.actionTriggered.connect(lambda _: self.dragged.emit())
        self.box.valueChanged.connect(self._typed)

    def value(self) -> float:
        return self.box.value()

    def show_value(self, value: float) -> None:
        """Display a value without announcing it."""
        for widget in self.slider, self.box:
            widget.blockSignals(True)
        self.box.setValue(value)
        if not self.slider.isSliderDown():
            share = max((value - self._low) / self._span, 0)
            self.slider.setValue(round(share ** (1 / self._power) * self._steps))
        for widget in self.slider, self.box:
            widget.blockSignals(False)

    def _slid(self, position: int) -> None:
        self.box.blockSignals(True)
        self.box.setValue(self._low + (position / self._steps) ** self._power * self._span)
        self.box.blockSignals(False)
        self.changed.emit(self.value())

    def _typed(self, value: float) -> None:
        self.show_value(value)
        self.changed.emit(value)


class ParamControls(QWidget):
    """Holds a `Params`, and keeps it in step with the controls that it has handed out."""

    changed = Signal()
    dragged = Signal()

    def __init__(self, parent: QWidget, params: Params) -> None:
        super().__init__(parent)
        self.hide()
        self.params = params
        self.widgets: dict[str, Any] = {}

    def add_to(self, layout: QFormLayout, *names: str) -> None:
        for name in names:
            field, value = Params.model_fields[name], getattr(self.params, name)
            widget: Any
            if isinstance(value, str):
                widget = choice(getattr(field.annotation, "__args__", ()), str(field.description))
                widget.currentTextChanged.connect(lambda text, name=name: self.change(name, text))
            else:
                widget = Number(
                    *limits(name), value, field.annotation is int, str(field.description)
                )
                widget.changed.connect(lambda number, name=name: self.change(name, number))
                widget.dragged.connect(self.dragged)
            widget.setObjectName(name)
            self.widgets[name] = widget
            layout.addRow(str(field.title), widget)
            layout.labelForField(widget).setToolTip(widget.toolTip())

    def change(self, name: str, value: Any) -> None:
        self.set(with_setting(self.params, name, value))

    def set(self, params: Params) -> None:
        different, self.params = params != self.params, params
        for name, widget in self.widgets.items():
            show = widget.show_value if isinstance(widget, Number) else widget.setCurrentText
            show(getattr(params, name))
        if different:
            self.changed.emit()


def with_setting(params: Params, name: str, value: Any) -> Params:
    """One setting changed, with the stride kept within the patch."""
    values = {**params.model_dump(), name: value}
    return Params(**{**values, "stride": min(values["stride"], values["patch_size"])})


class LayerPicker(QComboBox):
    """The viewer's layers of one kind. Its owner calls `update_choices` when they change."""

    picked = Signal()

    def __init__(self, kind: type, tooltip: str) -> None:
        super().__init__()
        self.kind, self._layers = kind, list[Any]()
        self.setToolTip(wrapped(tooltip))
        self.setPlaceholderText(
            f"Open {'an' if kind.__name__ == 'Image' else 'a'} {kind.__name__} layer"
        )
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.currentIndexChanged.connect(lambda _: self.picked.emit())

    @property
    def layer(self) -> Any:
        return self._layers[self.currentIndex()] if self.currentIndex() >= 0 else None

    def update_choices(self, layers: list[Any], preferred: int = 0) -> None:
        before = self.layer
        self.blockSignals(True)
        self._layers = [layer for layer in layers if isinstance(layer, self.kind)]
        self.clear()
        self.addItems([layer.name for layer in self._layers])
        index = self._layers.index(before) if before in self._layers else preferred
        self.setCurrentIndex(index if index < len(self._layers) else -1)
        self.blockSignals(False)
        if self.layer is not before:
            self.picked.emit()
