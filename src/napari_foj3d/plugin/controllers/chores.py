"""What the preview's thread does when the view is ready: compile, forecast, and read ahead."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from threading import Event

from ...errors import FojError
from ...junctions.lattice import Box
from ...junctions.params import Params
from ...pipeline.planner import suits
from ...pipeline.source import Source
from ...pipeline.warmup import run_every_stage
from ..model.denoising import forecast
from ..model.engine import Engine
from ..model.picture import Picture
from ..model.previewing import Sight
from ..model.words import sentence
from .subject import Subject
from .workbench import Workbench

_COMPILING = "Getting ready. The first time, compiling takes up to a minute."
_REMOTE = "A preview fetches only what is in view. Run and Auto fetch from all over the volume."


@dataclass(frozen=True)
class Chore:
    kind: str
    inputs: object  # it is due again when these change
    task: Callable[[Engine, Event], Generator[str, None, None]]
    on_item: Callable[[str], None] = lambda _: None

    def serves(self, other: object) -> bool:
        return isinstance(other, Chore) and (self.kind, self.inputs) == (other.kind, other.inputs)


class Chores:
    def __init__(self, bench: Workbench, subject: Subject) -> None:
        self._bench = bench
        self._subject = subject
        self._done: dict[str, Chore] = {}
        self._forecast: tuple[object, str] = None, ""  # what it was made for, and what it says

    def due(self, previewed: list[Source]) -> Iterator[Chore]:
        engine = self._bench.engine
        chores = [Chore("compile", None, _compile)]
        if previewed and not previewed[0].is_remote:
            source = previewed[0]
            inputs = engine, source.identity, self._bench.session.tuning.params.method
            chores.append(Chore("read ahead", inputs, partial(_read_ahead, source)))
        if isinstance(forecasting := self._forecasting(), Chore):
            chores.append(forecasting)
        return (chore for chore in chores if not chore.serves(self._done.get(chore.kind)))

    def due_last(self, picture: Picture, sight: Sight) -> Chore | None:
        """Be ready for the next change of a setting."""
        if picture.source.is_remote:
            return None
        box = sight.widened(1)
        params = picture.params
        inputs = self._bench.engine, picture.source.identity, box, params
        chore = Chore("prepare", inputs, partial(_prepare, picture.source, box, params))
        return None if chore.serves(self._done.get(chore.kind)) else chore

    def tick_off(self, chore: Chore) -> None:
        self._done[chore.kind] = chore

    def keep_forecast_true(self) -> None:
        """A forecast is shown only for the settings and the region that it was made for."""
        wanted = self._forecasting()
        inputs, text = self._forecast
        if isinstance(wanted, Chore):
            wanted = text if inputs == wanted.inputs else ""
        is_compiling = "compile" not in self._done and not self._subject.display.denoised()
        self._subject.advice.forecast = wanted or (_COMPILING if is_compiling else "")

    def _forecasting(self) -> Chore | str:
        """The chore, or else what is to be said in place of a forecast."""
        if self._subject.image.layer is None:
            return "Open a tomogram, or File > Open Sample > 3D Field of Junctions."
        try:
            region = self._subject.region()
        except FojError as error:
            return f"⚠ {sentence(str(error))}"
        params = self._bench.session.tuning.params
        if not suits(region.source, params):
            return ""
        if region.source.is_remote:
            return _REMOTE
        inputs = self._bench.engine, region.source.identity, region, params
        task = partial(forecast, region, params)
        return Chore("forecast", inputs, task, partial(self._keep_forecast, inputs))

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
