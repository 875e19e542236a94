"""Checking an output's place before the work, and making it appear whole or not at all."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import FojError, InputError, writing_in
from .ome_zarr import is_store
from .places import Place


def same_place(a: Path, b: Path) -> bool:
    """Whether one path is the other or lies inside it, through any kind of link."""
    first = Path(os.path.realpath(a))
    second = Path(os.path.realpath(b))
    if first.is_relative_to(second) or second.is_relative_to(first):
        return True
    return first.exists() and second.exists() and first.samefile(second)


def check_output(path: Path, inputs: Iterable[Place] = (), overwrite: bool = False) -> None:
    """Raise unless `path` can be written without harm. Its folder is made if need be."""
    if path.is_dir() and not is_store(path):
        raise InputError(f"{path} is a folder; name a file")
    for source in inputs:
        if isinstance(source, Path) and same_place(path, source):
            raise InputError(f"the output {path} is the input {source}; choose another name")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} exists; choose another name or allow it to be overwritten (--overwrite)"
        )
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is not an ordinary file")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with writing_in(path.parent), tempfile.TemporaryFile(dir=path.parent) as probe:
            probe.write(b"any room?")
    except OSError as error:
        raise FojError(f"cannot write in the folder {path.parent}: {error.strerror}") from None


@contextmanager
def whole_or_nothing(path: Path, workplace: Path | None = None) -> Iterator[Path]:
    """A path of the same name, in a hidden folder, that becomes `path` if the block succeeds."""
    with (
        writing_in(path.parent),
        tempfile.TemporaryDirectory(".partial", ".foj3d-", workplace or path.parent) as folder,
    ):
        draft = Path(folder) / path.name
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        if path.is_dir() or (draft.is_dir() and os.path.lexists(path)):
            path.rename(Path(folder) / "replaced")
        draft.replace(path)
