"""Keeping memory-mapped files out of a process's resident size, which clusters set limits on."""

import mmap
from ctypes import CDLL, c_size_t, c_void_p
from functools import cache

import numpy as np
from numpy.lib.array_utils import byte_bounds


def release_pages(array: np.ndarray) -> None:
    """Let go of the file's pages under a mapped array. They stay in the system's cache.

    This calls the C library itself, since Python's `madvise` keeps all other threads waiting.
    """
    if _is_shared_mapping(array) and array.size:
        first, end = byte_bounds(array)
        first -= first % mmap.PAGESIZE
        _c_library().madvise(c_void_p(first), c_size_t(end - first), mmap.MADV_DONTNEED)


def in_memory(array: np.ndarray) -> np.ndarray:
    """A copy of a part of a mapped file, whose pages are then released; any other array itself."""
    if not _is_shared_mapping(array):
        return array
    copy = np.array(array)
    release_pages(array)
    return copy


def _is_shared_mapping(array: np.ndarray) -> bool:
    """False also for a copy-on-write mapping, whose changes live in its pages alone."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    is_shared = isinstance(array, np.memmap) and array.mode != "c"
    return is_shared and isinstance(array.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED")


@cache
def _c_library() -> CDLL:
    return CDLL(None)
