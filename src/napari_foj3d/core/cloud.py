"""A point cloud with what its file says about each point. A large one lies in temporary files."""

import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice, pairwise
from typing import Any, Self

import numpy as np

from .mapped import PIECE, in_memory, release_pages, temporary_array, temporary_file

COLOURS = "red", "green", "blue"
#: The points in a piece that is written as text, for which each number becomes a Python object.
TEXT_PIECE = 10_000


@dataclass(frozen=True, eq=False)
class Cloud:
    points: np.ndarray  # (N, 3) float64: x, y, z
    attributes: dict[str, np.ndarray] = field(default_factory=dict)  # each (N,)
    #: Of a LAS file: its header, with the scales and the reference system, and its raw records.
    las: tuple[Any, np.ndarray | None] | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def joined(cls, pieces: Iterable[Self]) -> Self:
        """One cloud, from pieces that have the same attributes."""
        pieces = iter(pieces)
        start = list(islice(pieces, 2))
        if len(start) < 2:
            return start[0] if start else cls(np.empty((0, 3)))
        return start[0]._with(_joined(piece._columns() for piece in chain(start, pieces)))

    def pieces(self, size: int = PIECE) -> Iterator[Self]:
        """At least one, each in memory."""
        for start in range(0, max(len(self.points), 1), size):
            yield self._with([in_memory(each[start : start + size]) for each in self._columns()])

    def moved(self, points: np.ndarray) -> Self:
        return replace(self, points=points)

    def subset(self, keep: np.ndarray) -> Self:
        """The points that `keep` marks, with their attributes."""
        marks = np.split(keep, range(PIECE, len(keep), PIECE))
        pairs = zip(self.pieces(), marks, strict=True)
        return self.joined(p._with([each[kept] for each in p._columns()]) for p, kept in pairs)

    def bare(self, points: np.ndarray) -> Self:
        """New points, without attributes, in the same reference system."""
        return replace(self, points=points, attributes={}, las=self.las and (self.las[0], None))

    def _columns(self) -> list[np.ndarray]:
        records = [] if self.las is None or self.las[1] is None else [self.las[1]]
        return [self.points, *self.attributes.values(), *records]

    def _with(self, columns: list[np.ndarray]) -> Self:
        points, *rest = columns
        attributes = dict(zip(self.attributes, rest, strict=False))
        las = self.las and (self.las[0], rest[-1] if len(rest) > len(attributes) else None)
        return replace(self, points=points, attributes=attributes, las=las)


def _joined(pieces: Iterable[list[np.ndarray]]) -> list[np.ndarray]:
    """Each column of all the pieces, which wait on disk until its length and type are known."""
    with temporary_file(0) as file:
        types = []
        ends = [0]
        for columns in pieces:
            pickle.dump(columns, file, pickle.HIGHEST_PROTOCOL)
            types.append([column.dtype for column in columns])
            ends.append(ends[-1] + len(columns[0]))
        wholes = [
            temporary_array((ends[-1], *column.shape[1:]), _common_type(kinds), 0, None)
            for column, kinds in zip(columns, zip(*types, strict=True), strict=True)
        ]
        file.seek(0)
        for start, end in pairwise(ends):
            for whole, column in zip(wholes, pickle.load(file), strict=True):
                whole[start:end] = column
                release_pages(whole[start:end])
    return wholes


def _common_type(types: tuple[np.dtype, ...]) -> np.dtype:
    """Text, where a float would round some of the integers."""
    common = np.result_type(*set(types))
    has_long = any(each.kind in "iu" and each.itemsize == 8 for each in types)
    return np.result_type(common, "U1") if common.kind == "f" and has_long else common
