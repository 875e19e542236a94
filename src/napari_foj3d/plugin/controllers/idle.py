"""What the preview's thread does when the view is ready: compile, forecast, and read ahead."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from threading import Event

from ...core.boxes import Box
from ...core.source import Source
from ...core.wording import sentence
from ...denoising.denoise import suits
from ...errors import FojError
from ...execution.trial import run_every_stage
from ...junctions.params import Params
from ..model.denoising import forecast
from ..model.engine import Engine
from ..model.picture import Picture
from ..model.preview import Viewport
from .subject import Subject
from .workbench import Workbench

_COMPILING = "Getting ready. The first time, compiling takes up to a minute."
_REMOTE = "A preview fetches only what is in view. Run and Auto fetch from all over the volume."


@dataclass(frozen=True)
class IdleTask:
    kind: str
    inputs: object  # it is due again when these change
    task: Callable[[Engine, Event], Generator[str, None, None]]
    on_item: Callable[[str], None] = lambda _: None

    def serves(self, other: object) -> bool:
        return isinstance(other, IdleTask) and (self.kind, self.inputs) == (
            other.kind,
            other.inputs,
        )


class IdleTasks:
    def __init__(self, bench: Workbench, subject: Subject) -> None:
        self._bench = bench
        self._subject = subject
        self._done: dict[str, IdleTask] = {}
        self._forecast: tuple[object, str] = None, ""  # what it was made for, and what it says

    def due(self, previewed: list[Source]) -> Iterator[IdleTask]:
        engine = self._bench.engine
        tasks = [IdleTask("compile", None, _compile)]
        if previewed and not previewed[0].is_remote:
            source = previewed[0]
            inputs = engine, source.identity, self._bench.session.denoising.params.method
            tasks.append(IdleTask("read ahead", inputs, partial(_read_ahead, source)))
        if isinstance(forecasting := self._forecasting(), IdleTask):
            tasks.append(forecasting)
        return (task for task in tasks if not task.serves(self._done.get(task.kind)))

    def due_last(self, picture: Picture, viewport: Viewport) -> IdleTask | None:
        """Be ready for the next change of a setting."""
        if picture.source.is_remote:
            return None
        box = viewport.widened(1)
        params = picture.params
        inputs = self._bench.engine, picture.source.identity, box, params
        task = IdleTask("prepare", inputs, partial(_prepare, picture.source, box, params))
        return None if task.serves(self._done.get(task.kind)) else task

    def tick_off(self, task: IdleTask) -> None:
        self._done[task.kind] = task

    def keep_forecast_true(self) -> None:
        """A forecast is shown only for the settings and the region that it was made for."""
        wanted = self._forecasting()
        inputs, text = self._forecast
        if isinstance(wanted, IdleTask):
            wanted = text if inputs == wanted.inputs else ""
        is_compiling = "compile" not in self._done and not self._subject.display.denoised()
        self._subject.advice.forecast = wanted or (_COMPILING if is_compiling else "")

    def _forecasting(self) -> IdleTask | str:
        """The task, or else what is to be said in place of a forecast."""
        if self._subject.image.layer is None:
            return "Open a tomogram, or File > Open Sample > 3D Field of Junctions."
        try:
            region = self._subject.region()
        except FojError as error:
            return f"⚠ {sentence(str(error))}"
        params = self._bench.session.denoising.params
        if not suits(region.source, params):
            return ""
        if region.source.is_remote:
            return _REMOTE
        inputs = self._bench.engine, region.source.identity, region, params
        task = partial(forecast, region, self._subject.image.layer.name, params)
        return IdleTask("forecast", inputs, task, partial(self._keep_forecast, inputs))

    def _keep_forecast(self, inputs: object, text: str) -> None:
        self._forecast = inputs, text


def _compile(engine: Engine, stop: Event) -> Generator[str, None, None]:
    run_every_stage(engine.backend(stop))
    yield "compiled"


def _prepare(
    source: Source, box: Box, params: Params, engine: Engine, stop: Event
) -> Generator[str, None, None]:
    backend = engine.backend(stop, source.channels)
    engine.previewer(source, backend).prepare_ahead(box, params, backend)
    yield "prepared"


def _read_ahead(source: Source, engine: Engine, stop: Event) -> Generator[str, None, None]:
    backend = engine.backend(stop, source.channels)
    engine.previewer(source, backend).load_ahead(backend)
    yield "read"
