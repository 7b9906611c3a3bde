"""Writes a trace as zarr, netCDF, CSV or ns-2 movements, a window of snapshots at a time.

A window holds only the terminals that are present in it. So a trace of many short visits costs
neither the time nor the memory of all its snapshots × all its terminals.
"""

import re
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import xarray as xr

from optran_xr.atomic_writes import is_zarr_store, local_path, written_whole
from optran_xr.errors import InputError
from optran_xr.traces.files import progress_bar
from optran_xr.traces.formats.gridded import DIMS, nanoseconds
from optran_xr.traces.gate import LON_LAT
from optran_xr.traces.options import SECOND
from optran_xr.traces.projection import crs_of, transform
from optran_xr.traces.tracks import Tracks, Window

if TYPE_CHECKING:
    import h5netcdf
    import zarr

_WINDOW_CELLS = 1 << 19
_TILE = (256, 512)
_ENDINGS = {".zarr": "zarr", ".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv"}
_ENDINGS |= dict.fromkeys((".ns_movements", ".ns2", ".tcl"), "ns2")


def output_format(path: Path, format: str | None, overwrite: bool) -> str:
    """The format to write, once it is sure that nothing will be lost at `path`."""
    local_path(path, "OUT")
    format = format or _ENDINGS.get(path.suffix.lower())
    if format is None:
        raise InputError(f"{path}: end the name in one of {', '.join(_ENDINGS)}, or pass --to.")
    if path.is_dir() and not is_zarr_store(path):
        raise InputError(f"{path} is a folder, and not a zarr store. Choose another name.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass --overwrite.")
    return format


def write_trace(
    trace: xr.Dataset, tracks: Tracks | None, path: Path, format: str, progress: bool | None = None
) -> None:
    """Write beside `path`, and take its place only when all is written."""
    at_once = trace.sizes["terminal"] if tracks is None else tracks.most_at_once()
    length = min(max(1, _WINDOW_CELLS // max(at_once, 1)), _TILE[0], trace.sizes["time"])
    with written_whole(path) as draft:
        _WRITERS[format](trace, _windows(trace, tracks, length, progress), draft, length)


def _windows(
    trace: xr.Dataset, tracks: Tracks | None, length: int, progress: bool | None
) -> Iterator[Window]:
    snapshots = trace.sizes["time"]
    with progress_bar(progress, desc="Writing", total=snapshots, unit=" snapshots") as bar:
        for start in range(0, snapshots, length):
            stop = min(start + length, snapshots)
            if tracks is not None:
                yield tracks.window(start, stop)
            else:
                values = trace.isel(time=slice(start, stop)).to_dataarray().values.astype(float)
                present = np.flatnonzero(~np.isnan(values[0]).all(axis=0))
                yield Window(start, present, values[:, :, present])
            bar.update(stop - start)


def _frame(trace: xr.Dataset) -> xr.Dataset:
    """The labels and the attributes, as netCDF and zarr can hold them."""
    attrs = {k: v if isinstance(v, str | float | int) else str(v) for k, v in trace.attrs.items()}
    attrs = {key: int(value) if isinstance(value, bool) else value for key, value in attrs.items()}
    return xr.Dataset(coords={dim: trace[dim].values for dim in DIMS}, attrs=attrs)


def _fill_tiles(
    arrays: "list[zarr.Array] | list[h5netcdf.Variable]", windows: Iterable[Window], width: int
) -> None:
    """Write the tiles in which somebody is present. The others stay unwritten, and read as NaN."""
    terminals = arrays[0].shape[1]
    for window in windows:
        rows = slice(window.start, window.start + window.values.shape[1])
        tile_of = window.terminals // width
        for tile in np.unique(tile_of):
            own = slice(*np.searchsorted(tile_of, [tile, tile + 1]))
            first, stop = int(tile * width), int(min((tile + 1) * width, terminals))
            for array, layer in zip(arrays, window.values, strict=True):
                values = np.full((len(layer), stop - first), np.nan)
                values[:, window.terminals[own] - first] = layer[:, own]
                array[rows, first:stop] = values


def _tile_width(trace: xr.Dataset, length: int) -> int:
    return max(1, min(trace.sizes["terminal"], _TILE[0] * _TILE[1] // length))


def _write_zarr(trace: xr.Dataset, windows: Iterable[Window], path: Path, length: int) -> None:
    import zarr

    from optran_xr.traces.formats.zarr_store import list_chunks

    _frame(trace).to_zarr(path, consolidated=False, zarr_format=3)
    group, width = zarr.open_group(path, mode="a"), _tile_width(trace, length)
    arrays = [
        group.create_array(
            str(name),
            shape=values.shape,
            chunks=(length, width),
            dtype="f8",
            fill_value=np.nan,
            dimension_names=DIMS,
            attributes=values.attrs,
        )
        for name, values in trace.data_vars.items()
    ]
    _fill_tiles(arrays, windows, width)
    list_chunks(path)


def _write_netcdf(trace: xr.Dataset, windows: Iterable[Window], path: Path, length: int) -> None:
    import h5netcdf

    _frame(trace).to_netcdf(path, engine="h5netcdf")
    width = _tile_width(trace, length)
    packed = {"chunks": (length, width), "compression": "gzip", "compression_opts": 1}
    with h5netcdf.File(path, "a") as file:
        arrays = []
        for name, values in trace.data_vars.items():
            arrays.append(file.create_variable(name, DIMS, "f8", fillvalue=np.nan, **packed))
            arrays[-1].attrs.update(values.attrs)
        _fill_tiles(arrays, windows, width)


def _write_csv(trace: xr.Dataset, windows: Iterable[Window], path: Path, _: int) -> None:
    """One row for each terminal that is present. With a CRS, lon and lat stand beside x and y."""
    crs, time = crs_of(trace), trace["time"].values
    # A spreadsheet would take these for formulas; the reader removes the apostrophe again.
    labels = pa.array(trace["terminal"].values, pa.string())
    labels = pc.replace_substring_regex(labels, r"^('*[-=+@]|[\t\r])", r"'\1")
    if time.dtype.kind == "M":
        whole = not (time.view(np.int64) % SECOND).any()
        time = np.datetime_as_string(time, "s" if whole else "ns", "UTC")
    names = ["time", "terminal", *map(str, trace.data_vars), *(("lon", "lat") if crs else ())]
    with path.open("wb") as stream:
        stream.write(",".join(names).encode() + b"\n")
        for window in windows:
            row, column = np.nonzero(~np.isnan(window.values[:2]).any(axis=0))
            values = list(window.values[:, row, column])
            if crs:
                values += transform(values[0], values[1], crs, LON_LAT)
            columns = [time[window.start + row], labels.take(window.terminals[column]), *values]
            options = pyarrow.csv.WriteOptions(include_header=False)
            pyarrow.csv.write_csv(pa.table(columns, names), stream, options)


def _write_ns2(trace: xr.Dataset, windows: Iterable[Window], path: Path, _: int) -> None:
    """Only `setdest` after the start, since ns-3 mishandles a timed `set X_`.

    ns-2 knows no absence: a node waits where it is first or last seen.
    """
    time = nanoseconds(trace)
    dated = trace["time"].dtype.kind == "M"
    seconds = (time - (time[0] if dated or time[0] < 0 else 0)) / SECOND
    first = np.full((2, trace.sizes["terminal"]), np.nan)
    last = first.copy()
    with tempfile.TemporaryFile("w+", dir=path.parent) as moves, path.open("w") as stream:
        for window in windows:
            for snapshot, place in enumerate(window.values[:2].swapaxes(0, 1), window.start):
                present = ~np.isnan(place).any(axis=0)
                nodes, place = window.terminals[present], place[:, present]
                new = np.isnan(last[0, nodes])
                first[:, nodes[new]] = place[:, new]
                metres = np.hypot(*(place - last[:, nodes]))
                last[:, nodes] = place
                if (moving := metres > 0).any():
                    leave = seconds[snapshot - 1].item()
                    speeds = metres[moving] / (seconds[snapshot] - leave)
                    moves.writelines(
                        f'$ns_ at {leave!r} "$node_({node}) setdest {x!r} {y!r} {speed!r}"\n'
                        for node, (x, y), speed in zip(
                            nodes[moving], place.T[moving].tolist(), speeds.tolist(), strict=True
                        )
                    )
        if dated:
            stream.write(f"# Time 0 is {trace['time'].values[0]} UTC.\n")
        for node, (x, y) in enumerate(np.nan_to_num(first).T.tolist()):
            # Tcl comments are not inert: a brace or a final backslash in one changes the script.
            label = re.sub(r"[^\w .:/@+-]", "?", trace["terminal"].values[node], flags=re.ASCII)
            stream.write(f"# Node {node} is terminal {label}\n")
            for axis, value in zip("XYZ", (x, y, 0.0), strict=True):
                stream.write(f"$node_({node}) set {axis}_ {value!r}\n")
        moves.seek(0)
        shutil.copyfileobj(moves, stream)


_WRITERS: dict[str, Callable[[xr.Dataset, Iterable[Window], Path, int], None]] = {
    "zarr": _write_zarr,
    "netcdf": _write_netcdf,
    "csv": _write_csv,
    "ns2": _write_ns2,
}
