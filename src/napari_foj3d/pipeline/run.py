"""A run is an iterator of finished tiles: progress, live display and streaming all hang on it."""

from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import nullcontext
from dataclasses import dataclass, field
from threading import Event
from typing import TYPE_CHECKING

from ..errors import Cancelled, errors_naming
from ..junctions.backend import Backend
from ..junctions.lattice import Box
from ..junctions.params import Params
from ..wording import counted
from .cluster import Cluster, Order
from .devices import describe, open_backends, parse_devices
from .plan import LONGEST_SIDE, Plan
from .planner import Planner
from .source import Source
from .tiles import Tile, default_memory, format_bytes

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Compute:
    """Where a run is worked. With a `dask.distributed.Client`, `device` is that of its workers."""

    device: str = "auto"
    backend: str = "auto"
    memory: int = field(default_factory=default_memory)
    client: "Client | None" = None
    stop: Event = field(default_factory=Event)

    def __post_init__(self) -> None:
        parse_devices(self.device, self.backend)

    def backends(self, channels: int = 1) -> list[Backend]:
        """The back ends in this process, which beside a cluster only survey the volume."""
        if self.client is None:
            return open_backends(self.device, self.backend, channels, self.stop)
        backend = "auto" if self.backend == "triton" else self.backend
        return open_backends("auto", backend, channels, self.stop)

    def main_backend(self, channels: int = 1) -> Backend:
        """The one that does whatever is not shared among devices, such as measuring the noise."""
        return self.backends(channels)[0]

    def plan(self, source: Source, params: Params) -> Plan:
        """Measure the volume, and plan one run on it."""
        backend = self.main_backend(source.channels)
        return Planner(source, backend).plan(params, backend)

    def check_cancelled(self) -> None:
        if self.stop.is_set():
            raise Cancelled("cancelled")

    def describe(self, channels: int = 1) -> str:
        if self.client is not None:
            return counted(len(Cluster(self.client).workers()), "Dask worker")
        return describe(self.backends(channels))

    def tiles(self, plan: Plan, box: Box, longest: int = LONGEST_SIDE) -> list[Box]:
        """Tiles such that all those in one process at one time fit the budget."""
        if self.client is None:
            return plan.tiles(box, self.memory // len(self._places(plan)), longest)
        memory = Cluster(self.client).memory(self.memory)
        shortage = errors_naming(f"a Dask worker has only {format_bytes(memory)} for tiles")
        with shortage if memory < self.memory else nullcontext():
            return self.order(plan, memory).tiles(box, memory, longest)

    def order(self, plan: Plan, memory: int) -> Order:
        return Order.within(memory, plan, self.device, self.backend)

    def run(self, source: Source, plan: Plan, boxes: Iterable[Box]) -> Generator[Tile, None, None]:
        """Yield the tiles as they finish. Close the iterator, or set `stop`, to end it early."""
        if self.client is not None:
            cluster = Cluster(self.client)
            order = self.order(plan, cluster.memory(self.memory))
            yield from cluster.run(source, order, boxes, self.check_cancelled)
        elif len(places := self._places(plan)) > 1:
            yield from _side_by_side(source, plan, boxes, places)
        else:
            for box in boxes:
                self.check_cancelled()
                yield plan.denoise(source.read, box, places[0])

    def _places(self, plan: Plan) -> list[Backend]:
        """A back end for each of the tiles that are worked on at one time."""
        backends = self.backends(plan.channels)
        budget = self.memory // len(backends)
        counts = (plan.tiles_that_fit(budget, backend.tiles_at_once) for backend in backends)
        return [each for each, count in zip(backends, counts, strict=True) for _ in range(count)]


def _side_by_side(
    source: Source, plan: Plan, boxes: Iterable[Box], places: list[Backend]
) -> Generator[Tile, None, None]:
    waiting = iter(boxes)
    running = dict[Future[Tile], Backend]()

    def start_next(backend: Backend) -> None:
        if box := next(waiting, None):
            running[pool.submit(plan.denoise, source.read, box, backend)] = backend

    with ThreadPoolExecutor(len(places)) as pool:
        try:
            for backend in places:
                start_next(backend)
            while running:
                finished = wait(running, return_when=FIRST_COMPLETED).done.pop()
                start_next(running.pop(finished))
                yield finished.result()
        finally:
            for backend in places:
                backend.cancel()
