"""The reader, the writer and the samples, and the link between a layer and a file's facts."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FojError, InputError
from ..io import clouds, tiff
from ..io.outputs import check_output
from ..io.volume import Volume, angstroms_in, valid_size
from ..io.volumes import check_volume_output, read_volume, save, three_axes, volume_suffix
from ..pipeline.source import Array
from ..simulation import samples

#: In a layer's metadata: the `Volume` that it came from, without data, and that volume's file.
FACTS, INPUT = "foj3d_facts", "foj3d_input"

LayerData = tuple[Any, dict[str, Any], str]


def get_reader(path: str | list[str]) -> Any:
    if not isinstance(path, str):
        return None
    if Path(path).suffix.lower() in clouds.SUFFIXES:
        return _read_cloud
    if volume_suffix(Path(path)) in tiff.SUFFIXES and tiff.is_colour(Path(path)):
        return None  # napari's own reader shows those
    return _read_volume if volume_suffix(Path(path)) else None


def _read_volume(path: str) -> list[LayerData]:
    name = Path(path).name
    volume = read_volume(path)
    return [image_layer(volume, name[: -len(volume_suffix(Path(path)))] or name, Path(path))]


def _read_cloud(path: str) -> list[LayerData]:
    cloud = clouds.read_cloud(Path(path))
    points = cloud.points[np.isfinite(cloud.points).all(axis=1), ::-1]
    size = float(np.ptp(points, axis=0).max() / 300) if len(points) else 0.0
    options = {"name": Path(path).stem, "size": size or 1.0, "border_width": 0}
    return [(points, options, "points")]


def sample_cell() -> list[LayerData]:
    return [image_layer(Volume(samples.sample_cell(), samples.CELL_VOXEL_SIZE), "cell")]


def sample_shapes() -> list[LayerData]:
    return [image_layer(Volume(samples.sample_shapes(), samples.SHAPES_VOXEL_SIZE), "tomogram")]


def image_layer(volume: Volume, name: str, path: Path | None = None) -> LayerData:
    data, extra = volume.data, len(volume.data.shape) - 3
    middle = data[*[0] * extra, data.shape[-3] // 2]
    options = {"name": name, "rgb": False, **layer_state(volume, len(data.shape), path)}
    if limits := contrast(middle):
        options["contrast_limits"] = limits
    levels = [data, *(level for level in volume._coarser if len(level.shape) == len(data.shape))]
    if not data.dtype.isnative:  # OpenGL takes this machine's byte order only
        import dask.array as da

        levels = [
            da.from_array(data, (1,) * (extra + 1) + (-1, -1), name=False).astype(
                data.dtype.newbyteorder("=")
            )
        ]
    return (levels if len(levels) > 1 else levels[0]), options, "image"


def layer_state(volume: Volume, ndim: int, path: Path | None) -> dict[str, Any]:
    """The arguments that put a layer where its volume is; `as_volume` is the reverse."""
    extra = ndim - 3
    return {
        "scale": (1.0,) * extra + (volume.voxel_size or (1.0, 1.0, 1.0)),
        "translate": (0.0,) * extra + volume.origin,
        "units": ("pixel",) * extra + ("angstrom" if volume.voxel_size else "pixel",) * 3,
        "axis_labels": (*(f"axis {index}" for index in range(extra)), *"zyx"),
        "metadata": {
            FACTS: replace(volume, data=None, _coarser=()),
            INPUT: path and path.absolute(),
        },
    }


def contrast(values: Array) -> tuple[float, float] | None:
    """Limits that clip the outer 0.2% of the finite values; None if those are all the same."""
    values = np.asarray(values)
    values = values.flat[:: 1 + values.size // 100_000 * 2].astype(np.float64)
    values = values[np.isfinite(values)]
    for percent in (0.2, 0) if values.size else ():
        low, high = np.percentile(values, (percent, 100 - percent))
        if np.float32(low) < np.float32(high):
            return float(low), float(high)
    return None


def layer_metadata(layer: Any) -> dict[str, Any]:
    """The facts for a layer's results to inherit. Some readers set no scale: the header has it."""
    metadata = {key: layer.metadata[key] for key in (FACTS, INPUT) if key in layer.metadata}
    if not metadata and layer.source.path and volume_suffix(path := Path(layer.source.path)):
        metadata[INPUT] = path.absolute()
        if np.allclose(layer.scale, 1) and path.suffix.lower() not in (".gz", ".bz2"):
            with suppress(FojError, OSError):
                metadata[FACTS] = replace(read_volume(path), data=None, _coarser=())
    return metadata


def as_volume(data: Array, state: dict[str, Any]) -> Volume:
    """A layer's data with its place in Å, from its scale, translate, units and metadata."""
    facts: Volume = state.get("metadata", {}).get(FACTS) or Volume(None)
    scale = np.abs([1.0, *state.get("scale", (1, 1, 1))][-3:])
    shift = np.array([0.0, *state.get("translate", (0, 0, 0))][-3:])
    units = [angstroms_in(unit) for unit in [None, *state.get("units", (None,) * 3)][-3:]]
    if units[-1]:
        lengths = np.array([unit or 0.0 for unit in units])
        size, origin = valid_size(scale * lengths), shift * lengths
    elif facts.voxel_size:  # the layer counts in the file's voxels
        size, origin = valid_size(scale * facts.voxel_size), shift * facts.voxel_size + facts.origin
    else:  # a bare scale is taken as Å, unless it comes from binning a file that had none
        unknown = np.allclose(scale, 1) or FACTS in state.get("metadata", {})
        size, origin = None if unknown else valid_size(scale), shift
    return replace(facts, data=data, voxel_size=size, origin=tuple(origin.tolist()))


def voxel_size(layer: Any) -> tuple[float, ...] | None:
    state = {"scale": layer.scale, "units": layer.units, "metadata": layer_metadata(layer)}
    return as_volume(None, state).voxel_size


def write_image(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    """napari has already asked about replacing a file, but the input is still never replaced."""
    try:
        if state.get("rgb"):
            raise InputError("a colour image cannot be saved as a volume")
        data, target = three_axes(data[0] if state.get("multiscale") else data), Path(path)
        check_volume_output(target, data.shape)
        check_output(target, filter(None, [state.get("metadata", {}).get(INPUT)]), overwrite=True)
        save(target, as_volume(data, state))
    except InputError as error:  # napari would swallow a ValueError, and with it the cause
        raise FojError(str(error)) from None
    return [path]
