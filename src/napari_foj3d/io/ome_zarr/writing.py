"""Writing OME-Zarr 0.4 with three levels, as the CryoET Data Portal serves it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import optional
from ...junctions.lattice import Box, box_between, corner, shape_of
from ...pipeline.source import Source
from ..axes import frames_to_write
from ..volume import Volume
from .scales import TYPES

_CHUNK = 128
_LEVELS = 3
#: The attribute that holds our notes.
RECORD = "napari-foj3d"


def write(path: Path, volume: Volume, dtype: np.dtype) -> None:
    frames = volume.data.shape[:-3]
    group = optional("zarr", "zarr").open_group(path, mode="w", zarr_format=2)
    data = volume.data
    placed = volume
    datasets = []
    for level in range(_LEVELS):
        first = Source(data, (0,) * len(frames) + (None,) * 3, binning=2 if level else 1)
        array = group.create_array(
            str(level),
            shape=(*frames, *first.shape),
            chunks=(*[1] * len(frames), *(min(_CHUNK, n) for n in first.shape)),
            dtype=dtype,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        for frame in np.ndindex(*frames):
            source = replace(first, frame=frame + (None,) * 3)
            for index in np.ndindex(*array.cdata_shape[-3:]):
                start = np.array(index) * _CHUNK
                box = box_between(start, np.minimum(start + _CHUNK, source.shape))
                array[*frame, *box] = _pooled(source, box, are_labels=dtype.kind == "u")
        data = array
        placed = replace(placed, voxel_size=placed.voxel_size or (1.0, 1.0, 1.0))
        placed = placed.derived(array, (), first.factors)
        steps = [
            {"type": "scale", "scale": [1.0] * len(frames) + list(placed.voxel_size or ())},
            {"type": "translation", "translation": [0.0] * len(frames) + list(placed.origin)},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    unit = {"unit": "angstrom"} if volume.voxel_size else {}
    axes = [{"name": name, "type": TYPES[name]} for name in frames_to_write(volume)]
    axes += [{"name": name, "type": "space", **unit} for name in "zyx"]
    pyramid = {"version": "0.4", "axes": axes, "datasets": datasets}
    group.attrs.update({"multiscales": [pyramid], RECORD: volume.record()})


def _pooled(source: Source, box: Box, are_labels: bool) -> np.ndarray:
    """A bin has the mean of its values, or the highest of its labels."""
    if not are_labels:
        return source.read(box)[0]
    start = corner(box)
    size = shape_of(box)
    factors = source.factors
    labels = source.lazy(box_between(start * factors, (start + size) * factors))
    return labels.reshape(np.column_stack([size, factors]).ravel()).max(axis=(1, 3, 5))
