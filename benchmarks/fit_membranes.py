"""Fit the constants in membranes/tuning.py again, on simulated cells. It takes about 4 minutes.

The score is the mean Dice, less a heavy price for what is found in cells that have no membrane.
"""

import numpy as np
from fitting import climb
from simulated_cells import FOR_FITTING, SHAPE, Cell

from napari_foj3d.junctions.lattice import whole
from napari_foj3d.junctions.numba_backend import NumbaBackend
from napari_foj3d.membranes.criteria import Criteria
from napari_foj3d.membranes.plan import MembranePlan
from napari_foj3d.membranes.search import Search
from napari_foj3d.membranes.tuning import TUNING, Ballot
from napari_foj3d.pipeline.planner import Planner
from napari_foj3d.pipeline.source import Source
from napari_foj3d.pipeline.tiles import default_memory

#: Labelling a thousandth of a cell without membranes costs as much as 0.03 of Dice.
PRICE = 30
BACKEND = NumbaBackend()


def as_numbers(tuning):
    """The last ballot's support is the result, so only its reach is free."""
    numbers = tuning._asdict()
    del numbers["smoothing"]
    *early, last = numbers.pop("ballots")
    for index, ballot in enumerate(early):
        numbers |= {f"{name} {index}": value for name, value in ballot._asdict().items()}
    return numbers | {"last reach": last.reach}


def as_tuning(numbers):
    *early, last = TUNING.ballots
    ballots = [Ballot(*(numbers[f"{n} {i}"] for n in Ballot._fields)) for i in range(len(early))]
    plain = {name: numbers[name] for name in TUNING._fields if name in numbers}
    return TUNING._replace(**plain, ballots=(*ballots, last._replace(reach=numbers["last reach"])))


def found(planner, tuning):
    search = Search(planner.source, MembranePlan.of(planner, BACKEND, tuning), Criteria.sensitivity)
    list(search.complete(whole(search.plan.shape), default_memory(), BACKEND))
    return search.segmentation(Criteria(), BACKEND).labels[:] > 0


def surveyed(cell):
    return cell, Planner(Source.of(cell.tomogram, voxel_size=cell.voxel_size), BACKEND)


def main():
    shapes = [tuple(int(n * max(1, 11 / r.voxel_size)) for n in SHAPE) for r in FOR_FITTING]
    cells = [surveyed(Cell(*pair)) for pair in zip(FOR_FITTING, shapes, strict=True)]
    empty = [surveyed(Cell(recipe, membranes=False)) for recipe in FOR_FITTING[2:]]

    def score(numbers):
        tuning = as_tuning(numbers)
        dice = np.mean([cell.dice(found(planner, tuning)) for cell, planner in cells])
        return dice - PRICE * np.mean([found(planner, tuning).mean() for _, planner in empty])

    climb(score, as_numbers(TUNING), factors=(1.15,), least_gain=8e-3)


if __name__ == "__main__":
    main()
