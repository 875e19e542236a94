"""From a file's axes, each named by a letter, to ours: time and channels, and then z, y and x."""

import numpy as np

from ..core.arrays import Array, is_dask
from ..core.volume import Volume
from ..errors import InputError, optional

_NAMES = {"t": "time points", "c": "channels"}


def arranged(data: Array, axes: str) -> Array:
    """Without reading them. Images with time or channels gain a z axis, so as to be no volume."""
    frames = [index for index, axis in enumerate(axes) if axis not in "zyx"]
    order = frames + [axes.index(axis) for axis in "zyx" if axis in axes]
    lacks_z = frames and "z" not in axes
    if order == sorted(order) and not lacks_z:
        return data
    data = sliceable(data).transpose(order)
    return data[..., None, :, :] if lacks_z else data


def sliceable(data: Array) -> Array:
    """An array whose parts are taken without being read."""
    if isinstance(data, np.ndarray) or is_dask(data):
        return data
    # Without a name from its place, Dask's cache cannot serve an earlier file's voxels.
    chunks = getattr(data, "chunks", None) or "auto"
    return optional("dask.array", "cluster").from_array(data, chunks, name=False)


def frame_letters(axes: str) -> str:
    return "".join(axis for axis in axes if axis not in "zyx")


def frames_to_write(volume: Volume) -> str:
    """The letters of the axes before z, in an order that TIFF and Zarr allow."""
    count = len(volume.data.shape) - 3
    return "c" if count == 1 and volume._frame_axes.endswith("c") else "tc"[:count]


def check_single(volume: Volume) -> None:
    """Raise if there are time or channel axes."""
    lengths = volume.data.shape[:-3]
    letters = volume._frame_axes.rjust(len(lengths), "?")[::-1]
    counts = [
        f"{length} {_NAMES.get(letter, 'volumes')}"
        for length, letter in zip(lengths[::-1], letters, strict=False)
        if length > 1
    ]
    if counts:
        raise InputError(
            f"it holds {' of '.join(reversed(counts))}, of shape {tuple(volume.data.shape[-3:])}, "
            "and this takes one 3D volume; save each by itself, or choose one in napari"
        )
