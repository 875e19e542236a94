"""What all jobs from one volume to files have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path

from ..errors import InputError
from ..io.outputs import check_output, same_place
from ..io.places import Place
from ..io.volume import Volume
from ..pipeline.run import Compute
from . import Report
from .inputs import Input


@dataclass(frozen=True)
class Job(ABC):
    input: Input
    outputs: dict[str, Path]  # by product, the main one first
    signed_bytes: bool | None = field(default=None, kw_only=True)
    voxel_size: float | None = field(default=None, kw_only=True)  # in Å, instead of the file's own

    def check(self, inputs: list[Place], overwrite: bool) -> None:
        """Refuse, before any work, outputs that cannot or must not be written."""
        self.input.check_present()
        for (first, path), (second, other) in combinations(self.outputs.items(), 2):
            if same_place(path, other):
                raise InputError(f"the {first} and the {second} output cannot both be {path}")
        self.check_formats()
        for path in self.outputs.values():
            check_output(path, inputs, overwrite)

    @abstractmethod
    def check_formats(self) -> None:
        """Raise if an output's name asks for a format that cannot hold it."""

    @abstractmethod
    def run(self, compute: Compute, report: Report, keep_finished: bool = False) -> str | None:
        """Do the work, resuming any that was interrupted, and say in a line what was done.

        With `keep_finished`, an output that exists is left alone if this input and these settings
        made it, and is an error otherwise. If that leaves nothing to do, the answer is None.
        """

    def read(self) -> Volume:
        return self.input.read(self.signed_bytes, self.voxel_size)
