"""The errors that users see: one plain line that names the cause."""

import errno
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from types import ModuleType

from . import log

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_is_quiet = ContextVar("is_quiet", default=False)


class FojError(Exception):
    """A failure that the package can explain. Its message is one line that names the cause."""


class InputError(FojError, ValueError):
    """Data, a file or a setting that cannot be used. It is a `ValueError` too."""


class DamagedFile(InputError):
    """A file of a known format, of which a part is certainly missing."""


class Cancelled(FojError):
    """Raised inside a run whose caller has asked it to stop."""


@contextmanager
def errors_naming(subject: object) -> Iterator[None]:
    """Begin any `InputError` with the name of the file, or whatever else, that it is about.

    One that names it already is left as it is.
    """
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{subject}: "):
            raise
        kind = DamagedFile if isinstance(error, DamagedFile) else InputError
        raise kind(f"{subject}: {error}") from None


def warn(subject: object | None, doubt: str) -> None:
    """Say what is doubtful about a file, or whatever else, that is used all the same."""
    if not _is_quiet.get():
        warnings.warn(doubt if subject is None else f"{subject}: {doubt}", stacklevel=2)  # noqa: TID251


@contextmanager
def quietly() -> Iterator[None]:
    """Silence `warn` in this thread alone. Python's own filters are shared by all threads."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Name the folder if its disk fills, since the system's error does not."""
    try:
        yield
    except OSError as error:
        # NumPy reports a short write without a number.
        is_short_write = error.errno is None and shutil.disk_usage(folder).free < 2**20
        if not (is_full_disk(error) or is_short_write):
            raise
        cause = error.strerror or "the disk is full"
        while folder.name.endswith(".partial"):  # a hidden folder of ours means little to the user
            folder = folder.parent
        raise FojError(f"too little disk space in {folder.absolute()}: {cause}") from None


def is_full_disk(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def optional(module: str, extra: str) -> ModuleType:
    """Import a module that only one of the package's extras installs."""
    try:
        return import_module(module)
    except ImportError:
        hint = f'pip install "napari-foj3d[{extra}]"'
        raise FojError(f"this needs {module}, from the '{extra}' extra: {hint}") from None


def is_out_of_memory(error: BaseException) -> bool:
    """Recognise the ways in which NumPy, CUDA, MPS and torch's CPU allocator run out."""
    text = str(error).lower()
    return isinstance(error, MemoryError) or "out of memory" in text or "allocate memory" in text


def explain(error: BaseException) -> str:
    """Any exception as one line for a status label or stderr. An unexpected one is logged."""
    while type(error).__name__ == "EmitLoopError" and error.__cause__:  # psygnal's wrapper
        error = error.__cause__
    if isinstance(error, FojError):
        text = str(error)
    elif is_out_of_memory(error):
        text = "Out of memory: work on a region, bin the volume or lower the memory budget."
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    else:
        path = log.record(error)
        text = f"{type(error).__name__}: {error}" + (f" (details in {path})" if path else "")
    return log.without_credentials(" ".join(text.split()))
