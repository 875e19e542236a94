"""Following a folder while a microscope writes to it."""

import time
from collections.abc import Callable, Sequence

from ..errors import DamagedFile, FojError, quietly
from ..projects.inputs import Input
from .screen import stamp_of

#: In seconds. A file may be whole once it has not changed for the first of these. One that is
#: still cut short counts as broken only after the second.
QUIET = 3.0
PATIENCE = 60.0
#: No header is longer than this many bytes.
_HEADER = 1024


class Arrivals:
    """Only this machine's clock is used, since a file server's may differ from it."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        #: The stamp of each, and since when it has had that.
        self._seen: dict[Input, tuple[list[tuple[int, int]], float]] = {}

    def whole_among(self, inputs: Sequence[Input]) -> list[Input]:
        now = self._clock()
        seen = {}
        for each in inputs:
            stamp = stamp_of(each)
            earlier, since = self._seen.get(each, (None, now))
            seen[each] = stamp, since if stamp == earlier else now
        self._seen = seen
        ages = {each: now - since for each, (_, since) in seen.items()}
        return [
            each
            for each, age in ages.items()
            if age >= PATIENCE or (age >= QUIET and not _is_cut_short(each))
        ]


def _is_cut_short(input: Input) -> bool:
    try:
        with quietly():
            input.read()
    except (DamagedFile, FileNotFoundError):
        return True
    except (FojError, OSError):
        return sum(size for size, _ in stamp_of(input)) < _HEADER
    return False
