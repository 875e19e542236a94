"""Fetching the files under a URL through fsspec, with a few more tries if the line drops."""

import time
from base64 import b64encode
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from ..errors import InputError, optional
from .places import Url

#: The seconds to wait before each try.
_PAUSES = 0, 0.5, 1, 2, 4
#: A server that is silent for so many seconds counts as a dropped connection.
_PATIENCE = 30
_REFUSALS = (401, 403)
_PASSING = (408, 429)


class Part(NamedTuple):
    """A file under the URL, or a slice of its bytes."""

    name: str
    start: int | None = None
    end: int | None = None


class Refused(InputError):
    """The server does not let us see a file, if it has one."""


class Fetcher:
    """Errors are put in our own words, since those of the libraries quote credentials."""

    def __init__(self, url: Url) -> None:
        self._files, self._root = _file_system(url)

    def __call__(self, part: Part) -> bytes | None:
        """None if the server says that there is no such file."""
        for pause in _PAUSES:
            time.sleep(pause)
            try:
                return self._once(part)
            except FileNotFoundError:
                return None
            except Exception as error:  # each protocol's library has kinds of its own
                status = getattr(error, "status", None)
                cause = f"HTTP status {status}" if status else type(error).__name__
                if isinstance(error, PermissionError) or status in _REFUSALS:
                    raise Refused(f"the server refuses access to {part.name} ({cause})") from None
                if status and status < 500 and status not in _PASSING:
                    break
        raise InputError(f"{part.name} could not be fetched ({cause}); check the connection")

    def _once(self, part: Part) -> bytes:
        path = f"{self._root}/{part.name}"
        content = self._files.cat_file(path, start=part.start, end=part.end)
        if part.start is None:
            return content
        length = -part.start if part.start < 0 else part.end and part.end - part.start
        is_whole_file = length and len(content) > length  # a plain server ignores the range
        return content[part.start : part.end] if is_whole_file else content


def _file_system(url: Url) -> tuple[Any, str]:
    fsspec = optional("fsspec", "zarr")
    scheme = url.address.partition("://")[0].lower()
    try:
        if scheme in ("http", "https"):
            return fsspec.filesystem("http", **_http_options(url)), str(url)
        # Public buckets, such as the Data Portal's, need no account. fsspec's settings name one.
        is_public = scheme == "s3" and not fsspec.config.conf.get("s3")
        return fsspec.url_to_fs(url.address, **({"anon": True} if is_public else {}))
    except (ImportError, ValueError) as error:
        raise InputError(f"this URL cannot be opened: {error}") from None


def _http_options(url: Url) -> dict[str, Any]:
    """The login and the query go beside the address, which fsspec may write to a log."""
    parts = urlsplit(url.address)
    timeout = optional("aiohttp", "zarr").ClientTimeout(sock_connect=_PATIENCE, sock_read=_PATIENCE)
    uses_proxy = parts.hostname not in ("localhost", "127.0.0.1", "::1")
    options: dict[str, Any] = {"client_kwargs": {"timeout": timeout, "trust_env": uses_proxy}}
    if parts.username is not None:
        login = unquote(f"{parts.username}:{parts.password or ''}")
        options["headers"] = {"Authorization": f"Basic {b64encode(login.encode()).decode()}"}
    return options | ({"params": url.query} if url.query else {})
