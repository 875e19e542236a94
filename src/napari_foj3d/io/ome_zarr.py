"""Local OME-Zarr, as the CryoET Data Portal serves it: version 0.4 out, 0.4 or 0.5 in."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, optional
from ..junctions.lattice import Box, box_between, corner, shape_of
from ..pipeline.source import Source
from .volume import Volume, angstroms_in, from_record, valid_size

SUFFIXES = (".zarr", ".ome.zarr")
_CHUNK, _LEVELS = 128, 3


def read(path: Path) -> Volume:
    zarr = optional("zarr", "zarr")
    try:
        node = zarr.open(path, mode="r")
        if isinstance(node, zarr.Array):
            return Volume(node)
        pyramid = node.attrs.get("ome", node.attrs)["multiscales"][0]
        finest, *coarser = (node[dataset["path"]] for dataset in pyramid["datasets"])
        size, origin = _placement(pyramid)
    except (KeyError, IndexError, TypeError, ValueError, FileNotFoundError) as error:
        raise InputError(f"not an OME-Zarr volume ({type(error).__name__}: {error})") from None
    volume = from_record(finest, node.attrs.get("napari-foj3d"))
    return replace(volume, voxel_size=size, origin=origin, _coarser=tuple(coarser))


def _placement(pyramid: dict[str, Any]) -> tuple[Any, Any]:
    axes = [
        axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "zyx")
    ]
    names = "".join(axis["name"] for axis in axes).lower()
    if not names.endswith("yx"):
        raise ValueError(f"its axes are {names}, and must end in y, x")
    scale, shift = np.ones(len(axes)), np.zeros(len(axes))
    for holder in pyramid["datasets"][0], pyramid:
        for step in holder.get("coordinateTransformations", ()):
            scale = scale * step.get("scale", 1)
            shift = shift * step.get("scale", 1) + step.get("translation", 0)
    units = [angstroms_in(axis.get("unit")) or 0 for axis in axes]
    size = valid_size([0, *scale * units][-3:])
    return size, tuple([0.0, *(shift * units if size else shift / scale).tolist()][-3:])


def write(path: Path, volume: Volume, dtype: np.dtype) -> None:
    frames = volume.data.shape[:-3]
    group = optional("zarr", "zarr").open_group(path, mode="w", zarr_format=2)
    data, placed, datasets = volume.data, volume, []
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
        data, placed = array, replace(placed, voxel_size=placed.voxel_size or (1.0, 1.0, 1.0))
        placed = placed.derived(array, (), first.factors)
        steps = [
            {"type": "scale", "scale": [1.0] * len(frames) + list(placed.voxel_size or ())},
            {"type": "translation", "translation": [0.0] * len(frames) + list(placed.origin)},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    unit = {"unit": "angstrom"} if volume.voxel_size else {}
    axes = [{"name": "t", "type": "time"}, {"name": "c", "type": "channel"}][: len(frames)]
    axes += [{"name": name, "type": "space", **unit} for name in "zyx"]
    pyramid = {"version": "0.4", "axes": axes, "datasets": datasets}
    group.attrs.update({"multiscales": [pyramid], "napari-foj3d": volume.record()})


def _pooled(source: Source, box: Box, are_labels: bool) -> np.ndarray:
    """A bin has the mean of its values, or the highest of its labels."""
    if not are_labels:
        return source.read(box)[0]
    start, size, factors = corner(box), shape_of(box), source.factors
    labels = source.lazy(box_between(start * factors, (start + size) * factors))
    return labels.reshape(np.column_stack([size, factors]).ravel()).max(axis=(1, 3, 5))
