"""Opens a zarr trace so that a lost chunk is an error. zarr would read it as NaN, or absence."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from optran_xr.atomic_writes import CHUNK_LIST
from optran_xr.errors import InputError
from optran_xr.traces.options import StorageOptions

# Inside an array's folder, where zarr takes no notice of it and a copy by xarray leaves it behind.
_LIST = f"x/{CHUNK_LIST}"
_OTHER_AXIS = {"x": "y", "y": "x"}


def list_chunks(store: Path) -> None:
    """Record which chunks were written, since those in which nobody is present are not."""
    keys = [path.relative_to(store).as_posix() for path in store.rglob("*") if path.is_file()]
    (store / _LIST).write_text("\n".join(sorted(keys)))


class _CheckedStore(WrapperStore[Store]):
    """A store that raises if a chunk is missing although it was written."""

    _written: frozenset[str] | None = None

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found = await self._store.get(key, prototype, byte_range)
        if found is None and re.search(r"/(c|[\d.]+)$", key) and await self._is_lost(key):
            raise InputError(
                f"{self._store}: {key} is missing. Every dask worker must see the whole store "
                "under this path; if it is damaged, copy or convert it again."
            )
        return found

    async def _is_lost(self, key: str) -> bool:
        array, _, chunk = key.partition("/")
        if self._written is None:
            self._written = frozenset((await self._text(_LIST)).split())
        if key in self._written or (layout := await self._layout(array)) is None:
            return True
        # x and y are NaN together, so where chunks of NaN are left out, they are left out of both.
        return (
            (other := _OTHER_AXIS.get(array)) is not None
            and layout.get("fill_value") == "NaN"
            and await self._store.exists(f"{other}/{chunk}")
            and layout == await self._layout(other)
        )

    async def _layout(self, array: str) -> dict[str, Any] | None:
        text = await self._text(f"{array}/zarr.json") or await self._text(f"{array}/.zarray")
        return json.loads(text) | {"attributes": None} if text else None

    async def _text(self, key: str) -> str:
        found = await self._store.get(key, default_buffer_prototype())
        return "" if found is None else found.to_bytes().decode()


def open_zarr(path: str, storage_options: StorageOptions) -> xr.Dataset:
    """A zarr group, with its values still in the store."""
    local = os.path.exists(path)
    store = _CheckedStore(
        LocalStore(os.path.abspath(path), read_only=True)
        if local
        else FsspecStore.from_url(path, storage_options or None, read_only=True)
    )
    settings: dict[str, Any] = {"engine": "zarr", "cache": False, "filename_or_obj": store}
    if not local:
        with suppress(ValueError):  # a server may not list its folders
            return xr.open_dataset(consolidated=True, **settings)
    return xr.open_dataset(consolidated=False, **settings)
