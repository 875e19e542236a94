"""A Zarr store at a URL, which keeps what it has fetched."""

import asyncio
import shutil
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from threading import Lock
from typing import NoReturn

from zarr.abc.store import ByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype

from ..fetching import Fetcher, Part, Refused
from ..places import Url

_METADATA = "zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata"
#: No more is kept than this, or than half of the temporary folder's free space.
_MOST_BYTES = 16 * 10**9


class RemoteStore(Store):
    supports_writes = supports_deletes = supports_listing = supports_partial_writes = False

    def __init__(self, url: Url) -> None:
        super().__init__(read_only=True)
        self.url = url
        self.refusal: str | None = None  # what the server said, if it withheld any metadata
        self._fetch = Fetcher(url)
        self._kept = _Kept()
        self._under_way: dict[Part, Lock] = defaultdict(Lock)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other.url == self.url

    def __reduce__(self) -> tuple[object, ...]:
        return RemoteStore, (self.url,)

    def __repr__(self) -> str:
        return str(self.url)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        start = getattr(byte_range, "start", getattr(byte_range, "offset", None))
        if isinstance(byte_range, SuffixByteRequest):
            start = -byte_range.suffix
        part = Part(key, start, getattr(byte_range, "end", None))
        content = await asyncio.to_thread(self._content, part)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._content, Part(key)) is not None

    def _content(self, part: Part) -> bytes | None:
        with self._under_way[part]:  # a second reader waits for the first one's copy
            with suppress(KeyError):
                return self._kept[part]
            try:
                content = self._fetch(part)
            except Refused as refusal:
                if not part.name.endswith(_METADATA):
                    raise
                # Zarr asks for the files of both its versions, and S3 refuses those it lacks.
                self.refusal = str(refusal)
                content = None
            self._kept[part] = content
            return content

    def _unsupported(self, *_: object, **__: object) -> NoReturn:
        raise NotImplementedError("a store at a URL is only read, and by name")

    set = set_partial_values = delete = list = list_dir = list_prefix = _unsupported


class _Kept:
    """Contents in one nameless file, which starts afresh when it is full."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._room = min(_MOST_BYTES, shutil.disk_usage(tempfile.gettempdir()).free // 2)
        self._spans: dict[Part, tuple[int, int] | None] = {}
        self._lock = Lock()

    def __getitem__(self, part: Part) -> bytes | None:
        with self._lock:
            if (span := self._spans[part]) is None:
                return None
            self._file.seek(span[0])
            return self._file.read(span[1])

    def __setitem__(self, part: Part, content: bytes | None) -> None:
        with self._lock, suppress(OSError):  # what a full disk does not keep is fetched again
            if content is None:
                self._spans[part] = None
                return
            if self._file.seek(0, 2) + len(content) > self._room:
                self._spans.clear()
                self._file.truncate(0)
            start = self._file.seek(0, 2)
            if self._file.write(content) == len(content):
                self._spans[part] = start, len(content)
