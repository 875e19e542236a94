"""Which volumes a folder stands for, and which pairs of halves."""

import warnings
from pathlib import Path
from typing import TypeGuard

from ..errors import FojError, InputError, warn
from ..io.formats import is_zarr, read_volume, volume_stem, volume_suffix, volumes_in
from ..io.places import Place
from ..io.relion import Project
from .halves import Halves, halves_across, halves_in
from .inputs import Input


def is_folder(place: Place) -> TypeGuard[Path]:
    """A folder of volumes or of slices; a Zarr folder is a volume."""
    is_directory = isinstance(place, Path) and place.is_dir()
    return is_directory and not volume_suffix(place) and not is_zarr(place)


def is_project(place: Place) -> TypeGuard[Path]:
    return isinstance(place, Path) and place.suffix.lower() == ".star"


def holds_slices(folder: Path) -> bool:
    """Whether it holds several files, of which the first is a 2D image."""
    files = volumes_in(folder)
    with warnings.catch_warnings(action="ignore"):
        try:
            return len(files) > 1 and read_volume(files[0]).data.shape[0] == 1
        except (FojError, OSError):
            return False


def list_tomograms(folder: Path) -> tuple[list[Input], list[str]]:
    """The volumes directly inside it, where two halves count as one; and a line on each choice."""
    files = volumes_in(folder)
    means = []
    passed_over = 0
    stems = {volume_stem(file) for file in files}
    for halves in halves_in(folder):
        if not halves.is_pair:
            warn(halves.files[0], "it is named like a half, but has no twin")
            continue
        files = [file for file in files if file not in halves.files]
        if volume_stem(halves.whole) in stems:
            passed_over += 2
        else:
            means.append(Input(halves.files, halves.whole.name))
    if not files and not means:
        raise InputError(f"{folder}: this folder holds no volumes")
    remarks = []
    if passed_over:
        remarks.append(f"{folder}: {passed_over} halves are passed over for their whole tomograms")
    if means:
        remarks.append(f"{folder}: halves without a whole tomogram are averaged")
    return sorted([*map(Input.at, files), *means], key=lambda each: each.name), remarks


def list_halves(places: tuple[Place, ...]) -> list[Input] | None:
    """The pairs in a project, in a folder, or across two folders. None for any other places."""
    folders = [place for place in places if is_folder(place)]
    if len(places) == 1 and is_project(places[0]):
        tomograms = Project.read(places[0]).halves()
        pairs = [Input(t.files, t.name, t.voxel_size) for t in tomograms]
    elif len(places) == len(folders) == 1:
        pairs = _named(halves_in(folders[0]))
    elif len(folders) == 2 and not holds_slices(folders[0]):
        pairs = _named(halves_across(*folders))
    else:
        return None
    if not any(len(pair.places) == 2 for pair in pairs):
        raise InputError(
            f"{places[0]}: no pair of halves is found; they are known by half1 and half2, even and "
            "odd, or EVN and ODD in the names of their files or folders"
        )
    return pairs


def _named(found: list[Halves]) -> list[Input]:
    return [Input(halves.files, volume_stem(halves.whole)) for halves in found]
