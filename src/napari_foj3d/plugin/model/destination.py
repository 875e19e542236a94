"""Where a result is kept while it is made: in memory, or in files if it is too large for that."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ...io.formats import three_axes
from ...io.volume import Volume
from ...jobs.scratch import Scratch, publish, require_room
from ...machine import free_memory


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
        require_room(list(self.paths.values()), self.shape)
        with ExitStack() as stack:
            drafts = {
                product: stack.enter_context(Scratch(path, self.shape))
                for product, path in self.paths.items()
            }
            yield {product: draft.array for product, draft in drafts.items()}
            publish(
                (draft, replace(self.facts[product], data=three_axes(draft.array)))
                for product, draft in drafts.items()
            )
