"""`save` and `open_result`."""

import os
import warnings
from math import inf
from pathlib import Path

import xarray as xr

from optran_xr import time_chunks
from optran_xr.atomic_writes import drafted, local_path, put_in_place
from optran_xr.errors import InputError, VerificationError
from optran_xr.options import OPTIONS
from optran_xr.results import for_storage, upgraded
from optran_xr.results.names import BOOKKEEPING
from optran_xr.schema import RESULT, SIGNATURE, check_format, check_result
from optran_xr.storage import layout
from optran_xr.storage.chunkfiles import ChunkFiles
from optran_xr.storage.provenance import library_versions
from optran_xr.storage.stamps import Stamp, stamped

RESULT_NAME = "result.zarr"

# Only these variables differ between two runs of the same problem.
_EFFORT = ["seconds", "iterations"]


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

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.linear_motion(50, 4, snapshots=3))
    >>> ox.save(result, "run.zarr")
    >>> ox.open_result("run.zarr").assignment.equals(result.assignment)
    True
    """
    result = for_storage(result)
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
    length = chunk_length(result)
    with drafted(target) as draft:
        layout.create(result, draft, length)
        layout.write_lazy(result, draft, length, lambda count: None)
        layout.update_attrs(draft, complete=layout.FINISHED)
        if overwrite or not taken:
            put_in_place(draft, target)
        elif not _has_same_numbers(draft, target):
            raise refusal


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored result lazily. Call ``.load()`` on it, or on a part, to have it in memory.

    Parameters
    ----------
    path : path
        A folder written by `save`, the folder of a run, a netCDF file written by `export`, or a
        copy made with xarray's `to_zarr`.

    Returns
    -------
    Dataset
        The result. Its variables over time are dask arrays.

    Raises
    ------
    InputError
        There is no result, it is unfinished, or it has a newer format.
    VerificationError
        A chunk is missing or damaged, or the result has been replaced since it was opened. For
        the variables over time, raised when they are read.

    Examples
    --------
    >>> import optran_xr as ox
    >>> ox.save(ox.assign(*ox.scenarios.linear_motion(50, 4, snapshots=3)), "stored.zarr")
    >>> last = ox.open_result("stored.zarr").isel(time=-1).load()
    >>> last["load"].sum().item()
    50.0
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
    if attrs.get("complete", layout.FINISHED) != layout.FINISHED:
        raise InputError(
            f"{folder} is unfinished. Run the command that started it again: it goes on from the "
            "finished chunks."
        )
    return upgraded(open_store(folder))


def open_store(folder: Path) -> xr.Dataset:
    """Open a store even if it is unfinished. Reading a chunk that is missing raises an error."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Object at .* is not recognized")  # a user's file
            stored = xr.open_zarr(folder, chunks=None, consolidated=False)
        timed = layout.timed_variables(stored)
        result = stored.drop_vars(timed).load()
    except (ValueError, RuntimeError, KeyError, TypeError) as error:
        raise VerificationError(f"{folder} is damaged and cannot be opened: {error}") from None
    if layout.is_copy(folder):
        check_result(stored)
        chunks = {"time": chunk_length(stored)}
        lazy = {n: stamped(stored.variables[n], Stamp.of_array(folder / n), chunks) for n in timed}
        return _tidied(result.assign(lazy))
    for name in result.variables:
        files = ChunkFiles.of(folder / str(name))
        for file in map(files.file, files.indices()):
            if not file.is_file():
                raise VerificationError(f"A chunk of {name} is missing: {file}.")
    for name in timed:
        result[name] = stored[name].dims, ChunkFiles.of(folder / name).lazy(), stored[name].attrs
    return _tidied(result)


def chunk_length(result: xr.Dataset) -> int:
    """Snapshots in a stored chunk: as in the result's own, or fewer if it has tables of links."""
    length = max(span.stop - span.start for span in time_chunks.time_spans(result))
    tables = [
        result.sizes["terminal"] * result.sizes["station"]
        for variable in result.variables.values()
        if {"time", "terminal", "station"} <= set(variable.dims)
    ]
    return min([length, *(max(1, time_chunks.CELLS_PER_CHUNK // max(1, n)) for n in tables)])


def _tidied(result: xr.Dataset) -> xr.Dataset:
    result = layout.with_object_text(result)
    check_result(result)
    ranks = {name: rank for rank, name in enumerate(RESULT)}
    result = result[sorted(result.variables, key=lambda name: ranks.get(str(name), len(ranks)))]
    result.attrs = {name: value for name, value in result.attrs.items() if name not in BOOKKEEPING}
    for name, option in OPTIONS.items():
        is_swept = name in result.coords and result[name].dims in ((), (name,))
        if option.default is None and not is_swept:
            result.attrs.setdefault(name, inf)
    return result.drop_encoding()


def _open_netcdf(file: Path) -> xr.Dataset:
    stamp = Stamp.of(file)
    try:
        stored = xr.open_dataset(file, engine="h5netcdf", cache=False)
    except (OSError, ValueError):
        raise InputError(
            f"{file} is not a stored result. Give a folder that ox.save or `optran run` wrote, "
            "or a netCDF file from ox.export."
        ) from None
    check_result(stored)
    timed, chunks = layout.timed_variables(stored), {"time": chunk_length(stored)}
    lazy = {name: stamped(stored.variables[name], stamp, chunks) for name in timed}
    result = upgraded(_tidied(stored.drop_vars(timed).compute().assign(lazy)))
    result.set_close(stored.close)
    return result


def _is_alike(result: xr.Dataset, target: Path) -> bool:
    """Whether the stored result could be this one, judged before anything is solved."""
    try:
        stored = open_result(target)
    except (InputError, VerificationError):
        return False
    names = (*OPTIONS, "radio")
    same_options = all(stored.attrs.get(name) == result.attrs.get(name) for name in names)
    return same_options and dict(stored.sizes) == dict(result.sizes)


def _has_same_numbers(first: Path, second: Path) -> bool:
    new, old = (open_result(path).drop_vars([*_EFFORT, SIGNATURE.name]) for path in (first, second))
    # An earlier release stored no objective, which follows from the rest.
    return new.drop_vars({"objective"} - set(old), errors="ignore").equals(old)
