"""A run is an iterator of finished tiles: progress, live display and streaming all hang on it."""

import warnings
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from itertools import islice
from queue import SimpleQueue
from threading import Event
from typing import Any

import numpy as np

from ..errors import Cancelled
from ..junctions.backend import Backend
from ..junctions.lattice import Box
from .devices import describe, open_backends, parse_devices
from .plan import LONGEST_SIDE, Plan
from .source import Source
from .tiles import DEFAULT_MEMORY, Block, Tile


@dataclass(frozen=True)
class Compute:
    """Where a run is worked. With a `dask.distributed.Client`, `device` is that of its workers."""

    device: str = "auto"
    backend: str = "auto"
    memory: int = DEFAULT_MEMORY
    client: Any = None
    stop: Event = field(default_factory=Event)

    def __post_init__(self) -> None:
        parse_devices(self.device, self.backend)

    def backends(self, channels: int = 1) -> list[Backend]:
        """The back ends in this process, which beside a cluster only survey the volume."""
        device = self.device if self.client is None else "auto"
        return open_backends(device, self.backend, channels, self.stop)

    def check_cancelled(self) -> None:
        if self.stop.is_set():
            raise Cancelled("cancelled")

    def describe(self, channels: int = 1) -> str:
        if self.client is not None:
            return f"{len(self.client.nthreads())} Dask workers"
        return describe(self.backends(channels))

    def tiles(self, plan: Plan, box: Box, longest: int = LONGEST_SIDE) -> list[Box]:
        """Tiles such that all those in this process at one time fit the budget."""
        if self.client is not None:  # the client holds only each tile's input and result
            budget = 4 * self.memory // max(self._in_flight(), 4)
            return plan.tiles(box, budget, min(longest, 160), shipped=True)
        return plan.tiles(box, self.memory // len(self.backends(plan.channels)), longest)

    def run(self, source: Source, plan: Plan, boxes: Iterable[Box]) -> Generator[Tile, None, None]:
        """Yield the tiles as they finish. Close the iterator, or set `stop`, to end it early."""
        if self.client is not None:
            yield from self._run_on_cluster(source, plan, boxes)
            return
        backends = self.backends(source.channels)
        if len(backends) == 1:
            for box in boxes:
                self.check_cancelled()
                yield plan.denoise(source.read, box, backends[0])
            return
        idle: SimpleQueue[Backend] = SimpleQueue()
        for backend in backends:
            idle.put(backend)

        def work(box: Box) -> Tile:
            backend = idle.get()
            try:
                return plan.denoise(source.read, box, backend)
            finally:
                idle.put(backend)

        with ThreadPoolExecutor(len(backends)) as pool:
            yield from _as_finished(lambda box: pool.submit(work, box), boxes, len(backends))

    def _run_on_cluster(
        self, source: Source, plan: Plan, boxes: Iterable[Box]
    ) -> Generator[Tile, None, None]:
        executor = self.client.get_executor(pure=False)

        def submit(box: Box) -> Future[Tile]:
            # The voxels travel inside the task: workers need no shared disk, and the scheduler
            # can hand the task on when its worker dies, which it cannot do with scattered data.
            raw = np.array(source.read(plan.reach(box)))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return executor.submit(denoise_on_worker, plan, raw, box, self.device, self.backend)

        yield from _as_finished(submit, boxes, self._in_flight())

    def _in_flight(self) -> int:
        return 2 * max(len(self.client.nthreads()), 1)


def denoise_on_worker(plan: Plan, raw: np.ndarray, box: Box, device: str, backend: str) -> Tile:
    """`raw` is the input over the reach of `box`."""
    read = Block(plan.reach(box), raw).over
    return plan.denoise(read, box, open_backends(device, backend, len(raw))[0])


def _as_finished(
    submit: Callable[[Box], Future[Tile]], boxes: Iterable[Box], limit: int
) -> Generator[Tile, None, None]:
    """Keep `limit` tiles under way."""
    waiting, running = iter(boxes), set[Future[Tile]]()
    try:
        while running := running | set(map(submit, islice(waiting, limit - len(running)))):
            done, running = wait(running, return_when=FIRST_COMPLETED)
            while done:
                yield done.pop().result()
    finally:
        for future in running:
            future.cancel()
