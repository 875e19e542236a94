"""Every widget is a form that scrolls, above Run, Cancel, a progress bar and a status line."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event
from typing import Any

from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import (
    QFormLayout,
    QFrame,
    QOpenGLWidget,
    QProgressBar,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from ..errors import InputError, explain
from ..pipeline.run import Compute
from ..pipeline.tiles import DEFAULT_MEMORY
from .controls import LayerPicker, button, choice, form, note, row
from .destination import free_memory
from .layers import Layers
from .worker import Task, Worker


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Panel(QWidget):
    """Subclasses fill in `form` and implement `run`, which hands a task to `launch`."""

    cancel_text = "Cancel"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        # napari's proxy wraps each layer anew, which would defeat every comparison of identity.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.layers, self.worker = Layers(self.viewer), Worker(self)
        self._pickers: list[LayerPicker] = []
        self._needed: list[Any] = []
        self._first_report: tuple[float, float] | None = None
        self._subscriptions: list[tuple[Any, Callable[..., None]]] = []

        self.device = choice(
            ["auto", "cpu", "cuda", "mps", "all"],
            "Where the work is done. auto takes a GPU if one works, and otherwise all the CPU's "
            "cores. Type cuda:1 for a second card.",
        )
        self.device.setEditable(True)
        self.backend = choice(
            ["auto", "numba", "torch"], "numba is fastest on a CPU; torch runs on GPUs."
        )
        self.run_button = button("Run", "Start, in the background.", self._run)
        self.cancel_button = button(
            self.cancel_text, "End the run, and keep what is finished.", self.cancel
        )
        self.progress, self.status = QProgressBar(), note()
        self.progress.setRange(0, 1000)
        self._set_running(False)

        content, scroll = QWidget(), QScrollArea()
        self.form = form(content)
        scroll.setWidget(content)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.setSpacing(4)
        layout.addWidget(scroll, 1)
        for widget in row(self.run_button, self.cancel_button), self.progress, self.status:
            layout.addWidget(widget)
        self.setMinimumWidth(340)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        events = self.viewer.layers.events
        for emitter in events.inserted, events.removed, events.renamed:
            self.listen(emitter, self._layers_changed)
        self.listen(events.removing, self._make_canvas_current)

    def sizeHint(self) -> QSize:
        return QSize(380, 600)

    def run(self) -> None:
        raise NotImplementedError

    def on_idle(self) -> None:
        """Called whenever a task has ended, in whichever way."""

    def add_picker(
        self, label: str, kind: type, tooltip: str, layout: QFormLayout | None = None
    ) -> LayerPicker:
        self._pickers.append(picker := LayerPicker(kind, tooltip))
        (self.form if layout is None else layout).addRow(label, picker)
        self._layers_changed()
        return picker

    def add_section(self, title: str) -> QFormLayout:
        """A form that starts folded away."""
        section, content = QCollapsible(title, expandedIcon="▼", collapsedIcon="▶"), QWidget()
        section.layout().setContentsMargins(0, 0, 0, 0)
        layout = form(content)
        section.addWidget(content)
        section.setDuration(0)
        self.form.addRow(section)
        return layout

    def add_hardware(self, layout: QFormLayout) -> None:
        layout.addRow("Device", self.device)
        layout.addRow("Back end", self.backend)

    def compute(self) -> Callable[[Event], Compute]:
        """The hardware that is chosen now, for a task to open with its own stop event."""
        device, backend = self.device.currentText(), self.backend.currentText()
        memory = max(DEFAULT_MEMORY, free_memory() // 3)
        return lambda stop: Compute(device, backend, memory, stop=stop)

    def picked(self, picker: LayerPicker) -> Any:
        if picker.layer is None:
            raise InputError("Open a layer to work on first. File > Open Sample has a tomogram.")
        return picker.layer

    def listen(self, emitter: Any, callback: Callable[..., None]) -> None:
        """Connect to a napari event for as long as the widget is open."""
        emitter.connect(callback)
        self._subscriptions.append((emitter, callback))

    def say(self, text: str) -> None:
        self.status.setText(text[:1].upper() + text[1:])

    def say_if_failed(self, error: str | None) -> None:
        if error:
            self.say(error)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Show any error in the status line."""
        try:
            yield
        except Exception as error:
            self.say(explain(error))

    def launch(
        self, task: Task, on_item: Callable[[Any], None], needs: list[Any],
        on_done: Callable[[], None] = lambda: None,
    ) -> None:  # fmt: skip
        """Run a task under the progress bar. Deleting a layer that it `needs` ends it."""

        def ended(error: str | None) -> None:
            self._set_running(False)
            self.on_idle()
            if error:
                self.say(error)
            else:
                with self.explaining():
                    on_done()

        self.cancel()
        self._needed, self._started, self._first_report = needs, time.monotonic(), None
        self._set_running(True)
        self.worker.start(task, on_item, ended)

    def report(self, done: float) -> None:
        """Move the bar. The time left counts from the first report, which leaves out compiling."""
        now, left = time.monotonic(), ""
        self._first_report = first = self._first_report or (now, done)
        if done > first[1]:
            left = f" · {duration((now - first[0]) * (1 - done) / (done - first[1]))} left"
        self.progress.setValue(round(1000 * done))
        self.progress.setFormat(f"%p%{left}")

    def elapsed(self) -> str:
        return duration(time.monotonic() - self._started)

    def cancel(self, message: str = "Stopped. What was finished is kept.") -> None:
        if self.worker.busy:
            self.worker.stop()
            self._set_running(False)
            self.on_idle()
            self.say(message)

    def shut_down(self) -> None:
        """End all work, and let go of the viewer."""
        self._stop_all()
        while self._subscriptions:
            emitter, callback = self._subscriptions.pop()
            emitter.disconnect(callback)

    def event(self, event: Any) -> bool:
        kind = event.type()  # closing a dock only takes its widget's parent away
        if kind == QEvent.Type.Close or (
            kind == QEvent.Type.ParentChange and self.parent() is None
        ):
            self.shut_down()
        elif kind == QEvent.Type.Show:
            self._main_window().installEventFilter(self)
        return super().event(event)

    def eventFilter(self, window: Any, event: Any) -> bool:
        """A closing window tells its docks nothing. Minimising, unlike closing, is spontaneous."""
        if event.type() == QEvent.Type.Hide and not event.spontaneous():
            self._stop_all()
        return False

    def _main_window(self) -> QWidget:
        window = self
        while window.parent() is not None:
            window = window.parent()
        return window

    def _make_canvas_current(self, _: Any) -> None:
        """napari 0.9 frees a removed layer in whichever OpenGL context is current.

        After a repaint that is Qt's own, and Mesa then crashes when the next layer is drawn.
        """
        for canvas in self._main_window().findChildren(QOpenGLWidget):
            canvas.makeCurrent()

    def _stop_all(self) -> None:
        self.cancel("Stopped: the widget was closed.")
        for worker in self.findChildren(Worker):
            worker.stop()

    def _run(self) -> None:
        with self.explaining():
            self.run()

    def _set_running(self, running: bool) -> None:
        self.run_button.setEnabled(not running)
        self.cancel_button.setEnabled(running)
        self.progress.setVisible(running)
        self.progress.setValue(0)
        self.progress.setFormat("%p%")
        if not running:
            self._needed = []

    def _layers_changed(self, _: Any = None) -> None:
        if gone := [layer for layer in self._needed if layer not in self.viewer.layers]:
            self.cancel(f"Stopped: the layer '{gone[0].name}' was deleted.")
        offered = self.layers.offered()
        kinds = [picker.kind for picker in self._pickers]
        for index, picker in enumerate(self._pickers):  # two pickers of a kind start on two layers
            picker.update_choices(offered, kinds[:index].count(kinds[index]))
