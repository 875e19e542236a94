"""Fit the constants in membranes/discs.py again, on simulated cells. It takes about 4 minutes.

The score is the mean Dice, less a heavy price for what is found in cells that have no membrane.
"""

import numpy as np
from fitting import climb
from simulated_cells import FOR_FITTING, SHAPE, Cell

from napari_foj3d.core.source import Source
from napari_foj3d.execution.executor import Executor
from napari_foj3d.junctions.numba_backend import NumbaBackend
from napari_foj3d.membranes.discs import DISC_CONSTANTS, VotingRound
from napari_foj3d.membranes.search import DiscFinder
from napari_foj3d.membranes.settings import MembraneSettings
from napari_foj3d.specimen.survey import Survey

#: Labelling a thousandth of a cell without membranes costs as much as 0.03 of Dice.
PRICE = 30
BACKEND = NumbaBackend()


def as_numbers(constants):
    """The last voting's support is the result, so only its reach is free."""
    numbers = constants._asdict()
    del numbers["smoothing"]
    *early, last = numbers.pop("rounds")
    for index, voting in enumerate(early):
        numbers |= {f"{name} {index}": value for name, value in voting._asdict().items()}
    return numbers | {"last reach": last.reach}


def as_constants(numbers):
    *early, last = DISC_CONSTANTS.rounds
    rounds = [
        VotingRound(*(numbers[f"{n} {i}"] for n in VotingRound._fields)) for i in range(len(early))
    ]
    plain = {name: numbers[name] for name in DISC_CONSTANTS._fields if name in numbers}
    return DISC_CONSTANTS._replace(
        **plain, rounds=(*rounds, last._replace(reach=numbers["last reach"]))
    )


def found(survey, constants):
    settings = MembraneSettings()
    finder = DiscFinder.of(survey, settings, BACKEND, constants)
    tiles = [tile for _, tile in Executor("cpu").run(finder, survey.source.read)]
    return finder.membranes(tiles, survey, settings, BACKEND).labels[:] > 0


def surveyed(cell):
    return cell, Survey(Source.of(cell.tomogram, voxel_size=cell.voxel_size), BACKEND)


def main():
    shapes = [tuple(int(n * max(1, 11 / r.voxel_size)) for n in SHAPE) for r in FOR_FITTING]
    cells = [surveyed(Cell(*pair)) for pair in zip(FOR_FITTING, shapes, strict=True)]
    empty = [surveyed(Cell(recipe, membranes=False)) for recipe in FOR_FITTING[-3:]]

    def score(numbers):
        constants = as_constants(numbers)
        dice = np.mean([cell.dice(found(survey, constants)) for cell, survey in cells])
        return dice - PRICE * np.mean([found(survey, constants).mean() for _, survey in empty])

    climb(score, as_numbers(DISC_CONSTANTS), factors=(1.15,), least_gain=8e-3)


if __name__ == "__main__":
    main()
