"""Finding the membranes in one file, and writing their labels, mesh and table."""

import os
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import errors_naming, writing_in
from ..io import meshes
from ..io.formats import bytes_on_disk, check_volume_output, saving
from ..io.membrane_table import write_table
from ..io.outputs import whole_or_nothing
from ..io.settings import notes
from ..io.volume import Volume
from ..junctions.backend import Backend
from ..junctions.lattice import Box, whole
from ..membranes.criteria import Criteria
from ..membranes.plan import check_can_search
from ..membranes.search import Search
from ..membranes.segmentation import Membrane, Segmentation
from ..pipeline.mapped import require_space
from ..pipeline.run import Compute
from ..pipeline.source import Source
from . import Report
from .identity import Identity, in_the_way, written_at
from .job import Job
from .workplace import Workplace, name_of


@dataclass(frozen=True)
class MembraneJob(Job):
    """Its outputs are the "labels", and perhaps a "mesh" and a "table"."""

    criteria: Criteria

    def check_formats(self) -> None:
        check_volume_output(self.outputs["labels"], (1, 1, 1))
        if "mesh" in self.outputs:
            meshes.check_output_format(self.outputs["mesh"])

    def run(self, compute: Compute, report: Report, keep_finished: bool = False) -> str | None:
        volume = self.read()
        record = notes("membranes", self.criteria.values())
        identity = Identity(self.input.places, volume)
        with errors_naming(self.input):
            source = Source.of(volume.data, voxel_size=volume.voxel_size)
            check_can_search(source)
        expected = volume.derived(volume.data, record)
        outputs = self._unfinished(identity, expected) if keep_finished else self.outputs
        if not outputs:
            return None
        if path := outputs.get("labels"):
            require_space(path.parent, bytes_on_disk(path, source.shape, Segmentation.DTYPE))
        with errors_naming(self.input):
            report("Reading", 0)
            record += (identity.note(),)
        backend = compute.main_backend()
        key = [*identity.key, source.voxel_size, self.criteria.sensitivity]
        with Workplace(self.outputs["labels"], key) as workplace, errors_naming(self.input):
            report("Measuring the noise (a first run also compiles)", 0)
            search = Search.of(source, self.criteria.sensitivity, backend)
            resumed = _complete(search, workplace, compute.memory, backend, report)
            report("Tracing the membranes", 1)
            found = search.segmentation(self.criteria, backend)
            report("Writing", 1)
            labels = volume.derived(found.labels, record)
            write_membranes(outputs, labels, found.membranes, workplace.folder)
        return f"{found.summary()}{resumed}"

    def _unfinished(self, identity: Identity, expected: Volume) -> dict[str, Path]:
        """Only the labels say what made them. They are written first, and appear last."""
        labels = self.outputs["labels"]
        has_labels = identity.has_given(labels, expected, Segmentation.DTYPE)
        existing = [path for path in self.outputs.values() if path.exists()]
        for path in existing:
            if not has_labels or written_at(path) < written_at(labels):
                raise in_the_way(path)
        return {product: path for product, path in self.outputs.items() if path not in existing}


def write_membranes(
    paths: dict[str, Path],
    labels: Volume,
    membranes: list[Membrane],
    workplace: Path | None = None,
) -> None:
    """Any of the "labels", the "mesh" and the "table"; they appear together."""
    with ExitStack() as together:
        if "labels" in paths:
            together.enter_context(saving(paths["labels"], labels, Segmentation.DTYPE, workplace))
        if "mesh" in paths:
            draft = together.enter_context(whole_or_nothing(paths["mesh"]))
            meshes.write(draft, membranes, labels.origin, labels.notes)
        if "table" in paths:
            draft = together.enter_context(whole_or_nothing(paths["table"]))
            write_table(draft, membranes, labels.origin)


def _complete(
    search: Search, workplace: Workplace, memory: int, backend: Backend, report: Report
) -> str:
    def file_of(box: Box) -> Path:
        return workplace.folder / f"discs {name_of(box)}.npy"

    for box in workplace.done:
        if file_of(box).exists():
            search.add(box, np.load(file_of(box)))
    resumed = len(search.tiles)
    for done in search.complete(whole(search.plan.shape), memory, backend):
        box, discs = search.tiles[-1]
        with writing_in(workplace.output.parent), file_of(box).open("wb") as file:
            np.save(file, discs)
            file.flush()
            os.fsync(file.fileno())
        workplace.record(box)
        report("Searching", done)
    return f"; resumed after {resumed} of {len(search.tiles)} tiles" if resumed else ""
