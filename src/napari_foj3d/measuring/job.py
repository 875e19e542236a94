"""Measuring the membranes in one file of labels, and writing their table, mesh and particles."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from ..core.source import Source
from ..core.wording import counted, listed
from ..errors import InputError, warn
from ..execution.job import ANY_NAME, Job, Output
from ..io.clouds import cloud_writer, read_cloud
from ..io.outputs import Writer, same_place
from ..io.places import Place
from ..io.volumes import volume_stem
from ..membranes.segmentation import Segmentation
from ..morphometry import files
from ..morphometry.membrane import named
from ..morphometry.stored import names_in, stored_rows
from ..projects.inputs import Input, holds_slices, is_folder, is_project, list_tomograms
from ..projects.particles import Particles, join_particles
from .measure import Segmented
from .settings import MeasureSettings


class MeasureJob(Job[MeasureSettings]):
    SETTINGS = MeasureSettings
    OUTPUTS: ClassVar = {
        "table": files.OUTPUTS["table"],
        **files.OUTPUTS,
        "labels": Output("the labels, with one for each membrane of a binary mask"),
        "distances": Output(
            "the picks with their distances to the nearest membrane",
            (".star", ANY_NAME),
            join=join_particles,
        ),
    }
    dtype = Segmentation.DTYPE
    #: The raw tomogram; or a folder, in which its name begins that of the labels.
    tomogram: Place | None = None
    picks: Path | None = None

    @classmethod
    def named(cls, inputs: list[Input], folder: Path) -> list[Input]:
        """Files of one name, such as TS_1/labels.mrc and TS_2/labels.mrc, take their folders'."""
        counts = Counter(each.name for each in inputs)
        inputs = [
            replace(each, name=f"{place.absolute().parent.name}_{each.name}")
            if counts[each.name] > 1 and isinstance(place := each.places[0], Path)
            else each
            for each in inputs
        ]
        name, count = Counter(each.name for each in inputs).most_common(1)[0]
        if count > 1:
            raise InputError(f"the table could not tell two inputs apart; both would be {name}")
        return inputs

    def check_formats(self) -> None:
        super().check_formats()
        if self.picks and is_project(self.picks) != is_project(self.outputs["distances"]):
            raise InputError(
                "the picks and their distances must both be STAR files, or both tables; "
                "and those of several tomograms must be STAR files"
            )
        if self.picks and not is_project(self.picks):
            cloud_writer(self.outputs["distances"])

    def open(self) -> None:
        raw = self._raw_input()
        self.also_read = [p for p in raw.places if isinstance(p, Path)] if raw else []
        self._segmented = Segmented.of(self.input.read(), raw.read() if raw else None)
        self.volume = self._segmented.labels
        self.source = Source.of(self.volume)
        self._rows = stored_rows(self.input.whole, self.volume.notes)
        stored = self._rows[0]["tomogram"] if self._rows else ""
        name = stored or (raw or self.input).tomogram_name
        self._coordinates = self._segmented.coordinates(name)

    def work(self) -> dict[str, Writer]:
        self.require_room(self.source.shape, fills=False)
        tiles = self.collect("Tracing", self._segmented.operation, self.source.read)
        self.report("Measuring", 1)
        found = self._segmented.measurement(tiles, self.settings, self.executor.main_backend())
        for doubt in found.doubts:
            self.doubt(doubt)
        self.summary.insert(0, counted(len(found.membranes), "membrane"))
        membranes = named(found.membranes, names_in(self._rows))
        result = files.MembraneSet(membranes, self._coordinates, self.result("labels", None).notes)
        writers = result.writers(self.settings.particles) | self.writers({"labels": found.labels})
        return writers | ({"distances": self._distances(self.picks, result)} if self.picks else {})

    def _raw_input(self) -> Input | None:
        place = self.tomogram
        if place is None:
            return None
        if not is_folder(place) or holds_slices(place):
            if self.is_one_of_many:
                raise InputError(f"{place} is one tomogram; a batch takes a folder of them")
            return Input.at(place)
        stem = volume_stem(Path(self.input.name))

        def fits(each: Input) -> bool:
            start, own = volume_stem(Path(each.name)), self.input.places[0]
            is_itself = isinstance(own, Path) and same_place(own, Path(str(each.places[0])))
            return stem.startswith(start) and not (stem[len(start) :][:1].isalnum() or is_itself)

        if found := list(filter(fits, list_tomograms(place)[0])):
            return max(found, key=lambda each: len(each.name))
        raise InputError(f"{place} holds no tomogram whose name begins {stem}")

    def _distances(self, path: Path, result: files.MembraneSet) -> Writer:
        if not is_project(path):
            cloud = read_cloud(path)
            gained = result.distances(cloud.points[:, ::-1] - self._coordinates.origin)
            columns = {files.PLAIN_COLUMNS[n]: np.array(v.tolist()) for n, v in gained.items()}
            cloud = replace(cloud, attributes=cloud.attributes | columns)
            return lambda output: cloud_writer(output)(output, cloud)
        picks = Particles.read(path)
        names = sorted(set(picks.tomograms))
        if self.is_one_of_many or len(names) > 1:
            picks = picks.only(picks.tomograms == self._coordinates.tomogram)
        if names and not len(picks.places):
            some = listed([*names[:3], *["others"] * (len(names) > 3)])
            doubt = f"{path} has no picks in {self._coordinates.tomogram}, but in {some}"
            if not self.is_one_of_many:
                raise InputError(doubt)
            warn(self.input, doubt)
        gained = result.distances(picks.places + self._coordinates.centre)
        return replace(picks, columns=picks.columns | gained).write
