"""Finding the membranes in one file, and writing their labels, mesh and table."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np

from ..core.mesh import Mesh
from ..core.volume import Triple, Volume
from ..execution.job import ANY_NAME, SCANNING, SURVEYING, Job, Output
from ..io.clouds import mesh_writer
from ..io.formats import suffixes_that
from ..io.outputs import Writer
from ..io.volumes import volume_writer
from ..specimen.contrast import with_advice
from ..specimen.survey import Survey
from .find import GIVE_THE_RAW, check_can_search, doubt_about_input
from .search import DiscFinder
from .segmentation import Membrane, Segmentation
from .settings import MembraneSettings

_COLUMNS = (
    "label",
    "voxels",
    "area_A2",
    "area_is_lower_bound",
    "thickness_A",
    "enclosed_volume_A3",
    "mean_curvature_per_A",
    "x_A",
    "y_A",
    "z_A",
    "measured_share",
)


#: PLY comes first, since it alone keeps each vertex's label.
_MESH_SUFFIXES = tuple(dict.fromkeys([".ply", *suffixes_that("write_meshes")]))
_FRAME = "x, y and z are in angstroms"


class MembraneJob(Job[MembraneSettings]):
    SETTINGS = MembraneSettings
    OUTPUTS: ClassVar = {
        "labels": Output("the labels", column="foj3dMembraneLabels"),
        "mesh": Output("the mid-surfaces", _MESH_SUFFIXES, "foj3dMembraneMesh"),
        "table": Output("the measurements", (".csv", ANY_NAME), "foj3dMembraneTable"),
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
        writers = membrane_writers(self.result("labels", found.labels), found.membranes)
        return writers | self.writers({"score": found.score})


def membrane_writers(labels: Volume, membranes: Sequence[Membrane]) -> dict[str, Writer]:
    """The mesh and the table lie where the labels do."""
    return {
        "labels": volume_writer(labels, Segmentation.DTYPE),
        "mesh": lambda path: write_mesh(path, membranes, labels.origin, labels.notes),
        "table": lambda path: write_table(path, membranes, labels.origin),
    }


def write_mesh(
    path: Path, membranes: Sequence[Membrane], origin: Triple, notes: Sequence[str]
) -> None:
    """With (x, y, z) in Å. `origin` is where the tomogram's first voxel lies, as (z, y, x)."""
    meshes = {  # reversing the axes is a reflection, which the order of the corners undoes
        each.label: Mesh((each.vertices + origin)[:, ::-1], each.faces[:, ::-1])
        for each in membranes
    }
    mesh_writer(path)(path, meshes, [*notes, _FRAME])


def write_table(path: Path, membranes: Sequence[Membrane], origin: Triple) -> None:
    """`origin` is where the tomogram's first voxel lies, as (z, y, x)."""
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([_COLUMNS, *(_row(each, origin) for each in membranes)])


def _row(membrane: Membrane, origin: Triple) -> list[object]:
    volume = membrane.enclosed_volume
    return [
        membrane.label,
        membrane.voxels,
        round(membrane.area),
        volume is None,
        f"{membrane.thickness:.1f}",
        "" if volume is None else round(volume),
        f"{membrane.mean_curvature:.4g}",
        *(f"{at:.1f}" for at in np.add(membrane.position, origin)[::-1]),
        f"{membrane.measured_share:.3f}",
    ]
