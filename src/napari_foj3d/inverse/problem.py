"""From a stack, its angles and a recipe to the views, the box and the method that will make it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..junctions.model import Shape
from ..pipeline.cell.grids import voxel_size_problem
from ..pipeline.run import Compute
from ..pipeline.source import Array, as_array
from .account import Account
from .budget import affordable_depth, affordable_margins, on_grid_of
from .methods.back_projection import BackProjection
from .methods.descent import Descent
from .methods.method import Method
from .methods.wedge_prior import WedgePrior
from .recipe import METHODS, Recipe
from .series import Series
from .tilts.aligning import aligned_shape
from .tilts.images import roughness
from .tilts.listing import Tilts
from .tilts.preparation import Preparation
from .tilts.recording import Recording, wanted_views
from .tilts.series import TiltSeries
from .wedge.model import Model
from .wedge.survey import TiltSurvey

#: In degrees: a tilt series spans no more than this, and a CT scan does.
_WIDEST_TILTS = 165
#: A cell is taken to be at least this wide and this deep, in Å, and as noisy as this: its specimen
#: falls to the noise below this frequency, in cycles a coarse pixel.
_CELL_WIDTH = 1500
_CELL_DEPTH = 400
_CELL_REACH = 0.12


class Stack(NamedTuple):
    """A stack of views, with what its files say about them."""

    views: Array  # (view, y, x)
    tilts: Tilts
    pixel_size: float | None = None  # in Å
    sources: tuple[str, ...] = ()  # sentences on where the angles and the alignment came from


class Problem:
    """Checks its arguments and measures the views, which takes some seconds."""

    def __init__(
        self,
        stack: Stack,
        recipe: Recipe,
        compute: Compute,
        folder: Path | None = None,
        check_room: Callable[[Shape], None] = lambda _: None,
    ) -> None:
        """Arrays too large for memory go to `folder`. `check_room` may refuse the volume early."""
        data = as_array(stack.views)
        pixel_size = stack.pixel_size
        self.account = Account(list(stack.sources))
        if len(data.shape) != 3:
            raise InputError(f"projections have the shape (view, y, x), not {tuple(data.shape)}")
        tilts = stack.tilts.for_stack(data.shape, pixel_size)
        self._no_cell = voxel_size_problem((pixel_size,) if pixel_size else None, recipe.binning)
        if recipe.method == "cell" and self._no_cell:
            raise InputError(self._no_cell)
        self.recipe = recipe
        self.compute = compute
        self.folder = folder
        self.pixel_size = pixel_size and pixel_size * recipe.binning
        self.geometry_digest = tilts.digest()
        self.account.say(*tilts.alignment.remarks if tilts.alignment else ())
        transforms = tilts.alignment.transforms if tilts.alignment else None
        size = aligned_shape(tuple(data.shape[1:]), transforms)
        by_y, by_x = (recipe.binning if n >= recipe.binning else 1 for n in size)
        self.factors = by_x, by_y, by_x  # the binning of z, y and x
        height = size[0] // by_y
        width = size[1] // by_x
        depth = max(round(recipe.thickness / by_x), 1) if recipe.thickness else width
        binned = data.shape[0], height, width
        depth = affordable_depth(depth, binned, recipe, compute.memory, self.account)
        self.shape = depth, height, width
        check_room(self.shape)

        self.series, angles = self._prepare(data, tilts)
        angles = -angles if tilts.is_inverted else angles
        distance = recipe.source_distance and recipe.source_distance / self.factors[0]
        self.box = Model(angles, self.shape[0], width, compute, source_distance=distance)
        self.box.projector(height if distance else 1)  # checks the geometry
        self.method = self._method()
        self.recipe = replace(self.recipe, iterations=self.method.iterations)
        self.account.say(self.method.describe())

    @property
    def summary(self) -> str:
        size = " × ".join(map(str, self.shape))
        views = len(self.box.angles)
        method = METHODS[self.recipe.method]
        return f"Reconstructing {size} voxels (z, y, x) from {views} views by {method}"

    def _prepare(self, data: Array, tilts: Tilts) -> tuple[Series | TiltSeries, np.ndarray]:
        """The views that are used, and their angles."""
        recipe = self.recipe
        angles = tilts.angles.angles
        assert angles is not None
        is_tilt_series = _leave_wedge(angles) and not (recipe.source_distance or recipe.nonnegative)
        if not is_tilt_series and tilts.alignment is None:
            views = np.flatnonzero(wanted_views(tilts.angles.used, recipe.exclude, self.account))
            return Series(data, views, recipe.binning, recipe.subtract_background), angles[views]
        preparation = Preparation(
            steps=recipe.steps if is_tilt_series else set(),
            subtracts_background=is_tilt_series and recipe.subtract_background,
            exclude=recipe.exclude,
            binning=recipe.binning,
            pixel_size=self.pixel_size,
            compute=self.compute,
            folder=self.folder,
            account=self.account,
        )
        series = TiltSeries(Recording(data, tilts, preparation), preparation)
        if is_tilt_series:
            return series, series.angles
        return Series(*series.aligned_views, 1, recipe.subtract_background), series.angles

    def _method(self) -> Method:
        series = self.series
        box = self.box
        if self.recipe.method in ("fbp", "cell"):
            return BackProjection(series, box)
        if isinstance(series, Series):
            self._settle("foj")
            return Descent(series, box, self.recipe, series.noise)
        survey = TiltSurvey.of(series, self.pixel_size)
        self._settle("cell" if self._looks_like_cell(survey) else "foj")
        if self.recipe.method == "cell":
            return BackProjection(series, box)
        model = self._coarse_model(survey)
        factor = survey.coarse.factor
        if self.recipe.method == "foj":
            return WedgePrior(survey, model, box, self.recipe)
        noise = float(np.mean([roughness(v) for v in survey.coarse.fine_band(survey.rows).data]))
        return Descent(series, on_grid_of(box, model, factor), self.recipe, noise)

    def _settle(self, method: str) -> None:
        if self.recipe.method == "auto":
            self.recipe = replace(self.recipe, method=method)

    def _looks_like_cell(self, survey: TiltSurvey) -> bool:
        size = self.pixel_size
        recipe = self.recipe
        if size is None or self._no_cell:
            return False
        is_large = size * min(self.shape[1:]) >= _CELL_WIDTH and size * self.shape[0] >= _CELL_DEPTH
        wants_prior = recipe.tunes_prior or not recipe.subtract_background
        return is_large and survey.reach < _CELL_REACH and not wants_prior

    def _coarse_model(self, survey: TiltSurvey) -> Model:
        """With as much of the margins that it needs as the memory budget allows."""
        recipe = self.recipe
        box = self.box
        factor = survey.coarse.factor
        model = replace(box, depth=-(-box.depth // factor), width=survey.coarse.size[1])
        if "outside" not in recipe.steps:
            return model
        wanted = survey.with_margins(model)
        model = affordable_margins(wanted, box, factor, self.shape[1], recipe, self.compute.memory)
        if model is not wanted:
            self.account.caution(
                "the memory budget leaves little room for specimen outside the box"
            )
        return model


def _leave_wedge(angles: np.ndarray) -> bool:
    """Whether the views leave a missing wedge about z."""
    low, high = angles.min(), angles.max()
    return bool(-90 <= low < 0 < high <= 90 and high - low <= _WIDEST_TILTS)
