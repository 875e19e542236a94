"""The search for membranes as tasks. What the preview has searched, a run need not search again."""

from collections.abc import Generator
from threading import Event, Lock

import numpy as np

from ...junctions.backend import Backend
from ...junctions.lattice import Box, box_between, corner, shape_of, whole
from ...membranes.criteria import Criteria
from ...membranes.plan import check_can_search
from ...membranes.search import Search
from ...membranes.segmentation import Segmentation
from ...pipeline.cell.grids import Grids
from ...pipeline.run import Compute
from ...pipeline.source import Source

#: A membrane is judged by what lies within at least this many Å of the view.
_AROUND_VIEW = 300
#: That part ends at multiples of this many coarse voxels, so that most moves leave it as it is.
_STEP = 40


class Seeker:
    """For one volume. It keeps all that any criteria could want, so that they act at once."""

    def __init__(self, source: Source) -> None:
        check_can_search(source)
        self.source = source
        self._grids = Grids.of(source)
        self._search: Search | None = None
        self._starting = Lock()

    def around(self, view: Box) -> Box:
        """The part of the coarse grid from which a box of the volume is previewed."""
        native = self._grids.native
        coarse = self._grids.coarse
        start = corner(view) * native.spacing
        step = _STEP * np.array(coarse.spacing)
        stop = start + np.multiply(shape_of(view), native.spacing)
        first = np.floor((start - _AROUND_VIEW) / step)
        last = np.ceil((stop + _AROUND_VIEW) / step)
        return box_between(np.maximum(_STEP * first, 0), np.minimum(_STEP * last, coarse.shape))

    def task(
        self, part: Box | None, criteria: Criteria, stop: Event
    ) -> Generator[float | Segmentation, None, None]:
        """Yields the share that is searched, and at last the membranes in `part`, or in all."""
        compute = Compute("cpu", "numba", stop=stop)
        backend = compute.main_backend()
        search = self._started(backend)
        yield 0.0
        yield from search.complete(part or whole(search.plan.shape), compute.memory, backend)
        yield search.segmentation(criteria, backend, part)

    def _started(self, backend: Backend) -> Search:
        with self._starting:
            if self._search is None:
                self._search = Search.of(self.source, sensitivity=1, backend=backend)
            return self._search
