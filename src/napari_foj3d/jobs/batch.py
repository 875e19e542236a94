"""What a command's inputs and its output stand for: one volume, many, or a RELION project."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from ..errors import InputError, warn
from ..io.formats import volume_suffix
from ..io.outputs import check_output
from ..io.places import Place, Url, place_of
from ..io.relion import DENOISED, Project
from .halves import halves_among
from .inputs import Input
from .job import Job
from .listing import holds_slices, is_folder, is_project, list_tomograms
from .naming import check_can_be_folder, names_a_folder

#: The column of a project's table that names each product. RELION keeps those it does not know.
_COLUMNS = {
    "denoised": DENOISED,
    "boundaries": "foj3dBoundaries",
    "labels": "foj3dMembraneLabels",
    "mesh": "foj3dMembraneMesh",
    "table": "foj3dMembraneTable",
}


@dataclass(frozen=True)
class Batch:
    inputs: list[Input]
    output: str  # where the main results go
    has_folders: bool  # whether the outputs that were named are folders
    remarks: list[str] = field(default_factory=list)  # on how the inputs were chosen
    project: Project | None = None

    @classmethod
    def of(cls, names: list[str], output: str) -> Self:
        places = list(map(place_of, names))
        if isinstance(place_of(output), Url):
            raise InputError("an output goes to a disk, and not to a URL")
        if tables := [place for place in places if is_project(place)]:
            if len(places) > 1:
                raise InputError("a project's table must be the only input")
            return cls._of_project(tables[0], output)
        folders = [place for place in places if is_folder(place)]
        sliced = [folder for folder in folders if holds_slices(folder)]
        if places == sliced[:1] and volume_suffix(Path(output)):
            return cls([Input.at(places[0])], output, has_folders=False)
        for folder in sliced:
            warn(folder, "each 2D image is taken alone; -o with a file's name stacks the slices")
        named = [p for p in places if isinstance(p, Path) and p not in folders]
        if any(halves.is_pair for halves in halves_among(named)):
            warn("halves were named", "each is taken alone; name their folder to have them paired")
        inputs = []
        remarks = []
        for place in places:
            found, said = list_tomograms(place) if is_folder(place) else ([Input.at(place)], [])
            inputs += found
            remarks += said
        has_folders = len(places) > 1 or bool(folders) or names_a_folder(output)
        return cls(list(dict.fromkeys(inputs)), output, has_folders, remarks)

    @classmethod
    def _of_project(cls, table: Path, output: str) -> Self:
        check_can_be_folder(Path(output))
        project = Project.read(table)
        inputs = list(map(Input.of, project.tomograms()))
        return cls(inputs, str(Path(output, "tomograms")), True, project=project)

    @property
    def places(self) -> list[Place]:
        """All that is read, and so must not be written."""
        table = [self.project.path] if self.project else []
        return [*table, *(place for each in self.inputs for place in each.places)]

    def check_table(self, jobs: Sequence[Job], protected: list[Place], overwrite: bool) -> None:
        """Raise, before any work, if a project's new table could not be written."""
        if self.project is None:
            return
        for path in (path for job in jobs for path in job.outputs.values()):
            self.project.entry_for(path)
        is_ours = self._table.is_file() and self.project.may_replace(self._table)
        check_output(self._table, protected, overwrite or is_ours)

    def write_table(self, finished: dict[int, Job]) -> Path | None:
        """A project's table, with the inputs at these indices and their outputs."""
        if self.project is None or not finished:
            return None
        names = self.project.names
        outputs = {
            names[index]: {_COLUMNS[product]: path for product, path in job.outputs.items()}
            for index, job in finished.items()
        }
        self.project.write(self._table, outputs)
        return self._table

    @property
    def _table(self) -> Path:
        return Path(self.output).with_name("tomograms.star")
