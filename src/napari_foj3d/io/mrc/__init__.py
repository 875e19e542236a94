"""MRC2014 and its older dialects, plain or compressed."""

from .reading import read
from .writing import write

__all__ = ["SUFFIXES", "read", "write"]

_PLAIN = (".mrc", ".rec", ".map", ".st", ".ali", ".mrcs", ".ccp4")
SUFFIXES = tuple(name + packing for name in _PLAIN for packing in ("", ".gz", ".bz2"))
