"""The vertices of a PLY file. What follows them, such as faces, is not looked at."""

from collections.abc import Iterator, Sequence
from io import BufferedReader
from itertools import islice
from pathlib import Path

import numpy as np

from ....errors import InputError, warn
from ....pipeline.mapped import PIECE
from ...numerals import Notation, exactly
from ...text import text_in_pieces
from ..cloud import Cloud
from .header import Element, Header, parse_header

_LINES_AT_ONCE = 20_000


def read(path: Path) -> Iterator[Cloud]:
    with path.open("rb") as file:
        is_binary = b"format binary" in b" ".join(file.read(2**16).lower().split())
        file.seek(0)
        if is_binary:
            header = parse_header(line.decode("utf-8", "replace") for line in file)
        if is_binary and header.byte_order:
            pieces = _binary_vertices(file, header)
        else:
            lines = enumerate((s for text in text_in_pieces(path) for s in _lines(text)), 1)
            header = parse_header(line for _, line in lines)
            pieces = _text_vertices(lines, header)
        if lists := [each.name for each in header.vertices.lists]:
            warn(path, f"the lists of its vertices are left out: {', '.join(lists)}")
        count = 0
        for columns in pieces:
            axes = [next(name for name in columns if name.lower() == axis) for axis in "xyz"]
            points = np.column_stack([columns.pop(name) for name in axes]).astype(np.float64)
            count += len(points)
            yield Cloud(points, columns)
    if count < header.vertices.length:
        raise InputError(f"truncated: it claims {header.vertices.length} points and holds {count}")


def _binary_vertices(file: BufferedReader, header: Header) -> Iterator[dict[str, np.ndarray]]:
    for element in header.before:
        for _ in _records(file, element, header.byte_order):
            pass
    for records in _records(file, header.vertices, header.byte_order):
        names = records.dtype.names or ()
        yield {name: records[name].astype(records[name].dtype.str[1:]) for name in names}


def _records(file: BufferedReader, element: Element, order: str) -> Iterator[np.ndarray]:
    """Without their lists. They end early if the file does."""
    layout = np.dtype([(each.name, order + each.kind) for each in element.scalars])
    for start in range(0, element.length if element.properties else 0, PIECE):
        count = min(PIECE, element.length - start)
        if element.lists:
            raw = b"".join(_without_lists(file, element, order) for _ in range(count))
        else:
            raw = file.read(count * layout.itemsize)
        if layout.itemsize:
            yield np.frombuffer(raw, layout, len(raw) // layout.itemsize)
        if not file.peek(1):
            return


def _without_lists(file: BufferedReader, element: Element, order: str) -> bytes:
    scalars = b""
    for each in element.properties:
        size = int(each.kind[1])
        if each.length_kind:
            length = file.read(int(each.length_kind[1]))
            file.seek(size * int.from_bytes(length, "big" if order == ">" else "little"), 1)
        else:
            scalars += file.read(size)
    return scalars


def _lines(text: str) -> list[str]:
    return text.removesuffix("\n").split("\n")


def _text_vertices(
    lines: Iterator[tuple[int, str]], header: Header
) -> Iterator[dict[str, np.ndarray]]:
    split = ((number, line.partition("#")[0].split()) for number, line in lines)
    rows = ((number, words) for number, words in split if words and words[0] != "comment")
    skipped = sum(element.length for element in header.before)
    vertices = islice(rows, skipped, skipped + header.vertices.length)
    scalars = header.vertices.scalars
    while some := dict(islice(vertices, _LINES_AT_ONCE)):
        cells = (_scalars(number, words, header.vertices) for number, words in some.items())
        columns = list(zip(*cells, strict=True))
        notations = Notation.of_columns([column[:200] for column in columns])
        yield {
            each.name: _typed(notation.plain(column, list(some)), each.kind)
            for each, notation, column in zip(scalars, notations, columns, strict=True)
        }


def _scalars(line: int, words: list[str], element: Element) -> list[str]:
    scalars = []
    position = 0
    for each in element.properties:
        word = words[position] if position < len(words) else ""
        if not each.length_kind:
            scalars.append(word)
        position += 1 + (int(word) if each.length_kind and word.isdecimal() else 0)
    if position != len(words):
        raise InputError(f"line {line} does not have {position} values: {' '.join(words)[:60]!r}")
    return scalars


def _typed(plain: Sequence[str], kind: str) -> np.ndarray:
    """In the type that the header names, unless the text has more digits than that would keep."""
    values = exactly(plain)
    if values.dtype.kind == "U":
        values = np.array(plain, np.float64)
    with np.errstate(all="ignore"):
        typed = values.astype(kind)
    return typed if np.array_equal(typed, values, equal_nan=True) else values
