"""A widget's one task under the progress bar, and its status line."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from napari.components import ViewerModel
from napari.layers import Layer

from ...core.wording import duration, sentence
from ...errors import InputError, explain
from ..model.runner import Coalesced, Item, Runner, Subscriptions, Task
from ..model.state import Status


@dataclass
class _Launched:
    needs: list[Layer]
    on_end: Callable[[bool], None]
    outlives_widget: bool
    started: float = field(default_factory=time.monotonic)
    first_report: tuple[float, float] | None = None  # its time, and the share that was done


class Tasks:
    def __init__(self, viewer: ViewerModel, runner: Runner, subscriptions: Subscriptions) -> None:
        self.status = Status()
        self.elapsed = ""  # by the last task, in words
        self._viewer = viewer
        self._runner = runner
        self._launched: _Launched | None = None
        subscriptions.listen(Coalesced(runner, self._check_needs), viewer.layers.events.removed)

    def say(self, text: str) -> None:
        self.status.text = sentence(text)

    def forget_status(self) -> None:
        """What was said no longer holds, unless it is about a task that is under way."""
        if self._launched is None:
            self.say("")

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Show any error in the status line."""
        try:
            yield
        except Exception as error:
            self.say(explain(error))

    def check_idle(self) -> None:
        if self._launched is not None:
            raise InputError("Wait for the present task to finish, or cancel it.")

    def launch(
        self,
        task: Task[Item],
        on_item: Callable[[Item], None],
        on_end: Callable[[bool], None],
        *,
        saying: str,
        needs: list[Layer],
        outlives_widget: bool = False,
    ) -> None:
        """`on_end` is called once, with whether the task has finished.

        Deleting a layer that it `needs` cancels it; the caller may add to that list later.
        """
        self.check_idle()
        self._launched = _Launched(needs, on_end, outlives_widget)
        self.status.done = 0.0
        self.status.seconds_left = None
        self.status.is_busy = True
        self.say(saying)
        self._runner.start(task, on_item, self._end)

    def report(self, done: float) -> None:
        """Move the bar. The time left counts from the first report, which leaves out compiling."""
        if (launched := self._launched) is None:
            return
        now = time.monotonic()
        then, done_then = launched.first_report = launched.first_report or (now, done)
        self.status.done = done
        if done > done_then:
            self.status.seconds_left = (now - then) * (1 - done) / (done - done_then)

    def cancel(self, reason: str = "Stopped.") -> None:
        if self._launched is not None:
            self._runner.stop()
            self._end(reason)

    def close(self) -> None:
        if self._launched is not None and not self._launched.outlives_widget:
            self.cancel("Stopped: the widget was closed.")

    def _end(self, failure: str | None) -> None:
        launched = self._launched
        self._launched = None
        assert launched is not None
        self.elapsed = duration(time.monotonic() - launched.started)
        self.status.is_busy = False
        self.say(failure or "")
        with self.explaining():
            launched.on_end(failure is None)

    def _check_needs(self) -> None:
        for layer in self._launched.needs if self._launched else ():
            if layer not in self._viewer.layers:
                self.cancel(f"Stopped: the layer '{layer.name}' was deleted.")
