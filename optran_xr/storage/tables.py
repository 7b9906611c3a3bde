"""`to_frame`: a result as a tidy table, whole or block by block."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.extensions import ExtensionArray

from optran_xr import time_chunks
from optran_xr.errors import InputError
from optran_xr.measures.cells import cell_summary
from optran_xr.measures.metrics import Traffic, metrics
from optran_xr.radio.scene import has_radio
from optran_xr.radio_settings import STATION_SETTINGS
from optran_xr.results import Need, read_result
from optran_xr.schema import CASE_TIME, RESULT, sweep_dims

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
_OF_TRAFFIC = {"terminals": "throughput", "stations": "utilisation", "snapshots": "satisfied"}
_AFTER_DEGREES = [
    *(name.removeprefix("station_") for name in _SETTINGS[_SETTINGS.index("station_bandwidth") :]),
    *_OF_TRAFFIC.values(),
]
TABLES = (*_COLUMNS, "cell_summary")
# Missing text is NaN, since the plotting libraries stumble over pd.NA.
_TEXT = pd.StringDtype(na_value=np.nan)


def to_frame(
    result: xr.Dataset, table: str = "terminals", *, traffic: Traffic = None
) -> pd.DataFrame:
    """A result as one tidy table in memory, for pandas and hvplot.

    Parameters
    ----------
    result : Dataset
        From `assign`, `sweep` or `open_result`, or a selection of one.
    table : {"terminals", "stations", "snapshots", "cell_summary"}
        What a row is, for each solver and time. "terminals" has a row for each terminal that is
        present and for each further share of it, with its station's label.

        "cell_summary" has one row for each solver and station, for all the time. It gives the
        mean and the greatest `load`, `handovers_in` and `handovers_out`; with a radio the cell's
        mean `throughput` in bit/s; and with traffic its mean and greatest `utilisation`.
    traffic : optional
        As for `metrics`. It adds `throughput`, `utilisation` or `satisfied` to the table.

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
    if table not in TABLES:
        raise InputError(f"table must be one of {', '.join(TABLES)}, not {table!r}.")
    return pd.concat(frames(result, table, traffic), ignore_index=True)


def frames(result: xr.Dataset, table: str, traffic: Traffic = None) -> Iterator[pd.DataFrame]:
    """The table in blocks of time, all with the same columns and types."""
    if table == "cell_summary":
        yield _with_plain_text(cell_summary(result, traffic))
        return
    needs = Need.RADIO | (Need.STATIONS if table == "terminals" else Need.NOTHING)
    result = read_result(result, needs | Need.ORDER if CASE_TIME in result else needs)
    leading = ["time", *sweep_dims(result), "solver"]
    stations = _nullable(result["station"].values)
    has_traffic = traffic is not None or "traffic" in result.variables
    if has_traffic or (has_radio(result) and table != "stations"):
        measured = metrics(result, traffic=traffic)
        result = result.assign(measured.drop_vars(["distance", "time_of_stay"]).data_vars)
    columns = [*_COLUMNS[table], _OF_TRAFFIC[table], CASE_TIME]
    wanted = result[[name for name in columns if name in result]].reset_coords(drop=True)
    short = _short_names([*wanted.data_vars], leading)
    for block in time_chunks.blocks_in_time(wanted, time_chunks.time_spans(result)):
        if table == "terminals":
            frame = _terminals(block, leading, stations)
        else:
            frame = block.to_dataframe([*leading, "station"] if table == "stations" else leading)
            frame = frame.reset_index()
        if CASE_TIME in frame:
            frame["time"] = frame.pop(CASE_TIME)
            frame = frame.dropna(subset="time")
        frame = _with_plain_text(frame).rename(columns=short)
        crs = result.attrs.get("crs")
        frame = _with_degrees(frame, crs) if crs and "x" in frame else frame
        frame = frame[sorted(frame, key=lambda name: name in _AFTER_DEGREES)]
        # Both names of this swept dimension have been released.
        yield frame.assign(station_count=frame["count"]) if "station_count" in leading else frame


def _with_plain_text(frame: pd.DataFrame) -> pd.DataFrame:
    texts = [name for name, column in frame.items() if column.dtype.kind == "O"]
    return frame.astype(dict.fromkeys(texts, _TEXT))


def _short_names(variables: list[Hashable], dims: list[str]) -> dict[Hashable, str]:
    """The columns' names. A dimension that the user added gives way to a column of ours."""
    short = {
        name: str(name).removeprefix("terminal_").removeprefix("station_") for name in variables
    }
    ours = {*short.values(), "fraction", "lon", "lat"}
    return (
        short | {dim: f"user_{dim}" for dim in ours.intersection(dims)} | {"station_count": "count"}
    )


def _with_degrees(frame: pd.DataFrame, crs: str) -> pd.DataFrame:
    from pyproj import Transformer

    to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    degrees = np.array(to_degrees.transform(frame["x"].to_numpy(), frame["y"].to_numpy()))
    lon, lat = np.where(np.isfinite(degrees), degrees, np.nan)
    return frame.assign(lon=lon, lat=lat)


def _nullable(labels: np.ndarray) -> ExtensionArray:
    return pd.array(labels, dtype="Int64" if labels.dtype.kind in "iu" else "string")


def _terminals(block: xr.Dataset, leading: list[str], stations: ExtensionArray) -> pd.DataFrame:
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
