"""Writing OME-TIFF if the name says so, and otherwise an ImageJ stack."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..axes import frames_to_write
from ..volume import Volume

_ANGSTROMS_A_NM = 10


def write(path: Path, volume: Volume, dtype: np.dtype) -> None:
    shape = tuple(volume.data.shape)
    axes = frames_to_write(volume).upper() + "ZYX"
    options: dict[str, Any]
    if ".ome." in path.name.lower() or "C" in axes:  # ImageJ wants its channels after z
        options = _ome(volume) | {"bigtiff": math.prod(shape) * dtype.itemsize > 2**32 - 2**25}
    else:
        options = _imagej(volume)
    options["metadata"]["axes"] = axes
    with warnings.catch_warnings():  # beyond 4 GB, ImageJ's own form has one directory entry
        warnings.filterwarnings("ignore", ".*truncating ImageJ file")
        sections = volume.sections(dtype)
        tifffile.imwrite(
            path, sections, shape=shape, dtype=dtype, photometric="minisblack", **options
        )


def _ome(volume: Volume) -> dict[str, Any]:
    metadata: dict[str, Any] = {"Description": volume.record()}
    for axis, length in zip("ZYX", volume.voxel_size or (), strict=False):
        metadata[f"PhysicalSize{axis}"] = length / _ANGSTROMS_A_NM
        metadata[f"PhysicalSize{axis}Unit"] = "nm"
    if volume.voxel_size and any(volume.origin):
        steps = np.indices(volume.data.shape[:-2])[-1].ravel() * volume.voxel_size[0]
        corners = (volume.origin + np.outer(steps, (1, 0, 0))) / _ANGSTROMS_A_NM
        metadata["Plane"] = {}
        for axis, positions in zip("ZYX", corners.T.tolist(), strict=True):
            metadata["Plane"][f"Position{axis}"] = positions
            metadata["Plane"][f"Position{axis}Unit"] = ["nm"] * len(positions)
    return {"ome": True, "metadata": metadata}


def _imagej(volume: Volume) -> dict[str, Any]:
    metadata: dict[str, Any] = {"Info": volume.record()}
    options = {"imagej": True, "metadata": metadata}
    size = volume.voxel_size
    for axis, voxels in zip("zyx", np.divide(volume.origin, size or 1).tolist(), strict=True):
        metadata |= {f"{axis}origin": -voxels} if voxels else {}
    if size:
        metadata |= {"unit": "nm", "spacing": size[0] / _ANGSTROMS_A_NM}
        options["resolution"] = _ANGSTROMS_A_NM / size[2], _ANGSTROMS_A_NM / size[1]
    return options
