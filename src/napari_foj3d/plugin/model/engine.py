"""The engine as tasks use it, with each volume measured once for all of them."""

from dataclasses import replace
from threading import Event, Lock

from ...junctions.backend import Backend
from ...junctions.lattice import Box, grown
from ...machine import free_memory
from ...pipeline.planner import Planner
from ...pipeline.preview import Previewer
from ...pipeline.run import Compute
from ...pipeline.source import Source
from ...pipeline.tiles import default_memory
from .state import Hardware

#: A preview and a pin may differ in their binning, and so be of two sources.
_MOST_SOURCES = 3
#: In voxels. A preview reads about this far beyond the view in any case.
_SURVEY_MARGIN = 20


class Engine:
    """Made on the viewer's thread for the hardware that is chosen then, and used on any other."""

    def __init__(self, hardware: Hardware) -> None:
        self._device = hardware.device
        self._backend = hardware.backend
        self._previewers: list[Previewer] = []
        self._lock = Lock()

    def compute(self, stop: Event) -> Compute:
        memory = max(default_memory(), free_memory() // 3)
        return Compute(self._device, self._backend, memory, stop=stop)

    def backend(self, stop: Event, channels: int = 1) -> Backend:
        return self.compute(stop).backends(channels)[0]

    def planner(self, source: Source, backend: Backend, view: Box | None = None) -> Planner:
        return self.previewer(source, backend, view).planner

    def previewer(self, source: Source, backend: Backend, view: Box | None = None) -> Previewer:
        """Only the preview's thread may use it; others take its planner.

        For the sake of a `view`, a remote volume is measured only around the first one.
        """
        if view is not None and source.is_remote:
            source = replace(source, survey_box=grown(view, _SURVEY_MARGIN, source.shape))

        def serves(known: Source) -> bool:
            is_measured_enough = known.survey_box is None or source.survey_box is not None
            return known.identity == source.identity and is_measured_enough

        with self._lock:
            known = [each for each in self._previewers if serves(each.planner.source)]
            previewer = known[0] if known else Previewer(Planner(source, backend))
            others = [each for each in self._previewers if each is not previewer]
            self._previewers = [previewer, *others][:_MOST_SOURCES]
            return previewer
