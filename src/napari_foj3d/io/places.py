"""Where an input is: on a disk, or at a URL."""

import re
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from urllib.parse import unquote
from urllib.request import url2pathname

from ..log import without_credentials

_SCHEME = re.compile(r"[a-z][\w+:]+://", re.IGNORECASE)


@dataclass(frozen=True)
class Url:
    """As text, it leaves out any login and query, so that messages cannot give them away."""

    address: str = field(repr=False)  # without the query
    query: str = field(default="", repr=False)

    def __str__(self) -> str:
        return without_credentials(self.address)

    @property
    def name(self) -> str:
        return re.split(r"[/\\]", unquote(str(self)))[-1]

    @property
    def parent(self) -> "Url":
        return Url(self.address.rpartition("/")[0], self.query)


Place = Path | Url


def place_of(name: str | PathLike[str] | Url) -> Place:
    if isinstance(name, Url):
        return name
    if not (isinstance(name, str) and _SCHEME.match(name)):
        return Path(name)
    if name.startswith("file:///"):
        return Path(url2pathname(name.removeprefix("file://")))
    address, _, query = name.partition("?")
    return Url(address.rstrip("/"), query)
