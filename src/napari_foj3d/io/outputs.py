"""Checking an output's place before the work, and making it appear whole or not at all."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from uuid import uuid4

from ..errors import FojError, InputError, writing_in
from .formats import formats_that
from .places import Place

#: Writes one output to the path that it is given.
Writer = Callable[[Path], None]


def same_place(a: Path, b: Path) -> bool:
    """Whether one path is the other or lies inside it, through any kind of link."""
    first = Path(os.path.realpath(a))
    second = Path(os.path.realpath(b))
    if first.is_relative_to(second) or second.is_relative_to(first):
        return True
    return first.exists() and second.exists() and first.samefile(second)


def check_output(path: Path, inputs: Iterable[Place] = (), overwrite: bool = False) -> None:
    """Raise unless `path` can be written without harm. Its folder is made if need be."""
    if path.is_dir() and not any(each.recognises(path) for each in formats_that("write_volume")):
        raise InputError(f"{path} is a folder; name a file")
    for source in inputs:
        if isinstance(source, Path) and same_place(path, source):
            raise InputError(f"the output {path} is the input {source}; choose another name")
    if path.exists() and not overwrite:
        raise already_there(path)
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is not an ordinary file")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with writing_in(path.parent), tempfile.TemporaryFile(dir=path.parent) as probe:
            probe.write(b"any room?")
    except OSError as error:
        raise FojError(f"cannot write in the folder {path.parent}: {error.strerror}") from None


def already_there(path: Path) -> InputError:
    return InputError(
        f"{path} exists; choose another name or allow it to be overwritten (--overwrite)"
    )


@contextmanager
def whole_or_nothing(path: Path, within: Path | None = None) -> Iterator[Path]:
    """A path of the same name, in a hidden folder, that becomes `path` if the block succeeds.

    That folder lies beside `path`, or `within` another on the same disk.
    """
    with (
        writing_in(path.parent),
        tempfile.TemporaryDirectory(
            ".partial", ".foj3d-", within or path.parent, ignore_cleanup_errors=True
        ) as folder,
    ):
        draft = Path(folder) / path.name
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        _put_in_place(draft, path)


def write_together(
    writers: Mapping[Path, Writer],
    within: Callable[[Path], Path] = lambda path: path.parent,
    before_appearing: Callable[[dict[Path, Path]], object] = lambda drafts: None,
) -> None:
    """No output appears until all are written. The first is written first, and appears last."""
    with ExitStack() as together:
        drafts = {}
        for path, write in writers.items():
            drafts[path] = together.enter_context(whole_or_nothing(path, within(path)))
            write(drafts[path])
        before_appearing(drafts)


def _put_in_place(draft: Path, path: Path) -> None:
    """What cannot be replaced in one step is first moved aside: a folder, or a mapped file."""
    if not (path.is_dir() or (draft.is_dir() and os.path.lexists(path))):
        try:
            draft.replace(path)
            return
        except PermissionError:
            if not path.exists():
                raise
    try:
        path.rename(draft.with_name(f"replaced {uuid4().hex}"))
    except PermissionError:
        spare = path.with_name(f"new_{uuid4().hex[:6]}_{path.name}")
        draft.rename(spare)
        raise FojError(
            f"{path} cannot be replaced, as when a program has it open; the result is in {spare}"
        ) from None
    draft.rename(path)
