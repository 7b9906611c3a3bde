"""`export`: a result as netCDF, or as a tidy table in CSV or parquet."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr import time_chunks
from optran_xr.atomic_writes import local_path, written_whole
from optran_xr.errors import InputError
from optran_xr.schema import RESULT, check_result, sweep_dims
from optran_xr.storage.store import chunk_length

TABLES = ("terminals", "stations", "snapshots")

# One form for every block, where pandas would leave out a time of midnight.
_ISO = "%Y-%m-%dT%H:%M:%S.%f"
_SHARES = ["share_terminal", "share_station", "share_fraction"]
_COLUMNS = {
    "terminals": ["assignment", "terminal_x", "terminal_y", "demand", *_SHARES],
    "stations": ["station_x", "station_y", "capacity", "load", "weight"],
    "snapshots": [name for name, row in RESULT.items() if row.dims == ("solver", "time")],
}
# A spreadsheet runs a cell that starts like a formula. Signed numbers are harmless.
_FORMULA = r"^(?![+-]?\d+(?:\.\d*)?$)(?=[=+\-@\t\r])"


def export(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write a result for other programs, block by block.

    Parameters
    ----------
    result : Dataset
        From `assign`, `sweep` or `open_result`.
    path : path
        Ending in ``.nc`` for the whole result, or in ``.csv`` or ``.parquet`` for a table.
    table : {"terminals", "stations", "snapshots"}, optional
        What a row is, for each solver and time. "terminals", the default, has a row for each
        terminal that is present and for each further share of it, with its station's label.
    overwrite : bool
        Replace a file that exists.
    """
    check_result(result)
    target = local_path(path)
    suffix = target.suffix.lower()
    if suffix not in (".nc", ".csv", ".parquet"):
        raise InputError(f"path must end in .nc, .csv or .parquet, not {target.name!r}.")
    if table is not None and suffix == ".nc":
        raise InputError("table applies to .csv and .parquet. A netCDF file holds everything.")
    if table not in (None, *TABLES):
        raise InputError(f"table must be one of {', '.join(TABLES)}, not {table!r}.")
    if target.is_dir() or (target.exists() and not overwrite):
        raise InputError(f"{target} exists. Choose another path, or ask to overwrite the file.")
    with written_whole(target) as draft:
        if suffix == ".nc":
            _write_netcdf(result, draft)
        else:
            write = _write_csv if suffix == ".csv" else _write_parquet
            write(_frames(result, table or TABLES[0]), draft)


def _write_netcdf(result: xr.Dataset, file: Path) -> None:
    # xarray has to see strings to choose their type.
    portable = result.drop_encoding().assign(status=result["status"].compute())
    portable.attrs = {
        name: _netcdf_attr(value) for name, value in result.attrs.items() if value is not None
    }
    length = chunk_length(result)
    encoding = {
        name: {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": _tile(each, length)}
        for name, each in portable.variables.items()
        if each.ndim and each.size and each.dtype.kind in "fiu"
    }
    portable.to_netcdf(file, engine="h5netcdf", encoding=encoding)


def _tile(variable: xr.Variable, length: int) -> tuple[int, ...]:
    """Chunks that no two blocks of the result share, so that none is compressed twice."""
    whole = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()} | {"time": length}
    return tuple(min(whole.get(dim, size), size) for dim, size in variable.sizes.items())


def _netcdf_attr(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, str | int | float | np.number):
        return value
    return json.dumps(value.tolist() if isinstance(value, np.ndarray) else value, default=str)


def _write_csv(frames: Iterator[pd.DataFrame], file: Path) -> None:
    with file.open("w", encoding="utf-8", newline="") as stream:
        for number, frame in enumerate(frames):
            for name in frame.columns.intersection(["terminal", "station"]):
                if frame[name].dtype.kind == "O":
                    frame[name] = frame[name].astype(object).str.replace(_FORMULA, "'", regex=True)
            frame.to_csv(stream, header=number == 0, index=False, date_format=_ISO)


def _write_parquet(frames: Iterator[pd.DataFrame], file: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    first = pa.Table.from_pandas(next(frames), preserve_index=False)
    with pq.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for frame in frames:
            writer.write_table(pa.Table.from_pandas(frame, first.schema, preserve_index=False))


def _frames(result: xr.Dataset, table: str) -> Iterator[pd.DataFrame]:
    for dim in ("solver", "time"):
        result = result if dim in result.dims else _with_dim(result, dim)
    leading = ["time", *sweep_dims(result), "solver"]
    stations = _nullable(result["station"].values)
    wanted = result[[name for name in _COLUMNS[table] if name in result]].reset_coords(drop=True)
    for block in time_chunks.blocks_in_time(wanted, time_chunks.time_spans(result)):
        if table == "terminals":
            frame = _terminals(block, leading, stations)
        else:
            frame = block.to_dataframe([*leading, "station"] if table == "stations" else leading)
            frame = frame.reset_index()
        texts = [name for name, column in frame.items() if column.dtype.kind == "O"]
        frame = frame.astype(dict.fromkeys(texts, "string"))
        yield frame.rename(columns=lambda name: name[-1] if name[-2:] in ("_x", "_y") else name)


def _with_dim(result: xr.Dataset, dim: str) -> xr.Dataset:
    """Undo the selection of a single solver or time."""
    over = [name for name, row in RESULT.items() if name in result and dim in row.dims]
    return result.drop_vars([*over, dim], errors="ignore").merge(result[over].expand_dims(dim))


def _nullable(labels: Any) -> Any:
    return pd.array(labels, dtype="Int64" if labels.dtype.kind in "iu" else "string")


def _terminals(block: xr.Dataset, leading: list[str], stations: Any) -> pd.DataFrame:
    frame = block.drop_vars(_SHARES, errors="ignore").to_dataframe([*leading, "terminal"])
    rows = np.flatnonzero(frame["assignment"].to_numpy() != -1)
    station = frame["assignment"].to_numpy()[rows]
    fraction = None
    if _SHARES[0] in block:
        shared, at, part = (block[name].transpose(*leading, "share").values for name in _SHARES)
        used = shared >= 0
        answer = np.nonzero(used.reshape(-1, used.shape[-1]))[0]
        shared_rows = answer * block.sizes["terminal"] + shared[used]
        whole = ~np.isin(rows, shared_rows)
        rows = np.concatenate([rows[whole], shared_rows])
        order = np.argsort(rows, kind="stable")
        rows, station = rows[order], np.concatenate([station[whole], at[used]])[order]
        fraction = np.concatenate([np.ones(whole.sum()), part[used]])[order]
    frame = frame.iloc[rows].drop(columns="assignment").reset_index()
    frame.insert(
        len(leading) + 1, "station", stations.take(np.maximum(station, -1), allow_fill=True)
    )
    return frame if fraction is None else frame.assign(fraction=fraction)
