"""Stored format 1: how a result lies in a Zarr folder, and its chunks' writing and reading.

Every variable over time is cut at the same snapshots, so no two tasks write one file. Each file is
written whole or not at all and ends in a checksum. The files are therefore their own record of
what is finished.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from itertools import product
from math import inf
from pathlib import Path
from typing import Any, cast
from uuid import uuid4

import numpy as np
import xarray as xr
import zarr
from dask.base import is_dask_collection
from dask.task_spec import Task, TaskRef
from zarr.codecs import BloscCodec, Crc32cCodec

from optran_xr import batches
from optran_xr.errors import VerificationError
from optran_xr.schema import FORMAT_VERSION, NEVER_WRITTEN, RESULT

Index = tuple[int, ...]

_CODECS = (BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec())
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
        encoding={name: {"compressors": _CODECS} for name in frame.variables},
    )
    for name in timed:
        variable = result.variables[name]
        kind = variable.dtype.kind
        array = zarr.create_array(
            path / name,
            shape=variable.shape,
            chunks=_chunk_shape(variable, length),
            dtype=str if kind in _TEXT else variable.dtype,
            fill_value={"f": np.nan, "i": NEVER_WRITTEN}.get(kind),
            compressors=_CODECS,
            dimension_names=[str(dim) for dim in variable.dims],
            attributes=_as_json(variable.attrs),
            config={"write_empty_chunks": True},
        )
        if not is_dask_collection(variable.data):
            for span in batches.even_spans(result.sizes["time"], length):
                region = (slice(None),) * variable.dims.index("time") + (span,)
                array[region] = variable.data[region]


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
    spans = batches.even_spans(result.sizes["time"], length)
    variables = {name: result.variables[name] for name in timed_variables(result)}
    arrays: dict[str, Any] = {
        name: variable.data.rechunk(_chunk_shape(variable, length))
        for name, variable in variables.items()
        if is_dask_collection(variable.data)
    }
    token = uuid4().hex
    stages, helpers = [], []
    for chunk in range(len(spans)):
        places, blocks, written = [], [], []
        for name, array in arrays.items():
            axis = variables[name].dims.index("time")
            for index in _indices(array.numblocks, axis, chunk):
                place = (name, (*index[:axis], chunk + skipped, *index[axis + 1 :]))
                block = TaskRef(cast(Any, (array.name, *index)))
                if "terminal" in variables[name].dims:
                    key = (f"write-{name}-{token}", *index)
                    helpers.append(Task(key, _write, path, [place], block))
                    written.append(TaskRef(key))
                else:
                    places.append(place)
                    blocks.append(block)
        stages.append(Task((f"write-{token}", chunk), _write, path, places, *blocks, *written))

    def on_done(chunk: int) -> None:
        advance(spans[chunk].stop - spans[chunk].start)

    for _ in batches.compute_in_batches(stages, helpers, list(arrays.values()), on_done):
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


def chunk_count(path: Path) -> int:
    return zarr.open_array(path / "snapshot", mode="r").nchunks


def finished_chunks(path: Path, *, read: bool) -> int:
    """How many chunks, from the first on, have all their files. With `read`, all undamaged."""
    arrays = {
        name: array
        for name in RESULT
        if (path / name).is_dir()
        and "time" in (array := _open(path / name, "r")).metadata.dimension_names
        and array.size
    }
    count = chunk_count(path)
    for chunk, (name, array) in product(range(count), arrays.items()):
        for index in _indices(array.cdata_shape, _time_axis(array), chunk):
            if not chunk_file(path / name, index).is_file():
                return chunk
            try:
                if read:
                    read_block(path / name, index)
            except VerificationError:
                return chunk
    return count


def chunk_file(folder: Path, index: Index) -> Path:
    return folder.joinpath("c", *map(str, index))


def read_block(folder: Path, block_id: Index) -> Any:
    """One chunk of a variable. Zarr would fill in a missing one; this refuses."""
    array = _open(folder, "r")
    file = chunk_file(folder, block_id)
    fault = "missing"
    if file.is_file():
        try:
            block = np.asarray(array.blocks[block_id])
        except (ValueError, RuntimeError):
            fault = "truncated or damaged"
        else:
            return block.astype(object) if block.dtype.kind in _TEXT else block
    axis = _time_axis(array)
    first = block_id[axis] * array.chunks[axis]
    last = min(first + array.chunks[axis], array.shape[axis]) - 1
    raise VerificationError(
        f"From snapshot {first} to {last}, the chunk of {folder.name} is {fault}: {file}. If "
        "`optran run` wrote it, see that the file is gone and run the same command again."
    )


def _write(path: Path, places: list[tuple[str, Index]], *blocks: Any) -> None:
    # Further arguments are only there to be waited for.
    for (name, index), block in zip(places, blocks, strict=False):
        _open(path / name, "r+").blocks[index] = block


def _open(folder: Path, mode: Any) -> Any:
    if not (folder / "zarr.json").is_file():
        raise FileNotFoundError(
            f"{folder} cannot be found. Every dask worker must see the result's folder under the "
            "same path, and it must stay in place while it is in use."
        )
    return zarr.open_array(folder, mode=mode).with_config({"write_empty_chunks": True})


def _time_axis(array: Any) -> int:
    return array.metadata.dimension_names.index("time")


def _indices(counts: tuple[int, ...], axis: int, chunk: int) -> Iterator[Index]:
    return product(*([chunk] if each == axis else range(n) for each, n in enumerate(counts)))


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
