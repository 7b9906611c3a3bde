"""`export`: a result as netCDF, or as a table in CSV, GeoParquet or GeoJSON."""

import json
import os
from collections.abc import Iterator
from itertools import chain
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr import time_chunks
from optran_xr.atomic_writes import local_path, written_whole
from optran_xr.errors import InputError
from optran_xr.measures.metrics import Traffic
from optran_xr.results import Need, for_storage, read_result
from optran_xr.schema import check_result, sweep_dims
from optran_xr.storage.store import chunk_length
from optran_xr.storage.tables import TABLES, frames

# What each kind of file can hold.
_TABLES_OF = {
    ".nc": (),
    ".csv": TABLES,
    ".parquet": TABLES,
    ".geoparquet": TABLES,
    ".geojson": ("terminals", "stations", "cells"),
}
# One form for every block, where pandas would leave out a time of midnight.
_ISO = "%Y-%m-%dT%H:%M:%S.%f"
# A spreadsheet runs a cell that starts like a formula. Signed numbers are harmless.
_FORMULA = r"^(?![+-]?\d+(?:\.\d*)?$)(?=[=+\-@\t\r])"


def export(
    result: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    overwrite: bool = False,
    traffic: Traffic = None,
) -> None:
    """Write a result for other programs, block by block.

    Parameters
    ----------
    result : Dataset
        From `assign`, `sweep` or `open_result`, or a selection of one.
    path : path
        Ending in ``.nc`` for the whole result, or in ``.csv``, ``.parquet`` or ``.geojson`` for a
        table. With a CRS a table has `lon` and `lat`, and parquet is GeoParquet. GeoJSON needs one.
    table : {"terminals", "stations", "snapshots", "cell_summary", "cells"}, optional
        What a row is, as for `to_frame`; "terminals" by default. "cells", for GeoJSON, are the
        polygons of `geometry.snapshot_cells`.
    overwrite : bool
        Replace a file that exists.
    traffic : optional
        As for `metrics`. It adds throughput, utilisation or the share satisfied to a table.

    Examples
    --------
    >>> import optran_xr as ox, pandas as pd
    >>> result = ox.assign(*ox.scenarios.linear_motion(50, 4, snapshots=3))
    >>> ox.export(result, "loads.csv", table="stations")
    >>> list(pd.read_csv("loads.csv"))
    ['time', 'solver', 'station', 'x', 'y', 'capacity', 'load', 'weight']
    """
    check_result(result)
    target, crs = local_path(path), result.attrs.get("crs")
    suffix = target.suffix.lower()
    if suffix not in _TABLES_OF:
        raise InputError(f"path must end in one of {', '.join(_TABLES_OF)}, not {target.name!r}.")
    if table is not None and suffix == ".nc":
        raise InputError("table applies to the other formats. A netCDF file holds everything.")
    if traffic is not None and (suffix == ".nc" or table == "cells"):
        raise InputError("traffic adds columns to a table, and not to netCDF or to polygons.")
    if table not in (None, *_TABLES_OF[suffix]):
        raise InputError(
            f"table must be one of {', '.join(_TABLES_OF[suffix])} for {suffix}, not {table!r}."
            + " Cells go into a .geojson file." * (table == "cells")
        )
    if suffix.startswith(".geo") and not crs:
        raise InputError(
            f"The result has no CRS, so {target.name} could not be put on a map. Write .csv or "
            ".parquet, or open the trace with crs=."
        )
    if target.is_dir() or (target.exists() and not overwrite):
        raise InputError(f"{target} exists. Choose another path, or ask to overwrite the file.")
    rows = frames(result, table or TABLES[0], traffic)
    with written_whole(target) as draft:
        if suffix == ".nc":
            _write_netcdf(for_storage(result), draft)
        elif suffix == ".csv":
            _write_csv(rows, draft)
        elif suffix == ".geojson":
            _write_geojson(_cells(result) if table == "cells" else _points(rows), draft)
        else:
            _write_parquet(rows, draft, crs)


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


def _netcdf_attr(value: object) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, str | int | float | np.number):
        return value
    return json.dumps(value.tolist() if isinstance(value, np.ndarray) else value, default=str)


def _write_csv(blocks: Iterator[pd.DataFrame], file: Path) -> None:
    with file.open("w", encoding="utf-8", newline="") as stream:
        for number, frame in enumerate(blocks):
            for name, column in frame.items():
                if column.dtype.kind == "O":
                    frame[name] = column.astype(object).str.replace(_FORMULA, "'", regex=True)
            frame.to_csv(stream, header=number == 0, index=False, date_format=_ISO)


def _write_parquet(blocks: Iterator[pd.DataFrame], file: Path, crs: str | None) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    first = next(blocks)
    schema = pa.Schema.from_pandas(first, preserve_index=False)
    blocks = chain([first], blocks)
    if crs and "x" in first:
        schema = schema.append(pa.field("geometry", pa.binary()))
        schema = schema.with_metadata(schema.metadata | {b"geo": _geoparquet_metadata(crs)})
        blocks = map(_with_geometry, blocks)
    with pq.ParquetWriter(file, schema) as writer:
        for frame in blocks:
            writer.write_table(pa.Table.from_pandas(frame, schema, preserve_index=False))


def _geoparquet_metadata(crs: str) -> str:
    from pyproj import CRS

    column = {"encoding": "WKB", "geometry_types": ["Point"], "crs": CRS(crs).to_json_dict()}
    return json.dumps(
        {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
    )


def _with_geometry(frame: pd.DataFrame) -> pd.DataFrame:
    import shapely

    points = frame[["x", "y"]].to_numpy()
    binary = shapely.to_wkb(shapely.points(points))
    binary[np.isnan(points).any(axis=1)] = None
    return frame.assign(geometry=binary)


def _write_geojson(features: Iterator[str], file: Path) -> None:
    with file.open("w", encoding="utf-8") as stream:
        stream.write('{"type":"FeatureCollection","features":[')
        for number, feature in enumerate(features):
            stream.write("," * (number > 0) + "\n" + feature)
        stream.write("\n]}\n")


def _points(blocks: Iterator[pd.DataFrame]) -> Iterator[str]:
    for frame in blocks:
        degrees = frame[["lon", "lat"]].to_numpy().tolist()
        for (lon, lat), properties in zip(degrees, _records(frame), strict=True):
            point = "null" if isnan(lon) else f'{{"type":"Point","coordinates":[{lon},{lat}]}}'
            yield f'{{"type":"Feature","geometry":{point},"properties":{properties}}}'


def _cells(result: xr.Dataset) -> Iterator[str]:
    from optran_xr.geometry import snapshot_geojson

    result = read_result(result, Need.USUAL & ~Need.ORDER)
    leading = ["time", *sweep_dims(result), "solver"]
    for block in time_chunks.blocks_in_time(result, time_chunks.time_spans(result)):
        labels = pd.MultiIndex.from_product(
            [block.get_index(dim) for dim in leading], names=leading
        )
        places = np.ndindex(*(block.sizes[dim] for dim in leading))
        for place, record in zip(places, _records(labels.to_frame(index=False)), strict=True):
            snapshot = block.isel(dict(zip(leading, place, strict=True)))
            if "domain" in result.attrs or snapshot["terminal_x"].notnull().any():
                for feature in snapshot_geojson(snapshot)["features"]:
                    feature["properties"] = json.loads(record) | feature["properties"]
                    yield json.dumps(feature, separators=(",", ":"))


def _records(frame: pd.DataFrame) -> list[str]:
    """Each row as strict JSON, in which NaN and infinity are null."""
    if frame["time"].dtype.kind == "M":
        frame = frame.assign(time=frame["time"].dt.strftime(f"{_ISO}Z"))
    elif frame["time"].dtype.kind == "m":
        frame = frame.assign(time=frame["time"].dt.total_seconds())
    text = frame.to_json(orient="records", lines=True, double_precision=15)
    return text.split("\n")[: len(frame)]
