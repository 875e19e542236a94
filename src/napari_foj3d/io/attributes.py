"""A cloud's attributes as the numbers that a binary format can hold."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple, Self

import numpy as np

from ..core.cloud import Cloud
from ..core.mapped import in_pieces
from ..errors import warn
from .numerals import exactly

_LONGEST_NAME = 26
_MOST_IN_KEY = 256


class Attribute(NamedTuple):
    """One attribute, under a plain ASCII name."""

    name: str
    source: str  # its name in the cloud
    convert: Callable[[np.ndarray], np.ndarray]
    key: tuple[str, ...] = ()  # lines that say which label each number stands for

    def of(self, cloud: Cloud) -> np.ndarray:
        return self.convert(cloud.attributes[self.source])

    def then(self, name: str, convert: Callable[[np.ndarray], np.ndarray]) -> Self:
        return self._replace(name=name, convert=lambda values: convert(self.convert(values)))


def attributes_of(cloud: Cloud) -> list[Attribute]:
    fields: dict[str, Attribute] = {}
    for source, values in cloud.attributes.items():
        name = "".join(c if c.isascii() and c.isalnum() else "_" for c in source)
        name = name[:_LONGEST_NAME] or "_"
        while name.lower() in (*fields, "x", "y", "z"):
            name += "_"
        fields[name.lower()] = _field(name, source, values)
    return list(fields.values())


def warn_of_loss(format_name: str, attributes: Iterable[str]) -> None:
    if names := ", ".join(attributes):
        doubt = f"{format_name} has no place for {names}; use PLY or CSV to keep them"
        warn(None, doubt)


def _field(name: str, source: str, values: np.ndarray) -> Attribute:
    if values.dtype.kind in "biuf":
        kind = {"b1": "u1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype.str[1:])
        return Attribute(name, source, lambda some: some.astype(kind))
    with suppress(ValueError):
        kinds = {exactly(some.astype(str).tolist()).dtype.kind for some in in_pieces(values)}
        if "U" in kinds or "i" in kinds:
            doubt = f"{source} is stored as a number, without leading zeros and to 16 digits"
            warn(None, f"{doubt}; use CSV to keep it as it is")
        return Attribute(name, source, lambda some: some.astype(str).astype(np.float64))
    labels = np.unique(np.concatenate([np.unique(some.astype(str)) for some in in_pieces(values)]))
    key = tuple(f"label {name} {i} {json.dumps(label)}" for i, label in enumerate(labels.tolist()))
    if len(key) > _MOST_IN_KEY:
        doubt = f"the labels of {source} are numbered, and too many to list in the header"
        warn(None, f"{doubt}; use CSV to keep them")
        key = ()
    return Attribute(
        name, source, lambda some: labels.searchsorted(some.astype(str)).astype("i4"), key
    )
