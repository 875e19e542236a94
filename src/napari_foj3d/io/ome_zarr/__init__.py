"""OME-Zarr, on a disk or at a URL. Versions up to 0.5 are read, and 0.4 is written."""

from pathlib import Path

from ...errors import optional
from ..places import Place
from ..volume import Volume
from .writing import write

__all__ = ["SUFFIXES", "is_store", "read", "write"]

SUFFIXES = (".zarr", ".ome.zarr")


def is_store(folder: Path) -> bool:
    """Whether it is a Zarr group or array, whatever its name."""
    return any((folder / name).exists() for name in (".zgroup", ".zarray", "zarr.json"))


def read(place: Place) -> Volume:
    optional("zarr", "zarr")
    from .reading import read_pyramid

    return read_pyramid(place)
