"""The membranes of one Labels layer, through all its edits."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...core.source import Source
from ...core.volume import Volume
from ...errors import InputError
from ...execution.executor import Executor
from ...io.outputs import Writer
from ...io.places import Place
from ...io.volumes import volume_writer
from ...junctions.backend import Backend
from ...measuring.editing import Revision
from ...measuring.measure import Segmented
from ...measuring.measurement import Measurer
from ...measuring.midsurface import MidSurfaces
from ...measuring.settings import MeasureSettings
from ...measuring.sparse_labels import SparseLabels
from ...membranes.segmentation import Segmentation
from ...morphometry import stored
from ...morphometry.files import Coordinates, MembraneSet
from ...morphometry.membrane import named
from ...specimen.grids import Grid

#: So many steps back, undoing gives the very same meshes. Beyond that they are traced again.
_REMEMBERED = 20


@dataclass(eq=False)
class EditedMembranes:
    """Any thread may ask for a revision."""

    measurer: Measurer
    coordinates: Coordinates
    revisions: list[Revision]  # the newest first
    names: dict[int, str] = field(default_factory=dict)  # a deleted label keeps its own for undoing
    was_split: bool = False
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, found: Segmentation, labels: Array, source: Source, name: str, backend: Backend
    ) -> Self:
        grid = Grid(source.shape, source.spacing or ())
        measurer = Measurer(MidSurfaces(grid), source, found.wedge, backend)
        first = Revision(SparseLabels.of(labels), found.discs, found.membranes)
        return cls(measurer, Coordinates.of(source, (0, 0, 0), name), [first])

    def __deepcopy__(self, _: object) -> Self:
        """napari duplicates a layer so. The twin gets its own history, but not its own tomogram."""
        return replace(self, names=dict(self.names))

    @property
    def grid(self) -> Grid:
        return self.measurer.operation.grid

    def voxels_of(self, labels: Volume) -> SparseLabels:
        """As the layer has them now. Only an array in memory can have been painted on."""
        is_alike = np.allclose(labels.voxel_size or 0, self.grid.spacing, rtol=1e-4)
        if tuple(labels.data.shape) != self.grid.shape or not is_alike:
            raise InputError("The labels have another shape or voxel size now. Press Measure.")
        voxels = self.revisions[0].voxels
        return voxels.updated(labels.data) if isinstance(labels.data, np.ndarray) else voxels

    def unused_label(self, voxels: SparseLabels) -> int:
        return 1 + max([0, *voxels.counts, *self.names])

    def result(self, voxels: SparseLabels, labels: Volume, backend: Backend) -> MembraneSet:
        """`labels` gives the origin and the notes."""
        past = self.revisions
        revision = next((each for each in past if each.voxels.equals(voxels)), None)
        revision = revision or past[0].following(voxels, replace(self.measurer, backend=backend))
        others = (each for each in past if each is not revision)
        self.revisions = [revision, *others][:_REMEMBERED]
        membranes = named(revision.membranes, self.names)
        return MembraneSet(membranes, self.coordinates._replace(origin=labels.origin), labels.notes)

    def writers(self, labels: Volume, backend: Callable[[], Backend]) -> dict[str, Writer]:
        """All write the labels as they are at this call, whatever is painted meanwhile."""
        voxels = self.voxels_of(labels)
        result = cache(lambda: self.result(voxels, labels, backend()))
        return {
            "labels": volume_writer(replace(labels, data=voxels.as_array()), Segmentation.DTYPE),
            "mesh": lambda path: result().write_mesh(path),
            "table": lambda path: result().write_table(path),
        }


def measuring(
    segmented: Segmented,
    place: Place | None,
    name: str,
    settings: MeasureSettings,
    executor: Executor,
    afresh: bool = False,
) -> Generator[float | EditedMembranes, None, None]:
    """Yields the share that is done, and the result. `place` is where the labels were read from.

    What was saved beside them is taken up again if it is still theirs, unless `afresh`.
    """
    labels, backend = segmented.labels, executor.main_backend()
    rows = stored.stored_rows(place, labels.notes)
    coordinates = segmented.coordinates(rows[0]["tomogram"] or name if rows else name)
    made = partial(EditedMembranes, coordinates=coordinates, names=stored.names_in(rows))
    if rows and isinstance(place, Path) and not afresh:
        voxels = SparseLabels.of(labels.data)
        membranes = stored.stored_membranes(place, rows, labels.origin)
        if {each.label: each.voxels for each in membranes} == voxels.counts:
            measurer = segmented.measurer(settings, backend)
            yield made(measurer, revisions=[Revision.of_meshes(voxels, membranes, measurer)])
            return
    tiles = []
    for done, tile in executor.run(segmented.operation, Source.of(labels).read):
        tiles.append(tile)
        yield done
    found = segmented.measurement(tiles, settings, backend)
    revisions = [Revision(SparseLabels.of(found.labels), found.discs, found.membranes)]
    yield made(found.measurer, revisions=revisions, was_split=found.was_split, doubts=found.doubts)
