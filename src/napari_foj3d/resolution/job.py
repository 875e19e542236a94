"""The Fourier shell correlation of two files."""

from typing import ClassVar

from ..core.parameters import parameter
from ..core.source import Source
from ..denoising.auto import choose_params
from ..denoising.denoise import Planner
from ..denoising.settings import DenoiseSettings
from ..errors import InputError
from ..execution.fingerprint import Fingerprint
from ..execution.job import Job, Output
from ..io.outputs import Writer
from ..junctions.params import Params
from ..specimen.contrast import with_advice
from .correlation import Correlation, both_of
from .curves import Curves
from .reports import curve_writers


class FscSettings(DenoiseSettings):
    COMMAND = "fsc"

    denoise: bool = parameter(
        True, "Also denoise each half", "Correlate the denoised halves too.", flag="--raw-only"
    )

    def unused(self) -> set[str]:
        return super().unused() if self.denoise else set(Params.declared())


class FscJob(Job[FscSettings]):
    """Its input is a pair of halves. It needs no output: `work` leaves the `curves` behind."""

    SETTINGS = FscSettings
    OUTPUTS: ClassVar = {
        "table": Output("the curves", (".csv",)),
        "plot": Output("their plot", (".png",)),
    }
    TAKES_MASK = True
    #: If set, the settings are chosen from the data, all but these.
    auto: frozenset[str] | None = None
    curves: Curves | None = None

    def open(self) -> None:
        if len(self.input.places) == 1:
            raise InputError("its other half is not found")
        self._volumes = self.input.read_each()
        self._halves = [
            self.masked(Source.of(each, binning=self.settings.binning)) for each in self._volumes
        ]

    def depends_on(self) -> list[object]:
        pairs = zip(self.input.places, self._volumes, strict=True)
        halves = [Fingerprint((place,), volume).key for place, volume in pairs]
        auto = self.auto is not None and sorted(self.auto)
        return [halves, self._halves[0].voxel_size, self.settings.values(), auto]

    def work(self) -> dict[str, Writer]:
        params = self.settings.params if self.settings.denoise else None
        if params and self.auto is not None:
            self.report("Choosing settings", 0)
            backend = self.executor.main_backend()
            params = choose_params(Planner(self._halves[0], backend), params, backend, self.auto)
        correlation = Correlation.of(
            self._halves, params, self.executor, lambda doubt: self.doubt(doubt, with_advice(doubt))
        )
        tiles = self.collect("Correlating", correlation, both_of(self._halves))
        self.curves = correlation.curves(tiles, len(tiles))
        return curve_writers(self.curves)
