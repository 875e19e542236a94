"""A folder of numbered images, as CT scanners and FIB-SEMs write them, as one volume."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..errors import DamagedFile, InputError
from ..pipeline.mapped import release_pages, unpacked_array
from .volume import Volume

_DIGITS = re.compile(r"([0-9]+)")


def in_order(files: list[Path]) -> list[Path]:
    """By their number. Raises unless their names differ in that alone, and none is missing."""
    parts = [_DIGITS.split(path.name) for path in files]
    odd = next((f for f, p in zip(files, parts, strict=True) if p[::2] != parts[0][::2]), None)
    if odd is not None:
        raise InputError(
            f"{files[0].name} and {odd.name} are not slices of one numbered series; "
            "give each series a folder of its own"
        )
    numbers = np.array([[int(digits) for digits in each[1::2]] for each in parts], object)
    counters = [column for column in numbers.T if len(set(column)) > 1]
    if len(counters) != 1 or len(set(counters[0])) < len(files):
        raise InputError("the names of its files must differ in one number, that of the slice")
    order = np.argsort(counters[0])
    steps = np.diff(counters[0][order])
    if (gap := steps.argmax()) != steps.argmin():
        before, after = (files[index].name for index in order[gap : gap + 2])
        raise DamagedFile(f"a slice is missing between {before} and {after}")
    return [files[index] for index in order]


def stacked(files: list[Path], read: Callable[[Path], Volume]) -> Volume:
    """A copy of the slices, which lies where the first one does."""
    first = read(files[0])
    form = (1, *first.data.shape[-2:]), first.data.dtype
    data = unpacked_array((len(files), *form[0][1:]), form[1])
    for section, path in zip(data, files, strict=True):
        values = (first if path == files[0] else read(path)).data
        if (tuple(values.shape), values.dtype) != form:
            raise InputError(
                f"{path.name} holds {values.dtype} of shape {tuple(values.shape)}, where a slice "
                f"of this series holds {form[1]} of shape {form[0]}"
            )
        section[...] = values[0]
        release_pages(section)
    data.flags.writeable = False
    return first.derived(data, ())
