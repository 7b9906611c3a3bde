"""Convert a step's arguments to the controller's order, coordinates and clock."""

from collections.abc import Callable, Mapping, Sized
from datetime import UTC, datetime, timedelta
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.labelled.given import as_dataset, in_order, points_of
from optran_xr.solvers.checking import Labels
from optran_xr.traces.gate import align_stations, frame_of, times_of

Time = float | np.datetime64
_OF_LINKS = ("cost", "rx_power", "peak_rate")


def relabeller(ids: object, names: list[Any]) -> Callable[[Any], Any]:
    """A function that labels a table's columns by terminal, if `ids` is a column of that table."""

    def relabelled(values: object) -> object:
        if isinstance(ids, pd.Series) and isinstance(values, pd.Series | pd.DataFrame):
            if values.index.equals(ids.index):
                return values.set_axis(pd.Index(names, name="terminal"))
        elif isinstance(ids, xr.DataArray) and isinstance(values, xr.DataArray | xr.Dataset):
            (dim,) = ids.dims
            if dim in values.dims and values.get_index(dim).equals(ids.get_index(dim)):
                return values.assign_coords({dim: pd.Index(names)})
        return values

    return relabelled


def matched(
    arguments: Mapping[str, object], by_id: Callable[[Any], Any], labels: Labels
) -> dict[str, Any]:
    """Those of a step's optional arguments that were given, in the order of ids and stations."""
    each = {"terminal": labels.terminal}
    pair = each | {"station": labels.station}
    return {
        name: in_order(by_id(values), name, **(pair if name in _OF_LINKS else each))
        for name, values in arguments.items()
        if values is not None
    }


def points_in_metres(
    values: object, name: str, dim: str, labels: Sized, stations: xr.Dataset
) -> Floats:
    """(x, y) rows in the stations' plane. Rows with no unit or CRS are taken to have theirs."""
    points, frame = points_of(values, name, dim, labels)
    if len(points) != len(labels):
        raise InputError(
            f"{name} has shape {points.shape}, but needs one (x, y) row for each of the "
            f"{len(labels)} {'ids' if dim == 'terminal' else 'stations'}."
        )
    if not len(points) or (frame is None and frame_of(stations).is_true):
        return points
    moved = align_stations(as_dataset(points, frame, "station"), stations, name)
    return np.column_stack([moved["x"], moved["y"]])


def as_time(time: object) -> Time:
    """A step's time as a number of seconds, or as a date and time in UTC."""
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
