"""The header of a PLY file: its elements, and the properties of each."""

from collections.abc import Iterable
from typing import NamedTuple

from ....errors import InputError

#: The types of the specification, as NumPy names them.
TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
_SIZED = {
    f"{kind}{8 * size}": f"{kind[0]}{size}" for kind in ("int", "uint") for size in (1, 2, 4, 8)
}
_ALL_TYPES = TYPES | _SIZED | {"float16": "f2", "float32": "f4", "float64": "f8"}
_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


class Property(NamedTuple):
    name: str
    kind: str
    length_kind: str = ""  # of a list


class Element(NamedTuple):
    name: str
    length: int
    properties: list[Property]

    @property
    def scalars(self) -> list[Property]:
        return [each for each in self.properties if not each.length_kind]

    @property
    def lists(self) -> list[Property]:
        return [each for each in self.properties if each.length_kind]


class Header(NamedTuple):
    byte_order: str  # empty for text
    before: list[Element]  # the elements that come before the vertices
    vertices: Element


def parse_header(lines: Iterable[str]) -> Header:
    """Takes lines up to and with the header's last."""
    rows = (words for line in lines if (words := line.split()))
    if next(rows, [""])[0].lower() != "ply":
        raise InputError("not a PLY file")
    order = ""
    elements = list[Element]()
    for words in rows:
        try:
            match [word.lower() for word in words]:
                case ["format", form, *_]:
                    order = _BYTE_ORDERS[form]
                case ["element", name, length] if int(length) >= 0:
                    elements.append(Element(name, int(length), []))
                case ["property", "list", length_kind, kind, _]:
                    kinds = _ALL_TYPES[kind], _ALL_TYPES[length_kind]
                    elements[-1].properties.append(Property(words[4], *kinds))
                case ["property", kind, _, *_]:
                    elements[-1].properties.append(Property(" ".join(words[2:]), _ALL_TYPES[kind]))
                case ["end_header", *_]:
                    return _header(order, elements)
                case ["element" | "property", *_]:
                    raise ValueError
        except InputError:
            raise
        except (LookupError, ValueError):
            raise InputError(f"its header has a faulty line: {' '.join(words)[:60]!r}") from None
    raise InputError("truncated: its header has no end")


def _header(order: str, elements: list[Element]) -> Header:
    for index, element in enumerate(elements):
        names = [each.name for each in element.scalars]
        if element.name in ("vertex", "vertices", "point") and {*"xyz"} <= {*map(str.lower, names)}:
            if len(set(names)) < len(names):
                raise InputError("its vertices have two properties of one name")
            return Header(order, elements[:index], element)
    raise InputError("it holds no vertices with x, y and z")
