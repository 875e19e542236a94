"""What all the controllers of one widget share: its task, its status line and the session."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from ...core.wording import duration, sentence
from ...errors import InputError, explain
from ...junctions.params import Params
from ..model.engine import Engine
from ..model.runner import Coalesced, Desktop, Emitter, Item, Runner, Subscriptions, Task
from ..model.state import Session, Status
from ..viewer import compat, facts, writer
from ..viewer.choice import Kind, LayerChoice, MaskChoice, TomogramChoice
from ..viewer.compat import unwrapped

_SESSIONS: WeakKeyDictionary[ViewerModel, Session] = WeakKeyDictionary()


def session_of(viewer: ViewerModel) -> Session:
    """The first call also mends the viewer, for good, since results outlive the widgets."""
    if viewer not in _SESSIONS:
        _SESSIONS[viewer] = Session()
        compat.guard_removals(viewer)
        compat.scale_bars_in_nanometres()
        compat.intercept_saving(viewer, writer.can_save, writer.save_instead_of_napari)
    return _SESSIONS[viewer]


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
        self.status.text = sentence(text.strip())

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

    def report_later(self, done: float) -> None:
        """From the task's own thread."""
        self._runner.later(lambda: self.report(done))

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


class Workbench:
    """Closing it ends all that it has handed out, the newest first."""

    woken = Signal()

    def __init__(self, viewer: ViewerModel, desktop: Desktop) -> None:
        self.viewer = unwrapped(viewer)
        self.desktop = desktop
        self.session = session_of(self.viewer)
        self.subscriptions = Subscriptions()
        self.tasks = Tasks(self.viewer, desktop.new_runner(), self.subscriptions)
        self.engine = Engine(self.session.hardware)
        self.is_asleep = False
        self._runners: list[Runner] = []
        self._closing = ExitStack()
        self.listen(self._renew_engine, self.session.hardware.events.all)

    def listen(self, action: Callable[[], object], *emitters: Emitter) -> None:
        self.subscriptions.listen(action, *emitters)

    def on_close(self, action: Callable[[], object]) -> None:
        self._closing.callback(action)

    def new_runner(self) -> Runner:
        self._runners.append(self.desktop.new_runner())
        return self._runners[-1]

    def coalesced(self, action: Callable[[], None]) -> Coalesced:
        """It does nothing once the widget is asleep, since its window may be gone by then."""
        return Coalesced(self.new_runner(), lambda: None if self.is_asleep else action())

    def new_choice(
        self, kind: type[Kind], rank: int = 0, is_optional: bool = False
    ) -> LayerChoice[Kind]:
        return self._kept(LayerChoice(self.viewer, kind, rank, is_optional))

    def new_tomogram_choice(self) -> LayerChoice[Image]:
        choice = self._kept(TomogramChoice(self.viewer))
        self.subscriptions.hand_on(lambda layer, _: choice.pick(layer), self.session.browsing.shown)
        return choice

    def _kept(self, choice: LayerChoice[Kind]) -> LayerChoice[Kind]:
        self.on_close(choice.close)
        self.listen(self.tasks.forget_status, choice.picked)
        self.listen(self._renew_engine, choice.edited)
        return choice

    def new_mask_choice(self) -> MaskChoice:
        choice = MaskChoice(self.viewer)
        self.on_close(choice.close)
        self.listen(self.tasks.forget_status, choice.picked)
        return choice

    def suggest_preset_for(self, choice: LayerChoice[Image]) -> None:
        """Keep to the preset that suits the layer, until the user has chosen any settings."""

        def suggest() -> None:
            if choice.layer is not None:
                preset = "cell" if facts.looks_like_tomogram(choice.layer) else "default"
                self.session.denoising.suggest(Params.preset(preset))

        self.listen(suggest, choice.picked, choice.edited)
        suggest()

    def set_voxel_size(self, choice: LayerChoice[Image], size: float) -> None:
        """In Å. A field that is left empty gives 0, which changes nothing."""
        if size > 0:
            facts.set_voxel_size(choice.required(), size)
            self.viewer.reset_view()

    def sleep(self) -> None:
        """Stop all work, and start none until `wake`."""
        self.is_asleep = True
        self.tasks.close()
        for runner in self._runners:
            runner.stop()

    def wake(self) -> None:
        self.is_asleep = False
        self.woken.emit()

    def close(self) -> None:
        self.subscriptions.end()
        self.sleep()
        self._closing.close()

    def _renew_engine(self) -> None:
        """What the last one has measured and kept is for other data, or other hardware."""
        self.engine = Engine(self.session.hardware)
