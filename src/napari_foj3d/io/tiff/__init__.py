"""TIFF stacks: plain, ImageJ, OME and BigTIFF."""

from .reading import read
from .writing import write

__all__ = ["SUFFIXES", "read", "write"]

SUFFIXES = (".tif", ".tiff", ".ome.tif", ".ome.tiff", ".btf", ".tf8")
