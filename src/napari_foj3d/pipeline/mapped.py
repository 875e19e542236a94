"""Keeping memory-mapped files out of a process's resident size, which clusters set limits on."""

import mmap

import numpy as np


def release_pages(array: np.ndarray) -> None:
    """Let go of the file's pages under a mapped array. They stay in the system's cache."""
    if mapping := _shared_mapping(array):
        mapping.madvise(mmap.MADV_DONTNEED)


def in_memory(array: np.ndarray) -> np.ndarray:
    """A copy of a part of a mapped file, whose pages are then released; any other array itself."""
    if not _shared_mapping(array):
        return array
    copy = np.array(array)
    release_pages(array)
    return copy


def _shared_mapping(array: np.ndarray) -> mmap.mmap | None:
    """None also for a copy-on-write mapping, whose changes live in its pages alone."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    is_shared = isinstance(array, np.memmap) and array.mode != "c"
    if is_shared and isinstance(array.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        return array.base
    return None
