"""Where a widget's result is kept: in memory, or in a file when it is too large for that."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from qtpy.compat import getsavefilename
from qtpy.QtWidgets import QWidget

from ..errors import InputError
from ..io.outputs import check_output
from ..io.volumes import check_volume_output, three_axes, volume_suffix
from ..jobs.scratch import Scratch, publish
from ..pipeline.tiles import format_bytes
from .files import INPUT, as_volume


class Destination(ExitStack):
    """One array for each layer state. Enter it in the task: leaving it clears up unsaved files."""

    def __init__(
        self,
        parent: QWidget,
        shape: tuple[int, ...],
        states: dict[str, dict[str, Any]],
        to_file: bool = False,
    ) -> None:
        super().__init__()
        self.states, self.paths, self.shape = states, dict[str, Path](), shape
        size = 4 * math.prod(shape) * len(states)
        if to_file or size > 0.6 * free_memory():
            self.paths = _ask(parent, size, shape, states)
        self._drafts: list[Scratch] = []

    def open(self) -> list[np.ndarray]:
        """The arrays, full of zeros. On disk this takes a moment, so it belongs in the task."""
        self._drafts = [
            self.enter_context(Scratch(path, self.shape)) for path in self.paths.values()
        ]
        return [d.array for d in self._drafts] or [
            np.zeros(self.shape, np.float32) for _ in self.states
        ]

    def publish(self) -> str:
        """Write the files, if any, and say where they are."""
        pairs = zip(self._drafts, self.states.values(), strict=False)
        publish((draft, as_volume(three_axes(draft.array), state)) for draft, state in pairs)
        return f" Saved as {' and '.join(map(str, self.paths.values()))}." if self.paths else ""


def free_memory() -> int:
    return int(psutil.virtual_memory().available)


def _ask(
    parent: QWidget, size: int, shape: tuple[int, ...], states: dict[str, dict[str, Any]]
) -> dict[str, Path]:
    formats = "Volumes (*.mrc *.tif *.npy *.zarr)"
    name = getsavefilename(
        parent, f"The result takes {format_bytes(size)}: save it as", "", formats
    )[0]
    if not name:
        raise InputError(
            f"The result takes {format_bytes(size)}: choose a file, a region or binning."
        )
    first = Path(
        name if volume_suffix(Path(name)) else name + (".mrc" if len(shape) <= 3 else ".tif")
    )
    suffix, paths = volume_suffix(first), {}
    for index, (product, state) in enumerate(states.items()):
        path = (
            first.with_name(f"{first.name[: -len(suffix)]}_{product}{suffix}") if index else first
        )
        check_volume_output(
            path, tuple(n for a, n in enumerate(shape) if n > 1 or a >= len(shape) - 3)
        )
        # The dialog has asked about replacing the file that was named, and about no other.
        check_output(path, filter(None, [state["metadata"].get(INPUT)]), path == Path(name))
        paths[product] = path
    return paths
