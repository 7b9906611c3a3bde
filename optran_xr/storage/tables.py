"""`to_frame`: a result as a tidy table, whole or block by block."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr import time_chunks
from optran_xr.errors import InputError
from optran_xr.measures.metrics import metrics
from optran_xr.radio.scene import has_radio
from optran_xr.radio_settings import STATION_SETTINGS
from optran_xr.schema import RESULT, check_result, sweep_dims

_SHARES = ["share_terminal", "share_station", "share_fraction"]
_RATES = ["rate_p5", "rate_median", "rate_mean", "fairness"]
_SETTINGS = [setting.stored for setting in STATION_SETTINGS.values() if setting.quantity]
_MEASURES = [name for name, row in RESULT.items() if row.dims == ("solver", "time")]
_COLUMNS = {
    "terminals": ["assignment", "terminal_x", "terminal_y", "demand", *_SHARES, "sinr", "rate"],
    "stations": ["station_x", "station_y", "capacity", "load", "weight", *_SETTINGS],
    # Programs may read columns by position, so later ones come last.
    "snapshots": [*sorted(_MEASURES, key=lambda name: name == "objective"), *_RATES],
}
_AFTER_DEGREES = _SETTINGS[_SETTINGS.index("station_bandwidth") :]
TABLES = tuple(_COLUMNS)
# Missing text is NaN, since the plotting libraries stumble over pd.NA.
_TEXT = pd.StringDtype(na_value=np.nan)


def to_frame(result: xr.Dataset, table: str = "terminals") -> pd.DataFrame:
    """A result as one tidy table in memory, for pandas and hvplot.

    Parameters
    ----------
    result : Dataset
        From `assign`, `sweep` or `open_result`, or a selection of one.
    table : {"terminals", "stations", "snapshots"}
        What a row is, for each solver and time. "terminals" has a row for each terminal that is
        present and for each further share of it, with its station's label.

    Returns
    -------
    DataFrame
        The table that `export` writes. With a CRS, `lon` and `lat` stand beside `x` and `y`;
        with a radio, there are rates.

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.linear_motion(200, 4, snapshots=10))
    >>> list(ox.to_frame(result.isel(time=0)))
    ['time', 'solver', 'terminal', 'station', 'x', 'y']
    """
    check_result(result)
    if table not in TABLES:
        raise InputError(f"table must be one of {', '.join(TABLES)}, not {table!r}.")
    return pd.concat(frames(result, table), ignore_index=True)


def frames(result: xr.Dataset, table: str) -> Iterator[pd.DataFrame]:
    """The table in blocks of time, all with the same columns and types."""
    result = with_all_dims(result)
    leading = ["time", *sweep_dims(result), "solver"]
    stations = _nullable(result["station"].values)
    if has_radio(result) and table != "stations":
        result = result.assign(metrics(result)[["sinr", "rate", *_RATES]].data_vars)
    wanted = result[[name for name in _COLUMNS[table] if name in result]].reset_coords(drop=True)
    for block in time_chunks.blocks_in_time(wanted, time_chunks.time_spans(result)):
        if table == "terminals":
            frame = _terminals(block, leading, stations)
        else:
            frame = block.to_dataframe([*leading, "station"] if table == "stations" else leading)
            frame = frame.reset_index()
        texts = [name for name, column in frame.items() if column.dtype.kind == "O"]
        frame = frame.astype(dict.fromkeys(texts, _TEXT))
        frame = frame.rename(columns=lambda name: re.sub("^(terminal|station)_", "", name))
        crs = result.attrs.get("crs")
        frame = _with_degrees(frame, crs) if crs and "x" in frame else frame
        yield frame[sorted(frame, key=lambda name: f"station_{name}" in _AFTER_DEGREES)]


def with_all_dims(result: xr.Dataset) -> xr.Dataset:
    """With the dimensions solver and time, and at least one row along each."""
    for dim in ("solver", "time"):
        result = result if dim in result.dims else _with_dim(result, dim)
        if not result.sizes[dim]:
            raise InputError(f"result has nothing along {dim}. Select at least one.")
    return result


def _with_degrees(frame: pd.DataFrame, crs: str) -> pd.DataFrame:
    from pyproj import Transformer

    to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    degrees = np.array(to_degrees.transform(frame["x"].to_numpy(), frame["y"].to_numpy()))
    lon, lat = np.where(np.isfinite(degrees), degrees, np.nan)
    return frame.assign(lon=lon, lat=lat)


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
