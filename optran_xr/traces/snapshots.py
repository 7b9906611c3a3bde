"""Builds the trace Dataset, in memory or as chunks that dask's workers compute by themselves."""

import shutil
import uuid
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.traces.resampling import Resampled
from optran_xr.traces.tables.names import SETTINGS
from optran_xr.traces.tracks import Tracks
from optran_xr.traces.units import QUANTITIES

# Grids of more positions than this are lazy even if nobody asked: x and y would pass 500 MB.
MOST_IN_MEMORY = 1 << 25
CHUNK_CELLS = 1 << 21
_MEANINGS = {"x": "position east", "y": "position north"}


def parse_chunks(chunks: Any) -> int | str | None:
    """The `chunks` argument as snapshots per chunk (-1 for all), "auto" or None."""
    size = chunks
    if isinstance(chunks, Mapping) and all(
        dim == "time" or (dim == "terminal" and length in (-1, None))
        for dim, length in chunks.items()
    ):
        size = chunks.get("time", "auto")
    if isinstance(size, Integral) and not isinstance(size, bool) and (int(size) > 0 or size == -1):
        return int(size)
    if size is None or (isinstance(size, str) and size == "auto"):
        return size
    raise InputError(
        f"chunks={chunks!r} is not understood. Give a number of snapshots, {{'time': number}} or "
        "'auto'; a snapshot is never split."
    )


def chunk_length(chunks: int | str | None, snapshots: int, terminals: int) -> int | None:
    """Snapshots per chunk, or None if the trace is to be held in memory."""
    if chunks is None and snapshots * terminals <= MOST_IN_MEMORY:
        return None
    if isinstance(chunks, int):
        return snapshots if chunks == -1 else chunks
    return max(1, CHUNK_CELLS // max(terminals, 1))


def describe_positions(dataset: xr.Dataset) -> xr.Dataset:
    """Give each variable its unit, and `x` and `y` the CRS, to carry when taken alone."""
    crs = {"crs": dataset.attrs["crs"]} if "crs" in dataset.attrs else {}
    for name, meaning in _MEANINGS.items():
        dataset[name].attrs = {"long_name": meaning, "units": "m", **crs}
    for name, quantity in SETTINGS.items():
        if quantity and name in dataset and not dataset[name].attrs.get("units"):
            dataset[name].attrs["units"] = QUANTITIES[quantity][0]
    return dataset


def build_trace(resampled: Resampled, dated: bool, chunks: int | str | None) -> xr.Dataset:
    """The Dataset of resampled tracks."""
    tracks, terminals = resampled.tracks, len(resampled.labels)
    snapshots = tracks.timeline.length
    length = chunk_length(chunks, snapshots, terminals)
    if length is None:
        values = tracks.dense(0, snapshots)
        if isinstance(tracks.store, Path):
            shutil.rmtree(tracks.store)
        layers = list(values)
    else:
        layers = _lazy_layers(tracks, terminals, length)
    dims = ("time", "terminal")
    return xr.Dataset(
        {name: (dims, layer) for name, layer in zip(tracks.variables, layers, strict=True)},
        {"time": tracks.timeline.labels(dated), "terminal": np.array(resampled.labels, object)},
    )


def _layer(tracks: Tracks, variable: str, start: int, stop: int) -> np.ndarray:
    return Tracks(tracks.store, tracks.timeline, (variable,)).dense(start, stop)[0]


def _lazy_layers(tracks: Tracks, terminals: int, length: int) -> list[Any]:
    import dask.array
    from dask.task_spec import DataNode, Task, TaskRef

    snapshots = tracks.timeline.length
    bounds = [(start, min(start + length, snapshots)) for start in range(0, snapshots, length)]
    chunks = (tuple(stop - start for start, stop in bounds), (terminals,))
    source = f"tracks-{uuid.uuid4().hex}"
    layers = []
    for variable in tracks.variables:
        name = f"{variable}-{source}"
        graph: dict[Any, Any] = {source: DataNode(source, tracks)}
        for index, (start, stop) in enumerate(bounds):
            key = (name, index, 0)
            graph[key] = Task(key, _layer, TaskRef(source), variable, start, stop)
        layers.append(dask.array.Array(graph, name, chunks, meta=np.empty((0, 0))))
    return layers
