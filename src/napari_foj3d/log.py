"""The log file, which keeps the tracebacks of errors that the package did not expect."""

import os
import re
import time
import traceback
from pathlib import Path

from . import __version__

#: A longer log is moved aside, and replaces the one that was moved before it.
_MOST_BYTES = 1_000_000
#: What stands before the host of a URL, and what follows its path.
_LOGIN = re.compile(r"(?<=://)([^\s/]*@|[^\s/:]+:(?!\d+/)\S*@)")
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*[^\s'\":,)]")


def without_credentials(text: str) -> str:
    """With every URL stripped of its login, and of its query, which may hold a token."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", text))


def traceback_of(error: BaseException) -> str:
    return without_credentials("".join(traceback.format_exception(error)))


def log_path() -> Path:
    """`FOJ3D_LOG`, or else a file in the user's folder for logs."""
    from platformdirs import user_log_path

    return Path(os.environ.get("FOJ3D_LOG") or user_log_path("napari-foj3d", False) / "foj3d.log")


def record(error: BaseException) -> Path | None:
    """Append the traceback, and say where. None if the log cannot be written."""
    path = log_path()
    heading = f"{time.strftime('%Y-%m-%d %H:%M:%S')} napari-foj3d {__version__}\n"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_file() and path.stat().st_size > _MOST_BYTES:
            path.replace(f"{path}.old")
        with path.open("a", encoding="utf-8", errors="backslashreplace") as file:
            file.writelines([heading, traceback_of(error), "\n"])
    except OSError:
        return None
    return path
