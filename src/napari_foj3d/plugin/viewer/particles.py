"""Points layers as RELION's particles, whose places count from the centre of a tomogram."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from napari.layers import Image, Labels, Layer, Points

from ...core.arrays import Array
from ...errors import InputError, warn
from ...io.volumes import volume_stem
from ...morphometry.files import Coordinates
from ...projects.particles import TOMOGRAM, Particles
from .compat import LayerData, LayerState
from .facts import INPUT, MEASURED, input_place, layer_volume, voxel_size
from .layers import AUXILIARY, placement
from .results import origin_of

#: In a Points layer's metadata: the other blocks of its STAR file, such as the optics.
_BLOCKS = "foj3d_star_blocks"
#: Of a point, in Å.
_SIZE = 70.0


def tomogram_name_of(layer: Layer) -> str:
    if MEASURED in layer.metadata:
        return layer.metadata[MEASURED].coordinates.tomogram
    place = input_place(layer)
    return (volume_stem(place) if place else layer.name).removeprefix("rec_")


def particle_layers(
    particles: Particles, path: Path, layers: Sequence[Layer], known_as: str = ""
) -> list[LayerData]:
    """One for each of the tomograms that are among the layers, or that they are `known_as`.

    The particles of a single tomogram go on the one in view, whatever its name.
    """
    volumes = volumes_among(layers)
    by_name = {known_as or tomogram_name_of(each): each for each in reversed(volumes)}
    names = list(dict.fromkeys(particles.tomograms)) or [""]
    if len(names) == 1 and volumes and names[0] not in by_name:
        by_name[names[0]] = volumes[0]
        if names[0]:
            warn(path, f"{names[0]} is not open, so its particles lie on '{volumes[0].name}'")
    found = []
    for name in filter(by_name.__contains__, names):
        title = f"{name} {path.stem}" if len(names) > 1 else path.stem
        own = particles.only(particles.tomograms == name)
        found.append(points_over(by_name[name], own, title))
        found[-1][1]["metadata"][INPUT] = path.absolute()
    return found


def points_over(volume: Image | Labels, particles: Particles, name: str) -> LayerData:
    size = np.array(voxel_size(volume))
    voxels = (particles.places + _centre_of(volume)) / size
    state = {
        "name": name,
        "ndim": volume.ndim,
        "features": {key: _typed(key, values) for key, values in particles.columns.items()},
        "size": _SIZE / size[2],
        "face_color": "#ffb000",
        "border_width": 0,
        "metadata": {_BLOCKS: particles.other_blocks},
    }
    return np.pad(voxels, ((0, 0), (volume.ndim - 3, 0))), state | placement(volume), "points"


def particles_of(data: Array, state: LayerState, layers: Sequence[Layer]) -> Particles:
    """Of any Points layer. Its tomogram is the one that it names, or else the one in view."""
    features = state["features"]
    columns = {re.sub(r"\W", "_", str(key)): features[key].to_numpy() for key in features}
    names = {name for name in columns.get(TOMOGRAM, ()) if isinstance(name, str) and name}
    volumes = sorted(volumes_among(layers), key=lambda each: tomogram_name_of(each) not in names)
    if not volumes:
        raise InputError(
            "particles count from the centre of their tomogram; open it, with its voxel size"
        )
    if len(names) < 2:
        name = names.pop() if names else tomogram_name_of(volumes[0])
        columns[TOMOGRAM] = np.full(len(data), name, object)
    transforms = ("scale", "translate", "rotate", "shear", "affine", "units", "ndim")
    points = Points(data, **{key: state[key] for key in transforms if key in state})
    places = places_in(volumes[0], points) - _centre_of(volumes[0])
    return Particles(places, columns, state["metadata"].get(_BLOCKS, {}))


def places_in(volume: Image | Labels, points: Points) -> np.ndarray:
    """Where the points lie, in Å from the volume's first voxel."""
    if points.ndim < 3:
        raise InputError(f"the points of '{points.name}' have no z")
    own, other = points.units[-1], volume.units[-1]
    ratio = (1 * own).to(other).magnitude if own.is_compatible_with(other) else 1
    worlds = ratio * np.array(
        [points.data_to_world(at) for at in np.eye(4, points.ndim, points.ndim - 3)]
    )
    worlds = np.pad(worlds[:, -3:], ((0, 0), (volume.ndim - 3, 0)))
    *steps, start = np.array([volume.world_to_data(at)[-3:] for at in worlds])
    return (start + points.data[:, -3:] @ (steps - start)) * voxel_size(volume)


def volumes_among(layers: Sequence[Layer]) -> list[Image | Labels]:
    """Raw tomograms first, and of those the ones on show, from the top down."""
    volumes = [
        each
        for each in reversed(layers)
        if isinstance(each, Image | Labels) and each.ndim >= 3
        if voxel_size(each) and not each.metadata.get(AUXILIARY)
    ]
    return sorted(volumes, key=lambda v: (isinstance(v, Labels), bool(origin_of(v)), not v.visible))


def _centre_of(volume: Image | Labels) -> np.ndarray:
    if MEASURED in volume.metadata:
        return np.array(volume.metadata[MEASURED].coordinates.centre)
    data = volume.data[0] if volume.multiscale else volume.data
    return np.array(Coordinates.of_volume(layer_volume(data, volume), "").centre)


def _typed(column: str, values: np.ndarray) -> np.ndarray:
    """Numbers as numbers, so that napari can colour by them. A name such as 01 stays text."""
    if values.dtype == object and "Name" not in column:
        for kind in int, float:
            with suppress(ValueError, OverflowError):
                return values.astype(kind)
    return values
