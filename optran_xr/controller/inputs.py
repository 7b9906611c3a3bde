"""What a controller is given, in its own order and units: by label, in metres and seconds."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.labels import aligned, aligned_points
from optran_xr.solvers.checking import as_floats
from optran_xr.solvers.cost_tables import is_sparse
from optran_xr.traces.gate import LON_LAT, align_stations, frame_of, times_of, valid
from optran_xr.traces.units import converted

Time = float | np.datetime64
_DEGREES = (("lon", "lat"), ("lng", "lat"), ("longitude", "latitude"))
_QUANTITIES = {"height": "length", "rx_power": "power"}
_RATES = {"bit/s": 1.0, "kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9}
_RATES |= {"bps": 1.0, "kbps": 1e3, "Mbps": 1e6, "Gbps": 1e9}


def is_plain(values: Any) -> bool:
    """Whether there are neither labels nor units to look at."""
    return values is None or isinstance(values, np.ndarray | np.generic | list | tuple | Real | str)


def in_order(values: Any, name: str, **axes: Any) -> Any:
    """`values` in the order of each axis's labels, and in our units."""
    if is_plain(values) or is_sparse(values):
        return values
    units = None
    if isinstance(values, xr.DataArray):
        values, units = values.copy(data=valid(values.variable).data), values.attrs.get("units")
    array = np.asarray(aligned(values, name, **axes))
    if name == "peak_rate" and units:
        if units not in _RATES:
            raise InputError(f"peak_rate is in {units!r}. Convert it to bit/s, and say so.")
        return array * _RATES[units]
    return converted(array, units, _QUANTITIES[name], name) if name in _QUANTITIES else array


def relabeller(ids: Any, names: list[Any]) -> Callable[[Any], Any]:
    """If `ids` is a column of a table, the table's other columns go with it row by row."""

    def relabelled(values: Any) -> Any:
        if isinstance(ids, pd.Series) and isinstance(values, pd.Series | pd.DataFrame):
            if values.index.equals(ids.index):
                return values.set_axis(pd.Index(names, name="terminal"))
        elif isinstance(ids, xr.DataArray) and isinstance(values, xr.DataArray | xr.Dataset):
            (dim,) = ids.dims
            if dim in values.dims and values.get_index(dim).equals(ids.get_index(dim)):
                return values.assign_coords({dim: pd.Index(names)})
        return values

    return relabelled


def points_in_metres(values: Any, name: str, dim: str, labels: Any, stations: xr.Dataset) -> Floats:
    """(x, y) rows on the stations' plane. Without a unit or a CRS, they have the stations'."""
    frame = None
    if isinstance(values, pd.DataFrame) and not {"x", "y"} <= set(values.columns):
        columns = {str(column).lower(): column for column in values.columns}
        for pair in _DEGREES:
            if frame is None and columns.keys() >= set(pair):
                values, frame = values[[columns[each] for each in pair]], (LON_LAT, (None, None))
    elif isinstance(values, xr.Dataset) and {"x", "y"} <= values.variables.keys():
        values = values.assign({axis: valid(values.variables[axis]) for axis in "xy"})
        frame = frame_of(values)
    elif isinstance(values, xr.DataArray):
        scalars = {key: each for key, each in values.coords.variables.items() if not each.ndim}
        frame = frame_of(xr.Dataset(scalars | dict.fromkeys("xy", values.variable)))
        values = values.copy(data=valid(values.variable).data)
    points = as_floats(
        values if is_plain(values) else aligned_points(values, name, dim, labels), name
    )
    if points.size == len(labels) == 0:
        return points.reshape(0, 2)
    if points.shape != (len(labels), 2):
        each = "ids" if dim == "terminal" else "stations"
        raise InputError(
            f"{name} has shape {points.shape}, but needs one (x, y) row for each of the "
            f"{len(labels)} {each}."
        )
    if frame is None and frame_of(stations).is_true:
        return points
    crs, units = frame or (None, (None, None))
    given = xr.Dataset(
        {
            axis: ("station", column, {"units": unit} if unit else {})
            for axis, column, unit in zip("xy", points.T, units, strict=True)
        },
        attrs={} if crs is None else {"crs": crs},
    )
    moved = align_stations(given, stations, name)
    return np.column_stack([moved["x"], moved["y"]])


def as_time(time: Any) -> Time:
    """Seconds, or a date in UTC."""
    if isinstance(time, xr.DataArray) and not time.ndim:
        is_number = time.dtype.kind in "fiu"
        time = (times_of(time.variable, "time") if is_number else time).to_numpy()[()]
    if isinstance(time, timedelta | np.timedelta64):
        time = pd.Timedelta(time).total_seconds()
    if isinstance(time, datetime) and time.tzinfo is not None:
        time = time.astimezone(UTC).replace(tzinfo=None)
    if isinstance(time, datetime | np.datetime64) and time == time:
        return np.datetime64(time).astype("datetime64[us]")
    if isinstance(time, Real) and isfinite(time):
        return float(time)
    raise InputError(f"time must be a number of seconds or a date and time, not {time!r:.60}.")
