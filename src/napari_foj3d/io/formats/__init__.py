"""One module for each file format. Its `FORMAT` says what it can do, and is found from here."""

import pkgutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...core.cloud import Cloud
from ...core.mesh import Mesh
from ...core.volume import Volume
from ...core.wording import listed
from ..places import Place


@dataclass(frozen=True)
class Format:
    """A writer is handed a temporary path, so it need not care about a half-written file."""

    name: str
    suffixes: tuple[str, ...]  # in lower case, the usual one first
    #: Takes the place, and whether bytes are signed if the user has said. It reads no voxels yet.
    read_volume: Callable[[Any, bool | None], Volume] | None = None
    write_volume: Callable[[Path, Volume, np.dtype], None] | None = None
    read_cloud: Callable[[Path], Iterator[Cloud]] | None = None  # piece by piece
    write_cloud: Callable[[Path, Cloud], None] | None = None
    #: Takes a mesh in (x, y, z) for each label, and the notes.
    write_meshes: Callable[[Path, dict[int, Mesh], Sequence[str]], None] | None = None
    #: Whether a file or a folder of any name is in this format.
    recognises: Callable[[Path], bool] = lambda _: False
    reads_urls: bool = False
    most_axes: int = 32
    has_float16: bool = True
    overhead: float = 0.0  # on disk, as a share of the voxels' bytes
    needs: tuple[str, str] | None = None  # a module, and the extra that installs it


Ability = Literal["read_volume", "write_volume", "read_cloud", "write_cloud", "write_meshes"]


@cache
def formats_that(can: Ability) -> list[Format]:
    modules = (import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__))
    return [module.FORMAT for module in modules if getattr(module.FORMAT, can)]


@cache
def suffixes_that(can: Ability) -> dict[str, Format]:
    return {suffix: each for each in formats_that(can) for suffix in each.suffixes}


def suffix_of(place: Place, can: Ability) -> str:
    """The longest ending that names such a format, in lower case; empty if there is none."""
    name = place.name.lower()
    return max(filter(name.endswith, suffixes_that(can)), key=len, default="")


def format_of(place: Place, can: Ability) -> Format | None:
    return suffixes_that(can).get(suffix_of(place, can))


def choices_that(can: Ability) -> str:
    """The formats, for a message."""
    return listed(f"{each.name} ({each.suffixes[0]})" for each in formats_that(can))
