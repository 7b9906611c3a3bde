"""Notice when a file that is read lazily has been replaced since it was opened."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr

from optran_xr.errors import VerificationError

STORE_ID = "store_id"


@dataclass(frozen=True)
class Stamp:
    """A file's size, time and id when it was opened. It is small enough to go into every task."""

    file: Path
    mark: Any

    @classmethod
    def of(cls, file: Path) -> "Stamp":
        return cls(file, _mark(file))

    @classmethod
    def of_array(cls, folder: Path) -> "Stamp":
        """The stamp of an array in a Zarr store: that of its metadata, which is written once."""
        return cls.of(folder / (".zarray" if (folder / ".zarray").is_file() else "zarr.json"))

    def check(self) -> None:
        try:
            same = _mark(self.file) == self.mark
        except (FileNotFoundError, NotADirectoryError):
            raise FileNotFoundError(
                f"{self.file} cannot be found. Every dask worker must see it under the same path, "
                "and it must stay in place while it is in use."
            ) from None
        if not same:
            raise VerificationError(
                f"{self.file} has been replaced since it was opened. Open it again; to keep the "
                "old numbers, call .load() before they are replaced."
            )


def stamped(variable: xr.Variable, stamp: Stamp, chunks: Mapping[Any, int]) -> xr.Variable:
    """A variable that xarray has opened without dask, as a dask array that checks the stamp."""
    lengths = tuple(chunks.get(dim, -1) for dim in variable.dims)
    meta = np.empty((0,) * variable.ndim, variable.dtype)
    data = da.from_array(_Checked(variable, stamp), lengths, f"read-{uuid4().hex}", meta=meta)
    return xr.Variable(variable.dims, data, variable.attrs)


class _Checked:
    def __init__(self, variable: xr.Variable, stamp: Stamp) -> None:
        self.variable, self.stamp = variable, stamp
        self.shape, self.ndim, self.dtype = variable.shape, variable.ndim, variable.dtype

    def __getitem__(self, region: tuple[slice, ...]) -> Any:
        try:
            return self.variable[region].to_numpy()
        finally:
            self.stamp.check()


def _mark(file: Path) -> Any:
    """The file's size, its time of change and its store's id.

    The inode is left out, since the hosts of a cluster may disagree on it. The id tells stores
    apart on file systems whose clock is too coarse to do so.
    """
    identity, status = None, file.stat()
    if file.name == "zarr.json":
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            group = json.loads((file.parent.parent / file.name).read_bytes())
            identity = group["attributes"][STORE_ID]
    return status.st_size, status.st_mtime_ns, identity
