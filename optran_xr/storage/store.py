"""`save` and `open_result`."""

import os
from math import inf
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from optran_xr import time_chunks
from optran_xr.atomic_writes import drafted, put_in_place
from optran_xr.errors import InputError, VerificationError
from optran_xr.schema import OPTIONS, RESULT, check_format, check_result
from optran_xr.storage import layout
from optran_xr.storage.chunkfiles import ChunkFiles
from optran_xr.storage.provenance import library_versions

RESULT_NAME = "result.zarr"

# Two runs of the same thing differ in these, and in nothing else.
_EFFORT = ["seconds", "iterations"]
_BOOKKEEPING = ("complete", "fingerprint")


def save(result: xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Store a result as a Zarr folder. A lazy result is solved and written chunk by chunk.

    The folder appears only once it is whole. Saving the same numbers again is no error.

    Parameters
    ----------
    result : Dataset
        From `assign` or `sweep`.
    path : path
        A local folder, by convention ending in ``.zarr``. On a cluster, workers write their own
        chunks and must all see it.
    overwrite : bool
        Replace a different result. Anything that is not a result is never replaced.
    """
    check_result(result)
    if not result.sizes.get("time"):
        raise InputError("result has no snapshots along time. Select with a list or a slice.")
    target = local_path(path)
    taken = target.exists() and (target.is_file() or any(target.iterdir()))
    if taken and layout.read_attrs(target) is None:
        raise InputError(f"{target} exists and is not a stored result. Choose another path.")
    refusal = InputError(f"{target} holds another result. Pass overwrite=True, or another path.")
    if taken and not overwrite and not _is_alike(result, target):
        raise refusal
    result = result.assign_attrs(versions=result.attrs.get("versions") or library_versions())
    length = _chunk_length(result)
    with drafted(target) as draft:
        layout.create(result, draft, length)
        layout.write_lazy(result, draft, length, lambda count: None)
        layout.update_attrs(draft, complete=1)
        if overwrite or not taken:
            put_in_place(draft, target)
        elif not _has_same_numbers(draft, target):
            raise refusal


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored result lazily. Call ``.load()`` on it, or on a part, to have it in memory.

    Parameters
    ----------
    path : path
        A folder written by `save`, the folder of a run, or a netCDF file written by `export`.

    Raises
    ------
    InputError
        There is no result, it is unfinished, or it has a newer format.
    VerificationError
        A chunk is missing or damaged. For the variables over time, raised when they are read.
    """
    folder = local_path(path)
    if (folder / RESULT_NAME).is_dir():
        folder /= RESULT_NAME
    if folder.is_file():
        return _open_netcdf(folder)
    attrs = layout.read_attrs(folder)
    if attrs is None:
        fault = "is not a stored result, or not yet" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {fault}. Give a folder that ox.save or `optran run` wrote.")
    check_format(attrs["format_version"], str(folder))
    if attrs.get("complete") != 1:
        raise InputError(
            f"{folder} is unfinished. Run the command that started it again: it goes on from the "
            "finished chunks."
        )
    return open_store(folder)


def open_store(folder: Path) -> xr.Dataset:
    """A store as it is, finished or not. Reading a chunk that is not there raises."""
    try:
        stored = xr.open_zarr(folder, chunks=None, consolidated=False)
        timed = layout.timed_variables(stored)
        result = stored.drop_vars(timed).load()
    except (ValueError, RuntimeError, KeyError) as error:
        raise VerificationError(f"{folder} is damaged and cannot be opened: {error}") from None
    for name in result.variables:
        files = ChunkFiles.of(folder / str(name))
        for file in map(files.file, files.indices()):
            if not file.is_file():
                raise VerificationError(f"A chunk of {name} is missing: {file}.")
    written = (folder / "zarr.json").stat().st_mtime_ns
    result = result.assign({name: _lazy(folder / name, stored[name], written) for name in timed})
    result = layout.with_object_text(result)
    check_result(result)
    ranks = {name: rank for rank, name in enumerate(RESULT)}
    result = result[sorted(result.variables, key=lambda name: ranks.get(str(name), len(ranks)))]
    result.attrs = {name: value for name, value in result.attrs.items() if name not in _BOOKKEEPING}
    if "max_range" not in result.coords:
        result.attrs.setdefault("max_range", inf)
    return result.drop_encoding()


def local_path(path: Any) -> Path:
    """An absolute path, since a worker has its own working folder."""
    if not isinstance(path, str | os.PathLike) or "://" in str(path):
        raise InputError(f"path must be a local path, not {path!r:.80}. Mount remote storage.")
    return Path(path).expanduser().resolve()


def _lazy(folder: Path, stored: xr.DataArray, written: int) -> xr.Variable:
    files = ChunkFiles.of(folder)
    data = da.map_blocks(
        files.read,
        chunks=da.core.normalize_chunks(files.chunk_shape, files.shape),
        meta=np.empty((0,) * stored.ndim, files.dtype),
        name=f"read-{folder.name}-{tokenize(str(folder), written)}",
    )
    return xr.Variable(stored.dims, data, stored.attrs)


def _open_netcdf(file: Path) -> xr.Dataset:
    try:
        result = xr.open_dataset(file, engine="h5netcdf")
    except (OSError, ValueError):
        raise InputError(
            f"{file} is not a stored result. Give a folder that ox.save or `optran run` wrote, "
            "or a netCDF file from ox.export."
        ) from None
    check_result(result)
    return result.chunk(time=_chunk_length(result)).drop_encoding()


def _chunk_length(result: xr.Dataset) -> int:
    return max(span.stop - span.start for span in time_chunks.time_spans(result))


def _is_alike(result: xr.Dataset, target: Path) -> bool:
    """Whether the stored result could be this one, judged before anything is solved."""
    try:
        stored = open_result(target)
    except (InputError, VerificationError):
        return False
    same_options = all(stored.attrs.get(name) == result.attrs.get(name) for name in OPTIONS)
    return same_options and dict(stored.sizes) == dict(result.sizes)


def _has_same_numbers(first: Path, second: Path) -> bool:
    return open_result(first).drop_vars(_EFFORT).equals(open_result(second).drop_vars(_EFFORT))
