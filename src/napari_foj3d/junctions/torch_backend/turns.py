"""Taking turns on a device, for the threads that share it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count
from queue import LifoQueue
from threading import Lock

import torch

#: While one call's kernels run, the next call's input is uploaded.
CUDA_STREAMS = 2
#: MPS keeps a compiled graph for every shape, until its cache is emptied (pytorch#132596).
_CALLS_BETWEEN_EMPTYINGS = 200

_mps_lock = Lock()  # torch crashes when two threads use MPS at once (pytorch#197805)
_mps_calls = count(1)


@contextmanager
def turn_on(device: torch.device) -> Iterator[None]:
    """All tensors of the device are made, and fetched to the host, inside one such block."""
    if device.type == "mps":
        with _mps_lock:
            if next(_mps_calls) % _CALLS_BETWEEN_EMPTYINGS == 0:
                torch.mps.empty_cache()
            yield
    elif device.type == "cuda" and torch.cuda.is_available():
        idle = _idle_streams(device)
        stream = idle.get()
        try:
            with torch.cuda.device(device), torch.cuda.stream(stream):
                yield
        finally:
            idle.put(stream)
    else:
        yield


@cache
def _idle_streams(device: torch.device) -> LifoQueue[torch.cuda.Stream]:
    """The same few for good, since torch keeps freed memory apart for each stream."""
    streams: LifoQueue[torch.cuda.Stream] = LifoQueue()
    for _ in range(CUDA_STREAMS):
        streams.put(torch.cuda.Stream(device))
    return streams
