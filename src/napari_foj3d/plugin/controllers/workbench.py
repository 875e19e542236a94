"""What all the controllers of one widget share."""

from collections.abc import Callable
from contextlib import ExitStack

from napari.components import ViewerModel
from napari.layers import Image
from psygnal import Signal

from ...junctions.params import Params
from ..model.engine import Engine
from ..model.runner import Coalesced, Desktop, Emitter, Runner, Subscriptions
from ..viewer.choice import Kind, LayerChoice
from ..viewer.compat import unwrapped
from ..viewer.facts import looks_like_tomogram
from ..viewer.sessions import session_of
from .tasks import Tasks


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

    def new_choice(self, kind: type[Kind], rank: int = 0) -> LayerChoice[Kind]:
        choice = LayerChoice(self.viewer, kind, rank)
        self.on_close(choice.close)
        self.listen(self.tasks.forget_status, choice.picked)
        self.listen(self._renew_engine, choice.edited)
        return choice

    def suggest_preset_for(self, choice: LayerChoice[Image]) -> None:
        """Keep to the preset that suits the layer, until the user has chosen any settings."""

        def suggest() -> None:
            if choice.layer is not None:
                preset = "cell" if looks_like_tomogram(choice.layer) else "default"
                self.session.denoising.suggest(Params.preset(preset))

        self.listen(suggest, choice.picked, choice.edited)
        suggest()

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
