"""Zarr arrays whose damaged chunks are errors, and whose absent ones do not pass unnoticed."""

from typing import Any, Self

import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import StorePath, WrapperStore

from ...errors import DamagedFile, FojError, warn
from ..places import Place

#: Where a chunk that Blosc has packed states its own length. Blosc trusts it, and reads on.
_BLOSC_LENGTH = slice(12, 16)


class _Watched(WrapperStore[Store]):
    def __init__(self, store: Store, place: Place, is_blosc: bool, is_sparse: bool) -> None:
        super().__init__(store)
        self.place = place
        self._is_blosc = is_blosc
        self._expects_gaps = is_sparse

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        chunk = await self._store.get(key, prototype, byte_range)
        if chunk is None and not self._expects_gaps:
            self._expects_gaps = True  # once is enough
            warn(
                self.place,
                f"chunk {key} is absent, and is read as empty, like any other that is. Zarr "
                "leaves out empty chunks, but so does a download that stopped: then fetch it again",
            )
        if chunk is not None and self._is_cut(chunk):
            raise DamagedFile(f"chunk {key} is truncated; fetch it again")
        return chunk

    def _is_cut(self, chunk: Buffer) -> bool:
        claimed = int.from_bytes(chunk[_BLOSC_LENGTH].to_bytes(), "little")
        return len(chunk) < (max(claimed, _BLOSC_LENGTH.stop) if self._is_blosc else 1)


class CheckedArray(zarr.Array):
    @classmethod
    def of(cls, array: zarr.Array, place: Place, is_sparse: bool = False) -> Self:
        """Absent chunks are expected in an array that `is_sparse`."""
        packers = array.compressors[-1:] if array.shards is None else ()
        is_blosc = any("blosc" in type(packer).__name__.lower() for packer in packers)
        store = _Watched(array.store, place, is_blosc, is_sparse)
        return cls(zarr.AsyncArray(array.metadata, StorePath(store, array.path)))

    def __getitem__(self, selection: Any) -> Any:
        try:
            return super().__getitem__(selection)
        except (FojError, IndexError, MemoryError, Warning):
            raise
        except Exception as error:  # each codec raises a kind of its own
            if getattr(error, "errno", None):
                raise
            raise DamagedFile(
                f"a chunk is truncated or damaged ({error}); fetch it again"
            ) from None
