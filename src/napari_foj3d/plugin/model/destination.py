"""Where a result is kept while it is made: in memory, or in files if it is too large for that."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...core.machine import free_memory
from ...core.volume import Volume
from ...execution.checkpoint import Checkpoint, fresh_key
from ...io.volumes import bytes_on_disk, float_type, three_axes, volume_writer


@dataclass(frozen=True)
class Opened:
    """The first event of a run: the arrays that it will fill, by product."""

    arrays: dict[str, np.ndarray]


@dataclass(frozen=True)
class Filled:
    """The arrays are complete. Writing their files may still fail, and then loses nothing."""


@dataclass(frozen=True)
class Destination:
    shape: tuple[int, ...]
    facts: dict[str, Volume]  # without data, by product
    paths: dict[str, Path] = field(default_factory=dict)  # none, if it is kept in memory

    @property
    def size(self) -> int:
        return 4 * math.prod(self.shape) * len(self.facts)

    def fits_in_memory(self) -> bool:
        return self.size < 0.6 * free_memory()

    @contextmanager
    def opened(self) -> Iterator[dict[str, np.ndarray]]:
        """Arrays of zeros. Their files appear if the block ends well, and otherwise not at all."""
        if not self.paths:
            yield {product: np.zeros(self.shape, np.float32) for product in self.facts}
            return
        key = fresh_key()
        sizes = {
            path: bytes_on_disk(path, self.shape, float_type()) for path in self.paths.values()
        }
        with Checkpoint(sizes, can_resume=False) as checkpoint:
            checkpoint.keep_only(key)
            checkpoint.require_room(key, self.size, sizes)
            arrays = checkpoint.arrays(key, self.paths, self.shape)
            yield arrays
            volumes = {p: replace(self.facts[p], data=three_axes(arrays[p])) for p in self.paths}
            checkpoint.publish(key, {self.paths[p]: volume_writer(v) for p, v in volumes.items()})
