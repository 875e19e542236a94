"""A cloud as binary PLY, in the types of the specification."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ....pipeline.mapped import in_pieces
from ..binary import Field, fields_of
from ..cloud import Cloud
from .header import TYPES

_TYPE_NAMES = {kind: name for name, kind in TYPES.items()}


def write(path: Path, cloud: Cloud) -> None:
    fields = [part for field in fields_of(cloud) for part in _storable(field, cloud)]
    first = next(cloud.pieces(1))
    kinds = dict.fromkeys("xyz", "f8") | {f.name: f.of(first).dtype.str[1:] for f in fields}
    comments = *cloud.notes, *(line for field in fields for line in field.key)
    lines = [
        "ply",
        "format binary_little_endian 1.0",
        *(f"comment {comment}" for comment in comments),
        f"element vertex {len(cloud.points)}",
        *(f"property {_TYPE_NAMES[kind]} {name}" for name, kind in kinds.items()),
        "end_header\n",
    ]
    layout = np.dtype([(name, "<" + kind) for name, kind in kinds.items()])
    with path.open("wb") as file:
        file.write("\n".join(lines).encode())
        for piece in cloud.pieces():
            columns = [*piece.points.T, *(field.of(piece) for field in fields)]
            file.write(np.rec.fromarrays(columns, layout).tobytes())


def _storable(field: Field, cloud: Cloud) -> Iterator[Field]:
    """PLY has no integers of 64 bits. They become doubles, or two halves if that would round."""
    values = cloud.attributes[field.source]
    if values.dtype.kind not in "iu" or values.dtype.itemsize < 8:
        yield field
    elif all(max(-int(some.min()), int(some.max())) <= 2**53 for some in in_pieces(values)):
        yield field.then(field.name, lambda some: some.astype(np.float64))
    else:
        high, low = f"{field.name}_high", f"{field.name}_low"
        doubt = f"PLY has no place for all the digits of {field.source}"
        warnings.warn(f"{doubt}, so it is stored as {high} × 2³² + {low}", stacklevel=2)
        yield field.then(high, lambda some: (some >> 32).astype(values.dtype.kind + "4"))
        yield field.then(low, lambda some: (some & 0xFFFFFFFF).astype(np.uint32))
