"""Stored format 1: how a result lies in a Zarr folder, and how it gets there.

Every variable over time is cut at the same snapshots, so no two tasks write one file. Each file is
written whole or not at all and ends in a checksum. The files are therefore their own record of
what is finished.
"""

import json
from collections.abc import Callable, Mapping
from itertools import product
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
from optran_xr.errors import VerificationError
from optran_xr.schema import FORMAT_VERSION, NEVER_WRITTEN, RESULT
from optran_xr.storage.chunkfiles import CODECS, ChunkFiles, Index

_TEXT = "OUT"


def create(result: xr.Dataset, path: Path, length: int) -> None:
    """Start an unfinished store, with everything in it but the lazy variables over time."""
    timed = timed_variables(result)
    frame = with_object_text(result.drop_vars(timed).drop_encoding().compute())
    frame.attrs = _as_json(result.attrs) | {"format_version": FORMAT_VERSION, "complete": 0}
    if frame.attrs.get("max_range") == inf:
        del frame.attrs["max_range"]  # JSON has no infinity
    frame.to_zarr(
        path,
        mode="w-",
        zarr_format=3,
        consolidated=False,
        write_empty_chunks=True,
        encoding={name: {"compressors": CODECS} for name in frame.variables},
    )
    for name in timed:
        variable = result.variables[name]
        kind = variable.dtype.kind
        zarr.create_array(
            path / name,
            shape=variable.shape,
            chunks=_chunk_shape(variable, length),
            dtype=str if kind in _TEXT else variable.dtype,
            fill_value={"f": np.nan, "i": NEVER_WRITTEN}.get(kind),
            compressors=CODECS,
            dimension_names=[str(dim) for dim in variable.dims],
            attributes=_as_json(variable.attrs),
        )
        if not is_dask_collection(variable.data):
            files = ChunkFiles.of(path / name)
            for index in files.indices():
                files.write(index, variable.data[files.region(index)])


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
        if "time" in variable.dims and variable.size and variable.dtype.kind in "fiub" + _TEXT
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
        if is_dask_collection(variable.data)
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
    """The attributes of a store of ours, in any format; None for anything else."""
    try:
        attrs = json.loads((path / "zarr.json").read_bytes())["attributes"]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    return attrs if "format_version" in attrs else None


def update_attrs(path: Path, **attrs: Any) -> None:
    zarr.open_group(path, mode="r+", use_consolidated=False).update_attributes(attrs)


def is_whole(path: Path) -> bool:
    """Whether every chunk of time has all its files."""
    return finished_chunks(path, read=False) == ChunkFiles.of(path / "snapshot").counts[0]


def finished_chunks(path: Path, *, read: bool) -> int:
    """How many chunks, from the first on, have all their files. With `read`, all undamaged."""
    stored = [ChunkFiles.of(path / name) for name in RESULT if (path / name).is_dir()]
    count = ChunkFiles.of(path / "snapshot").counts[0]
    for chunk, files in product(range(count), [each for each in stored if "time" in each.dims]):
        for index in files.indices(chunk):
            if not files.file(index).is_file():
                return chunk
            try:
                if read:
                    files.read(index)
            except VerificationError:
                return chunk
    return count


def _write(places: list[tuple[ChunkFiles, Index]], *blocks: Any) -> None:
    # Further arguments are only there to be waited for.
    for (files, index), block in zip(places, blocks, strict=False):
        files.write(index, block)


def _chunk_shape(variable: xr.Variable, length: int) -> Index:
    """Variables over terminals are large, and get a file for each solver and swept case."""
    large = "terminal" in variable.dims
    return tuple(
        length if dim == "time" else 1 if large and dim != "terminal" else size
        for dim, size in variable.sizes.items()
    )


def _as_json(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        numeric = isinstance(value, np.ndarray | np.number | np.bool_)
        return value.tolist() if numeric else str(value)

    return json.loads(json.dumps({str(key): value for key, value in attrs.items()}, default=plain))
