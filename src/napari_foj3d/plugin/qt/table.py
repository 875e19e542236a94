"""A table to read and to pick a row from."""

from collections.abc import Mapping, Sequence

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from .controls import wrapped


class TableView(QTableWidget):
    """Its rows are numbered from 1."""

    picked = Signal(int)  # by a click or an arrow key

    def __init__(self, columns: Mapping[str, str]) -> None:
        """`columns` leads from each heading to its tooltip."""
        super().__init__(0, len(columns))
        self.setHorizontalHeaderLabels(list(columns))
        for index, tooltip in enumerate(columns.values()):
            self.horizontalHeaderItem(index).setToolTip(wrapped(tooltip))
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setWordWrap(False)
        self.itemSelectionChanged.connect(self._pick)
        self.cellClicked.connect(self._pick)

    def fill(self, rows: Sequence[Sequence[str]]) -> None:
        self.setRowCount(0)
        self.setRowCount(len(rows))
        for row, texts in enumerate(rows):
            for column, text in enumerate(texts):
                item = QTableWidgetItem(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                self.setItem(row, column, item)

    def _pick(self, *_: int) -> None:
        for index in self.selectionModel().selectedRows():
            self.picked.emit(index.row())
