"""A disc is a piece of a membrane's mid-surface, about as wide as a coarse voxel.

Lengths are in Å, and places are (z, y, x) from the outer corner of the volume's first voxel.
"""

import numpy as np

from ..junctions.lattice import Box, box_between, corner, grown, shape_of
from ..pipeline.cell.grids import Grid

#: The distances along a disc's normal at which its profile holds the tomogram's density.
DEPTHS = np.arange(-120.0, 121.0, 6.0)

DISC = np.dtype(
    [
        ("centre", "f4", 3),
        ("normal", "f4", 3),  # of length 1, toward either side
        ("strength", "f4"),  # of its own crest, in units of the clutter
        ("support", "f4"),  # from the discs around it
        ("profile", "f2", len(DEPTHS)),
    ]
)
#: An array of `DISC`.
Discs = np.ndarray

#: Votes are counted on a table with a column for each disc. These are its rows.
CENTRE = slice(0, 3)
NORMAL = slice(3, 6)
WEIGHT = 6
STRENGTH = 7
ROWS = 8


def lie_in(places: np.ndarray, box: Box, grid: Grid) -> np.ndarray:
    """Which of the places (N, 3) lie in a box of the grid."""
    start = corner(box) * grid.spacing
    stop = (corner(box) + shape_of(box)) * grid.spacing
    return ((places >= start) & (places < stop)).all(axis=1)


def box_around(places: np.ndarray, margin: float, grid: Grid) -> Box:
    """The voxels within `margin` of the bounds of some places, and one more."""
    start = (places.min(0) - margin) / grid.spacing
    stop = (places.max(0) + margin) / grid.spacing
    return grown(box_between(start, stop + 1), 1, grid.shape)
