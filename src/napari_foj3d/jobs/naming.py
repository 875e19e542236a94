"""Where each input's results go."""

import os
from collections import Counter
from pathlib import Path

from ..errors import InputError
from ..io.formats import check_volume_output, volume_stem, volume_suffix
from .inputs import Input


def names_a_folder(output: str) -> bool:
    """One that exists, or is marked by a final slash; a Zarr folder is a volume."""
    is_marked = output.endswith(("/", os.sep))
    return (is_marked or Path(output).is_dir()) and not volume_suffix(Path(output))


def name_outputs(inputs: list[Input], places: dict[str, str], batch: bool) -> list[dict[str, Path]]:
    """For each input, a path for each kind of result. In a batch, `places` are folders."""
    if not batch:
        for place in places.values():
            check_volume_output(Path(place), (1, 1, 1))
        return [{kind: Path(place) for kind, place in places.items()}]
    folders = {kind: Path(place) for kind, place in places.items()}
    for folder in folders.values():
        check_can_be_folder(folder)
    shared = len(folders) == 2 and len({folder.resolve() for folder in folders.values()}) == 1
    outputs = []
    owners = dict[str, Input]()
    for each in inputs:
        path = Path(each.name)
        suffix = volume_suffix(path)
        stem = path.name[: len(path.name) - len(suffix)]
        ending = path.name[len(stem) :] if suffix else ".mrc"
        if suffix.endswith((".gz", ".bz2")):
            ending = ending.rpartition(".")[0]
        if (stem + ending).lower() in owners:  # tomo.mrc beside tomo.mrc.gz: keep the whole name
            ending = path.name[len(stem) :]
        names = {
            kind: f"{stem}_{kind}{ending}" if shared and kind != "denoised" else stem + ending
            for kind in folders
        }
        for name in set(names.values()):
            if owners.setdefault(name.lower(), each) is not each:
                raise InputError(
                    f"{owners[name.lower()]} and {each} would both be written to {name}"
                )
        outputs.append({kind: folders[kind] / name for kind, name in names.items()})
    return outputs


def name_side_outputs(volumes: list[Path], place: str, suffix: str, batch: bool) -> list[Path]:
    """For each output volume, a file of another kind. In a batch, `place` is a folder."""
    if not batch and not names_a_folder(place):
        return [Path(place)]
    check_can_be_folder(Path(place))
    stems = Counter(volume_stem(path).lower() for path in volumes)
    names = (p.name if stems[volume_stem(p).lower()] > 1 else volume_stem(p) for p in volumes)
    return [Path(place) / (name + suffix) for name in names]


def check_can_be_folder(place: Path) -> None:
    if (
        volume_suffix(place)
        or place.suffix.lower() in (".ply", ".obj", ".csv", ".star")
        or place.is_file()
    ):
        raise InputError(f"{place}: with several inputs or a folder, the outputs go into folders")
