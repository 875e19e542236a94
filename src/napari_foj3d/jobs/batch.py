"""Which files a command means, and where each one's results go."""

import os
from collections import Counter
from pathlib import Path

from ..errors import InputError
from ..io.volumes import check_volume_output, volume_stem, volume_suffix


def is_folder(place: str | Path) -> bool:
    """A folder of volumes, existing or marked by a final slash; a Zarr folder is a volume."""
    marked = str(place).endswith(("/", os.sep))
    return (marked or Path(place).is_dir()) and not volume_suffix(Path(place))


def list_inputs(places: list[Path]) -> list[Path]:
    """The files named, and the volumes directly inside the folders named, each once."""
    found = []
    for place in places:
        if not is_folder(place):
            found.append(place)
            continue
        inside = [
            p for p in sorted(place.iterdir()) if volume_suffix(p) and not p.name.startswith(".")
        ]
        if not inside:
            raise InputError(f"{place}: this folder holds no volumes")
        found += inside
    return list(dict.fromkeys(found))


def name_outputs(inputs: list[Path], places: dict[str, str], batch: bool) -> list[dict[str, Path]]:
    """For each input, a path for each kind of result. In a batch, `places` are folders."""
    if not batch:
        for place in places.values():
            check_volume_output(Path(place), (1, 1, 1))
        return [{kind: Path(place) for kind, place in places.items()}]
    folders = {kind: Path(place) for kind, place in places.items()}
    for folder in folders.values():
        _check_can_be_folder(folder)
    shared = len(folders) == 2 and len({folder.resolve() for folder in folders.values()}) == 1
    outputs, owners = [], dict[str, Path]()
    for path in inputs:
        suffix = volume_suffix(path)
        stem = path.name[: len(path.name) - len(suffix)]
        ending = path.name[len(stem) :] if suffix else ".mrc"
        if suffix.endswith((".gz", ".bz2")):
            ending = ending.rpartition(".")[0]
        if (stem + ending).lower() in owners:  # tomo.mrc beside tomo.mrc.gz: keep the whole name
            ending = path.name[len(stem) :]
        names = {
            kind: stem + f"_{kind}" * (shared and kind != "denoised") + ending for kind in folders
        }
        for name in set(names.values()):
            if owners.setdefault(name.lower(), path) != path:
                raise InputError(
                    f"{owners[name.lower()]} and {path} would both be written to {name}"
                )
        outputs.append({kind: folders[kind] / name for kind, name in names.items()})
    return outputs


def name_side_outputs(volumes: list[Path], place: str, suffix: str, batch: bool) -> list[Path]:
    """For each output volume, a file of another kind. In a batch, `place` is a folder."""
    if not batch and not is_folder(place):
        return [Path(place)]
    _check_can_be_folder(Path(place))
    stems = Counter(volume_stem(path).lower() for path in volumes)
    names = (p.name if stems[volume_stem(p).lower()] > 1 else volume_stem(p) for p in volumes)
    return [Path(place) / (name + suffix) for name in names]


def _check_can_be_folder(place: Path) -> None:
    if volume_suffix(place) or place.suffix.lower() in (".ply", ".obj", ".csv") or place.is_file():
        raise InputError(f"{place}: with several inputs or a folder, the outputs go into folders")
