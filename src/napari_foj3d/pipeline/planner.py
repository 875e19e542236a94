"""From a volume and settings to a plan."""

from dataclasses import replace

from ..errors import InputError
from ..junctions.backend import Backend
from ..junctions.lattice import Box
from ..junctions.params import Params
from .cell.grids import Grids
from .cell.plan import CellPlan
from .cell.survey import CellSurvey
from .field_plan import FieldPlan
from .source import Source, Surroundings
from .survey import Survey

#: A preview reads about this far beyond its box: so many voxels, or with the cell method Å.
_REACH = 20
_CELL_REACH = 700


def check_suits(source: Source, params: Params) -> None:
    """Raise, before anything is read, if these settings cannot be used on this volume."""
    if params.method == "cell":
        Grids.of(source)


def suits(source: Source, params: Params) -> bool:
    try:
        check_suits(source, params)
    except InputError:
        return False
    return True


def for_view(source: Source, box: Box, params: Params) -> Source:
    """A remote volume is measured only on what a preview of `box` would fetch in any case."""
    if not source.is_remote:
        return source
    spacing = source.spacing if params.method == "cell" else None
    margin = round(_CELL_REACH / max(spacing)) if spacing else _REACH
    return replace(source, near=Surroundings(box, margin))


class Planner:
    """Makes the plans of one volume, and keeps what it measures for the next one."""

    def __init__(self, source: Source, backend: Backend) -> None:
        self.source = source
        self.survey = Survey.of(source, backend)
        self._cell_survey: CellSurvey | None = None

    def cell_survey(self, backend: Backend) -> CellSurvey:
        if self._cell_survey is None:
            self._cell_survey = CellSurvey.of(self.source, self.survey, backend)
        return self._cell_survey

    def plan(self, params: Params, backend: Backend) -> FieldPlan | CellPlan:
        if params.method == "cell":
            return CellPlan.of(self.cell_survey(backend), params, backend)
        return FieldPlan.of(self.survey, params, backend)
