"""The junction prior on a tilt series. A trial on held-out views settles what theory cannot."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..recipe import Recipe
from ..wedge.iteration import Iteration
from ..wedge.model import Model, Weighting
from ..wedge.survey import TiltSurvey
from ..wedge.texture import Texture
from .method import Method, Step, as_step, row_bytes

#: Clearer views tell more of the missing wedge, and so get more iterations for their `reach`.
_ITERATIONS_A_REACH = 140
_FEWEST_ITERATIONS = 10
_MOST_ITERATIONS = 20
_TRIAL_ITERATIONS = 8
#: Densities keep to one sign unless that loses more than this share of what is predicted.
_AFFORDABLE = 0.15
_LEAST_SKEW = 0.05
#: Adding the texture takes this share of the memory that solving for as many voxels would.
_TEXTURE_MEMORY = 0.5


class WedgePrior(Method):
    def __init__(self, survey: TiltSurvey, model: Model, box: Model, recipe: Recipe) -> None:
        """`model` is on the survey's coarse grid, and `box` on the series' own."""
        self._coarse = survey.coarse
        usual = np.clip(_ITERATIONS_A_REACH * survey.reach, _FEWEST_ITERATIONS, _MOST_ITERATIONS)
        self.iterations = recipe.iterations or int(usual)
        self.row_step = survey.coarse.factor
        self.halo = (recipe.params.patch_size + 3) * self.row_step
        self._iteration = Iteration.of(model, survey.band, survey, recipe.params, recipe.strength)
        self._texture = Texture(survey.coarse, box)
        if survey.split is not None:
            self._hold_trial(survey, survey.split, recipe)

    @property
    def row_bytes(self) -> int:
        return prior_row_bytes(self._iteration.model, self._texture.box, self.row_step)

    def describe(self) -> str:
        grid = f" on voxels {self.row_step} times as large" if self.row_step > 1 else ""
        one_sign = ", with nothing lighter than the background" if self._iteration.sign else ""
        texture = ", and fine texture is added" if max(self._texture.gains) > 0.05 else ""
        return f"Junctions are fitted{grid}{one_sign}{texture}."

    def steps(self, rows: slice) -> Iterator[Step]:
        rows = slice(rows.start // self.row_step, -(-rows.stop // self.row_step))
        band = self._coarse.band(rows)
        texture = self._texture
        iteration = self._iteration
        for it in iteration.run(band, rows.start, self.iterations):
            volume = partial(texture.junctions, iteration.model.inner(it.volume), rows)
            if it.iteration == self.iterations:
                volume = partial(texture.added_to, it.volume, iteration, rows)
            yield as_step(it, band.data, volume)

    def _hold_trial(
        self, survey: TiltSurvey, split: tuple[np.ndarray, np.ndarray], recipe: Recipe
    ) -> None:
        """Reconstruct the survey's band without some views, and see what predicts those best."""
        fitted, held = split
        model = self._iteration.model
        band = survey.band.seen_by(fitted)
        unseen = survey.band.seen_by(held)
        free = Iteration.of(model.seen_by(fitted), band, survey, recipe.params, recipe.strength)
        projector = model.seen_by(held).projector(band.data.shape[1])

        def attempt(sign: int) -> tuple[float, int, np.ndarray]:
            iteration = replace(free, sign=sign)
            steps = iteration.run(band, survey.rows.start, min(self.iterations, _TRIAL_ITERATIONS))
            volume = deque(steps, maxlen=1)[0].volume
            score = unseen.explained(iteration.as_seen(projector.forward(volume)))
            return score + _AFFORDABLE * abs(score * sign), sign, volume

        first = model.inner(Weighting(free.model, band.data.shape[1], free.reach)(*band))
        signs = [0, *_longer_tail(first)] if "one-sign" in recipe.steps else [0]
        _, sign, volume = max(map(attempt, signs), key=lambda outcome: outcome[0])
        self._iteration = replace(self._iteration, sign=sign)
        if recipe.detail:
            self._texture = self._texture.fitted(
                volume, self._iteration, survey.rows, split, recipe.detail
            )


def _longer_tail(volume: np.ndarray) -> list[int]:
    """The sign of the densities, if they clearly have one."""
    scores = (volume - volume.mean()) / (volume.std() or 1)
    skew = float(np.mean(scores * scores * scores))
    return [1 if skew > 0 else -1] if abs(skew) > _LEAST_SKEW else []


def prior_row_bytes(model: Model, box: Model, factor: int) -> int:
    """For each of the box's rows: the coarse iteration's memory, or else the texture's."""
    return max(row_bytes(model) // factor, round(_TEXTURE_MEMORY * row_bytes(box)))
