"""Builds the trace Dataset, in memory or lazy."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.traces.lazy import Layers, layers_of
from optran_xr.traces.options import Chunks
from optran_xr.traces.resampling import Resampled
from optran_xr.traces.tables.names import SETTINGS
from optran_xr.traces.units import QUANTITIES

# Grids of more positions than this are lazy even without chunks=: x and y would pass 500 MB.
MOST_IN_MEMORY = 1 << 25
CHUNK_CELLS = 1 << 21
_MEANINGS = {"x": "position east", "y": "position north"}


def parse_chunks(chunks: object) -> Chunks:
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


def chunk_length(chunks: Chunks, snapshots: int, terminals: int) -> int | None:
    """Snapshots per chunk, or None if the trace is to be held in memory."""
    if chunks is None and snapshots * terminals <= MOST_IN_MEMORY:
        return None
    if isinstance(chunks, int):
        return snapshots if chunks == -1 else chunks
    return max(1, CHUNK_CELLS // max(terminals, 1))


def describe_positions(dataset: xr.Dataset) -> xr.Dataset:
    """Give each variable its unit, and `x` and `y` the CRS, so that a selection keeps both."""
    crs = {"crs": dataset.attrs["crs"]} if "crs" in dataset.attrs else {}
    for name, meaning in _MEANINGS.items():
        dataset[name].attrs = {"long_name": meaning, "units": "m", **crs}
    for name, quantity in SETTINGS.items():
        if quantity and name in dataset and not dataset[name].attrs.get("units"):
            dataset[name].attrs["units"] = QUANTITIES[quantity][0]
    return dataset


def build_trace(resampled: Resampled, dated: bool, chunks: Chunks) -> xr.Dataset:
    """The Dataset of resampled tracks."""
    tracks, terminals = resampled.tracks, len(resampled.labels)
    snapshots = tracks.timeline.length
    length = chunk_length(chunks, snapshots, terminals)
    if length is None:
        layers = dict(zip(tracks.variables, tracks.dense(0, snapshots), strict=True))
        tracks.shelf.discard()
    else:
        layout: Layers = dict.fromkeys(tracks.variables, ((terminals,), np.float64))
        layers = layers_of(tracks, layout, snapshots, length)
    return xr.Dataset(
        {name: (("time", "terminal"), layer) for name, layer in layers.items()},
        {"time": tracks.timeline.labels(dated), "terminal": np.array(resampled.labels, object)},
    )
