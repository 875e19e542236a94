"""The one way in which any widget works in the background.

It is not napari's generator worker, which swallows `RuntimeError` (torch's out-of-memory error is
one), cannot be stopped inside a step, and leaves its generator open.
"""

import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from queue import SimpleQueue
from threading import Event
from typing import Any

from qtpy.QtCore import QObject, QTimer

from ..errors import Cancelled, explain

#: Runs in the background. It must touch no widget or layer, and should end once the event is set.
Task = Callable[[Event], Generator[Any, None, None]]


@dataclass
class _Request:
    on_item: Callable[[Any], None]
    on_end: Callable[[str | None], None]
    stop: Event = field(default_factory=Event)
    messages: SimpleQueue[tuple[bool, Any]] = field(default_factory=SimpleQueue)


class Worker(QObject):
    """Runs one task at a time. A new one replaces the last, whose late results are dropped."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread = ThreadPoolExecutor(1, "foj3d")
        self._current: _Request | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(15)
        self._timer.timeout.connect(self._deliver)

    @property
    def busy(self) -> bool:
        return self._current is not None

    def start(
        self, task: Task, on_item: Callable[[Any], None], on_end: Callable[[str | None], None]
    ) -> None:
        """Both callbacks run in the GUI thread; `on_end` gets None, or the error as one line."""
        self.stop()
        self._current = request = _Request(on_item, on_end)
        self._thread.submit(_work, task, request.stop, request.messages)
        self._timer.start()

    def stop(self) -> None:
        """Takes effect at once; the task unwinds in the background, and no callback follows."""
        if self._current is not None:
            self._current.stop.set()
            self._current = None

    def _deliver(self) -> None:
        request = self._current
        if request is None:
            self._timer.stop()
            return
        deadline = time.monotonic() + 0.02  # then the event loop gets its turn
        while time.monotonic() < deadline and not (
            request.stop.is_set() or request.messages.empty()
        ):
            ended, content = request.messages.get()
            if not ended:
                try:
                    request.on_item(content)
                except Exception as error:
                    ended, content = True, explain(error)
            if ended:
                self.stop()
                request.on_end(content)


def _work(task: Task, stop: Event, messages: SimpleQueue[tuple[bool, Any]]) -> None:
    if stop.is_set():
        return
    try:
        with closing(task(stop)) as items:
            for item in items:
                if stop.is_set():
                    return
                messages.put((False, item))
    except Cancelled:
        return
    except Exception as error:
        messages.put((True, explain(error)))
    else:
        messages.put((True, None))
