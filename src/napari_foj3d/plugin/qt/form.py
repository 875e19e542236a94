"""Rows of labelled controls, and sections that fold away."""

from qtpy.QtWidgets import QFormLayout, QHBoxLayout, QWidget
from superqt import QCollapsible

from .controls import Control

#: In pixels.
_SPACING = 3


def row(*parts: Control | QWidget, stretches: tuple[int, ...] = ()) -> QWidget:
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(_SPACING + 1)
    for part, stretch in zip(parts, stretches or (0,) * len(parts), strict=True):
        layout.addWidget(_native(part), stretch)
    return holder


class Form(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._layout = QFormLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setVerticalSpacing(_SPACING)
        self._layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)

    def add(self, part: Control | QWidget, label: str = "") -> None:
        widget = _native(part)
        if label:
            self._layout.addRow(label, widget)
            self._layout.labelForField(widget).setToolTip(widget.toolTip())
        else:
            self._layout.addRow(widget)

    def section(self, title: str) -> "Form":
        """A form that starts folded away."""
        section = QCollapsible(title, expandedIcon="▼", collapsedIcon="▶")
        content = Form()
        section.layout().setContentsMargins(0, 0, 0, 0)
        section.addWidget(content)
        section.setDuration(0)
        self.add(section)
        return content


def _native(part: Control | QWidget) -> QWidget:
    return getattr(part, "native", part)
