"""NumPy arrays. Voxel size and notes follow the data as a line of JSON, which `np.load` ignores."""

from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ...core.mapped import open_to_map
from ...core.volume import Volume, from_record
from ...errors import InputError, warn
from . import Format


def read(path: Path, signed_bytes: bool | None = None) -> Volume:
    try:
        data = np.lib.format.open_memmap(path, "r")
    except (ValueError, EOFError, TokenError, OverflowError) as error:
        cause = "truncated" if "mmap length" in str(error) else "not a NumPy array of numbers"
        raise InputError(f"{cause} ({error})") from None
    with open_to_map(path) as file:
        file.seek(data.offset + data.nbytes)
        rest = file.read(2**16)
        order: Any = "F" if np.isfortran(data) else "C"
        data = np.memmap(file, data.dtype, "r", data.offset, data.shape, order)
    if rest.startswith(np.lib.format.MAGIC_PREFIX):
        warn(path, "it holds several arrays, and only the first is read; save each by itself")
    return from_record(data, rest.decode("latin-1"))


def write(path: Path, volume: Volume, dtype: np.dtype) -> None:
    header = {
        "descr": dtype.str,
        "fortran_order": False,
        "shape": tuple(map(int, volume.data.shape)),
    }
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for section in volume.sections(dtype):
            file.write(section.tobytes())
        file.write(f"\n{volume.record()}\n".encode())


FORMAT = Format("NumPy", (".npy",), read_volume=read, write_volume=write)
