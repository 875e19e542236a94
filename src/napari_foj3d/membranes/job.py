"""Finding the membranes in one file, and writing their labels, mesh and table."""

from typing import ClassVar

import numpy as np

from ..execution.job import SCANNING, SURVEYING, Job, Output
from ..io.outputs import Writer
from ..morphometry import files
from ..specimen.contrast import with_advice
from ..specimen.survey import Survey
from .find import GIVE_THE_RAW, check_can_search, doubt_about_input
from .search import DiscFinder
from .segmentation import Segmentation
from .settings import MembraneSettings


class MembraneJob(Job[MembraneSettings]):
    SETTINGS = MembraneSettings
    OUTPUTS: ClassVar = {
        "labels": Output("the labels", column="foj3dMembraneLabels"),
        **files.OUTPUTS,
        "score": Output(
            "the evidence for a membrane, from 0 to 1",
            (),
            "foj3dMembraneScore",
            np.dtype(np.float32),
        ),
    }
    TAKES_MASK = True
    dtype = Segmentation.DTYPE

    def open(self) -> None:
        super().open()
        check_can_search(self.source)

    def work(self) -> dict[str, Writer]:
        self.require_room(self.source.shape, fills=False)
        if doubt := doubt_about_input(self.volume.notes):
            self.doubt(doubt, f"{doubt}. {GIVE_THE_RAW}")
        self.report(SURVEYING, 0)
        backend = self.executor.main_backend()
        survey = Survey(self.source, backend)
        for doubt in survey.specimen(backend, self.settings.contrast).contrast.doubts:
            self.doubt(doubt, with_advice(doubt))
        survey.scan(self.executor, self.mask is None, lambda _: self.report(SCANNING, 0))
        finder = DiscFinder.of(survey, self.settings, backend)
        tiles = self.collect("Searching", finder, self.source.read)
        self.report("Tracing the membranes", 1)
        found = finder.membranes(tiles, survey, self.settings, backend)
        self.summary.insert(0, found.summary())
        coordinates = files.Coordinates.of(
            self.source, self.volume.origin, self.input.tomogram_name
        )
        result = files.MembraneSet(found.membranes, coordinates, self.result("labels", None).notes)
        volumes = self.writers({"labels": found.labels, "score": found.score})
        return volumes | result.writers(self.settings.particles)
