"""The stored formats: how a result lies in a Zarr folder, and how it gets there.

Every variable over time is cut at the same snapshots, so no two tasks write one file. Each file is
written whole or not at all and ends in a checksum. The files are therefore their own record of
what is finished.
"""

import json
from collections.abc import Callable, Mapping
from itertools import filterfalse, product
from math import inf
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr
import zarr
from dask.base import is_dask_collection
from dask.task_spec import Task, TaskRef

from optran_xr import time_chunks
from optran_xr.options import OPTIONS
from optran_xr.radio import VARIABLES
from optran_xr.schema import NEVER_WRITTEN, RESULT, SIGNATURE
from optran_xr.storage.chunkfiles import CODECS, ChunkFiles, Index
from optran_xr.storage.stamps import STORE_ID

# Values of a store's attribute `complete`.
FINISHED, UNFINISHED, REFUSED = 1, 0, -1

_TEXT = "OUT"


def create(result: xr.Dataset, path: Path, length: int) -> None:
    """Start an unfinished store, and write everything except the lazy variables over time."""
    timed = timed_variables(result)
    frame = with_object_text(result.drop_vars(timed).drop_encoding().compute())
    frame.attrs = _as_json(result.attrs) | {"complete": UNFINISHED, STORE_ID: uuid4().hex}
    frame.attrs.setdefault("format_version", 2 if "method" in result.coords else 1)
    for name in OPTIONS:
        if frame.attrs.get(name) == inf:
            del frame.attrs[name]  # JSON has no infinity
    frame.to_zarr(
        path,
        mode="w-",
        zarr_format=3,
        consolidated=False,
        write_empty_chunks=True,
        encoding={name: {"compressors": CODECS} for name in frame.variables},
    )
    for name in timed:
        create_array(path / name, result.variables[name], length)
    write_eager(result, path)


def write_eager(result: xr.Dataset, path: Path) -> None:
    """Write the missing or damaged chunks of those variables over time that are in memory."""
    for name in timed_variables(result):
        data = result.variables[name].data
        if not is_dask_collection(data) and (path / name).is_dir():
            files = ChunkFiles.of(path / name)
            for index in filterfalse(files.is_intact, files.indices()):
                files.write(index, data[files.region(index)])


def create_array(folder: Path, variable: xr.Variable, length: int) -> ChunkFiles:
    """Write the metadata of a variable over time. Its chunks are written later."""
    kind = variable.dtype.kind
    zarr.create_array(
        folder,
        shape=variable.shape,
        chunks=_chunk_shape(variable, length),
        dtype=str if kind in _TEXT else variable.dtype,
        fill_value={"f": np.nan, "i": NEVER_WRITTEN}.get(kind),
        compressors=CODECS,
        dimension_names=[str(dim) for dim in variable.dims],
        attributes=_as_json(variable.attrs),
    )
    return ChunkFiles.of(folder)


def with_object_text(dataset: xr.Dataset) -> xr.Dataset:
    """Text as Python strings: the one type for it that Zarr, netCDF and the plots all take."""
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "UT":
            text = xr.Variable(variable.dims, variable.values.astype(object), variable.attrs)
            dataset = dataset.assign({name: text})
    return dataset


def timed_variables(result: xr.Dataset) -> list[str]:
    """The variables that are stored in chunks of time."""
    return [
        str(name)
        for name, variable in result.data_vars.items()
        if "time" in variable.dims
        and variable.size
        and variable.dtype.kind in "fiub" + _TEXT
        and name != SIGNATURE.name
    ]


def write_lazy(
    result: xr.Dataset, path: Path, length: int, advance: Callable[[int], Any], skipped: int = 0
) -> None:
    """Compute and write the lazy variables. `result` begins after `skipped` chunks of the store."""
    spans = time_chunks.even_spans(result.sizes["time"], length)
    variables = {name: result.variables[name] for name in timed_variables(result)}
    arrays: dict[str, Any] = {
        name: variable.data.rechunk(_chunk_shape(variable, length))
        for name, variable in variables.items()
        # A run that an earlier release began goes on with the variables that it had.
        if is_dask_collection(variable.data) and (path / name).is_dir()
    }
    stored = {name: ChunkFiles.of(path / name) for name in arrays}
    token = uuid4().hex
    stages, helpers = [], []
    for chunk in range(len(spans)):
        places, blocks, written = [], [], []
        for name, files in stored.items():
            axis = files.dims.index("time")
            for index in files.indices(chunk + skipped):
                source: Any = (arrays[name].name, *index[:axis], chunk, *index[axis + 1 :])
                if "terminal" in files.dims:
                    key: Any = (f"write-{name}-{token}", *index)
                    helpers.append(Task(key, _write, [(files, index)], TaskRef(source)))
                    written.append(TaskRef(key))
                else:
                    places.append((files, index))
                    blocks.append(TaskRef(source))
        stages.append(Task((f"write-{token}", chunk), _write, places, *blocks, *written))

    def on_done(chunk: int) -> None:
        advance(spans[chunk].stop - spans[chunk].start)

    for _ in time_chunks.compute_in_batches(stages, helpers, list(arrays.values()), on_done):
        pass


def read_attrs(path: Path) -> dict[str, Any] | None:
    """The attributes of a stored result, in any format and Zarr version; None for anything else."""
    try:
        if (path / ".zattrs").is_file():
            attrs = json.loads((path / ".zattrs").read_bytes())
        else:
            attrs = json.loads((path / "zarr.json").read_bytes())["attributes"]
        return attrs if "format_version" in attrs else None
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None


def is_copy(path: Path) -> bool:
    """Whether xarray wrote this result, with codecs of its choice and without empty chunks."""
    if "complete" not in (read_attrs(path) or ()) or (path / ".zattrs").is_file():
        return True
    try:
        # xarray marks each array of floats with this, and `create_array` does not.
        return b'"_FillValue"' in (path / "energy" / "zarr.json").read_bytes()
    except FileNotFoundError:
        return False


def update_attrs(path: Path, **attrs: object) -> None:
    zarr.open_group(path, mode="r+", use_consolidated=False).update_attributes(attrs)


def is_whole(path: Path) -> bool:
    """Whether every chunk of time has all its files, undamaged."""
    return finished_chunks(path) == ChunkFiles.of(path / "snapshot").counts[0]


def finished_chunks(path: Path) -> int:
    """How many chunks of time, from the first on, have all their files, undamaged."""
    stored = [ChunkFiles.of(file.parent) for file in path.glob("*/zarr.json") if _is_ours(file)]
    count = ChunkFiles.of(path / "snapshot").counts[0]
    for chunk, files in product(range(count), stored):
        if not all(map(files.is_intact, files.indices(chunk))):
            return chunk
    return count


def _is_ours(metadata: Path) -> bool:
    """Whether this array is one of our variables over time, and not one that a user added."""
    return (
        metadata.parent.name in {*RESULT, *VARIABLES}
        and "time" in ChunkFiles.of(metadata.parent).dims
    )


def _write(places: list[tuple[ChunkFiles, Index]], *blocks: np.ndarray) -> None:
    # Any further blocks are the results of other writes, which dask has to finish first.
    for (files, index), block in zip(places, blocks, strict=False):
        files.write(index, block)


def _chunk_shape(variable: xr.Variable, length: int) -> Index:
    """Variables over terminals are large, and get a file for each solver and swept case."""
    cut = variable.dims[: variable.dims.index("time")] if "terminal" in variable.dims else ()
    return tuple(
        length if dim == "time" else 1 if dim in cut and dim != "terminal" else size
        for dim, size in variable.sizes.items()
    )


def _as_json(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    def plain(value: object) -> Any:
        return (
            value.tolist() if isinstance(value, np.ndarray | np.number | np.bool_) else str(value)
        )

    return json.loads(json.dumps({str(key): value for key, value in attrs.items()}, default=plain))
