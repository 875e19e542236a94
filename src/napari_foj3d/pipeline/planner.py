"""From a volume and settings to a plan."""

from ..errors import InputError
from ..junctions.backend import Backend
from ..junctions.params import Params
from .cell.grids import Grids
from .cell.plan import CellPlan
from .cell.survey import CellSurvey
from .field_plan import FieldPlan
from .source import Source
from .survey import Survey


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


class Planner:
    """Makes the plans of one volume, and keeps what it measures for the next one."""

    def __init__(self, source: Source, backend: Backend) -> None:
        self.source = source
        self.survey = Survey.of(source, backend)
        self._cell_survey: CellSurvey | None = None

    def cell_survey(self, backend: Backend) -> CellSurvey:
        if self._cell_survey is None:
            self._cell_survey = CellSurvey.of(self.source, self.survey.scaling, backend)
        return self._cell_survey

    def plan(self, params: Params, backend: Backend) -> FieldPlan | CellPlan:
        if params.method == "cell":
            return CellPlan.of(self.cell_survey(backend), params, backend)
        return FieldPlan.of(self.survey, params, backend)
