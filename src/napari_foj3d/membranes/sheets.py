"""Discs that touch and continue one another make a sheet, whichever tiles they came from."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..core.boxes import Box
from ..specimen.grids import Grid
from .discs import Discs, lie_in

#: Linked discs lie within this many coarse voxels of each other.
_NEAR = 1.7
#: Their surfaces are no more than this gap apart, in Å, and this angle, in radians.
_GAP = 9.0
_ANGLE = 0.5
#: So many pairs are compared at a time.
_PAIRS = 2**17
#: So many steps of smoothing average over about so many discs.
_SMOOTHING_STEPS = 30
SMOOTHED_OVER = 250


def sheets_of(discs: Discs, voxel_size: float, fewest: float) -> Iterator[Discs]:
    """The sheets of at least `fewest` discs, each with all its normals toward one side."""
    if not len(discs):
        return
    tree = csgraph.minimum_spanning_tree(_links(discs, _NEAR * voxel_size), overwrite=True)
    sheet, is_reversed = _sheets_and_sides(discs["normal"], *tree.nonzero())
    by_sheet = np.argsort(sheet, kind="stable")
    sizes = np.bincount(sheet)
    ends = np.cumsum(sizes)
    for index in np.flatnonzero(sizes >= max(fewest, 1)):
        members = by_sheet[ends[index] - sizes[index] : ends[index]]
        own = discs[members]
        turned = is_reversed[members]
        own["normal"][turned] *= -1
        own["profile"][turned] = own["profile"][turned, ::-1]
        yield own


def evidence(discs: Discs, voxel_size: float) -> np.ndarray:
    """Each disc's part of its sheet's evidence."""
    return voxel_size**2 * discs["support"] * discs["strength"]


def without_specks(discs: Discs, box: Box, grid: Grid, least_evidence: float) -> Discs:
    """The discs of a tile, less the sheets that are too slight and cannot go on in another."""
    if not len(discs):
        return discs
    size = grid.mean_spacing
    sheet = csgraph.connected_components(_links(discs, _NEAR * size), directed=False)[1]
    sides = zip(box, grid.shape, np.ceil(_NEAR * size / np.array(grid.spacing)), strict=True)
    inner = [slice(s.start + m * (s.start > 0), s.stop - m * (s.stop < n)) for s, n, m in sides]
    may_go_on = np.bincount(sheet, ~lie_in(discs["centre"], tuple(inner), grid)) > 0
    return discs[(may_go_on | (np.bincount(sheet, evidence(discs, size)) >= least_evidence))[sheet]]


def smoothed_along(sheet: Discs, values: np.ndarray, voxel_size: float) -> np.ndarray:
    """Each disc's values (N, K), averaged over the part of the sheet around it."""
    links = _links(sheet, _NEAR * voxel_size).astype(bool)
    neighbours = (links + links.T + sparse.identity(len(sheet), bool)).astype(np.float32)
    counts = np.diff(neighbours.indptr)[:, None]
    for _ in range(_SMOOTHING_STEPS):
        values = neighbours @ values / counts
    return values


def _links(discs: Discs, distance: float) -> sparse.csr_matrix:
    """The graph of linked discs. A link costs more the less sure it is."""
    pairs = (
        KDTree(discs["centre"], balanced_tree=False)
        .query_pairs(distance, output_type="ndarray")
        .astype(np.int32)
    )
    parts = np.split(pairs, range(_PAIRS, len(pairs), _PAIRS))
    centres, normals = (np.ascontiguousarray(discs[name]) for name in ("centre", "normal"))
    misfits = np.concatenate([_misfits(centres, normals, *part.T) for part in parts])
    linked = misfits < 1
    return sparse.csr_matrix((1 + misfits[linked], tuple(pairs[linked].T)), (len(discs),) * 2)


def _misfits(
    centres: np.ndarray, normals: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    own = normals.take(first, axis=0)
    other = normals.take(second, axis=0)
    cosines = np.vecdot(own, other)
    between = (own + np.sign(cosines)[:, None] * other) / 2
    gaps = np.vecdot(centres.take(second, axis=0) - centres.take(first, axis=0), between)
    return (gaps / _GAP) ** 2 + (2 - 2 * np.abs(cosines)) / _ANGLE**2


def _sheets_and_sides(
    normals: np.ndarray, first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From a forest of links. Each disc has two sides, and so each tree makes two components."""
    count = len(normals)
    crossed = count * (np.vecdot(normals[first], normals[second]) < 0)
    ends = np.r_[first, first + count], np.r_[second + crossed, second + count - crossed]
    graph = sparse.coo_matrix((np.ones(len(ends[0]), bool), ends), (2 * count,) * 2)
    front, back = csgraph.connected_components(graph, directed=False)[1].reshape(2, count)
    return np.minimum(front, back), front > back
