"""Keeping a second run out of a folder, on file systems with locks and without."""

import errno
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from threading import Event, Thread
from uuid import uuid4

from filelock import FileLock, Timeout

#: What cluster file systems without locks answer.
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP
#: A lease is renewed this often, in seconds, and has lapsed after so many missed renewals.
_RENEWAL = 1.0
_MISSED_RENEWALS = 15


class Taken(Exception):
    """Another run is alive in the folder."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """A run that was killed leaves nothing behind that would keep the next one out."""
    with ExitStack() as held:
        try:
            held.enter_context(
                FileLock(folder / "lock", timeout=0, thread_local=False, fallback_to_soft=False)
            )
        except Timeout:
            raise Taken from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            held.enter_context(_leased(folder / "lease"))
        yield


@contextmanager
def _leased(path: Path) -> Iterator[None]:
    """The holder keeps changing the file. That needs no clocks in step, nor the same machine."""
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        _wait_for_lapse(path)
    owner = uuid4().hex
    released = Event()

    def renew() -> None:
        for number in count():
            with suppress(OSError):
                path.write_text(f"{owner} {number}")
            if released.wait(_RENEWAL):
                return

    renewing = Thread(target=renew, daemon=True)
    renewing.start()
    try:
        yield
    finally:
        released.set()
        renewing.join()
        path.unlink(missing_ok=True)


def _wait_for_lapse(path: Path) -> None:
    with suppress(FileNotFoundError):  # its holder has ended meanwhile
        before = path.read_bytes()
        for _ in range(_MISSED_RENEWALS):
            time.sleep(_RENEWAL)
            if path.read_bytes() != before:
                raise Taken
