"""The Fourier shell correlation of two files."""

from dataclasses import dataclass

from ..errors import InputError, errors_naming
from ..io.settings import Settings
from ..metrics.correlation import correlate
from ..metrics.curves import Curves
from ..pipeline.auto import choose
from ..pipeline.planner import Planner
from ..pipeline.run import Compute
from ..pipeline.source import Source
from . import Report
from .inputs import Input


@dataclass(frozen=True)
class Correlator:
    settings: Settings
    compute: Compute
    denoises: bool
    auto: set[str] | None  # choose the settings from the data, all but these
    voxel_size: float | None  # in Å, instead of the files' own

    def __call__(self, halves: Input, report: Report) -> Curves:
        if len(halves.places) == 1:
            raise InputError(f"{halves}: its other half is not found")
        sources = [
            Source.of(volume.data, binning=self.settings.binning, voxel_size=volume.voxel_size)
            for volume in halves.read_each(None, self.voxel_size)
        ]
        params = self.settings.params if self.denoises else None
        with errors_naming(halves):
            if params and self.auto is not None:
                engine = self.compute.main_backend()
                params = choose(Planner(sources[0], engine), params, engine, self.auto)
            for step in correlate(sources, params, self.compute):
                report("Correlating", step[0])
        return step[1]
