"""Where a trace, its stations, capacities and demands are brought onto the same axes."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.schema import OPTIONS, RESULT, RESULT_DIMS, STATIONS, check_stations, check_trace
from optran_xr.solvers.snapshots import Labels

# Simulators' clocks add up steps, so their 0.3 s may be 0.30000000000000004.
_SAME_SECOND = 1e-12
_KINDS_OF_TIME = {"M": "dates", "m": "durations", **dict.fromkeys("fiu", "seconds")}


class Inputs(NamedTuple):
    """What all solvers are given. x, y and demand are NumPy or dask arrays over (time, terminal).

    The stations' arrays are over (station) or (time, station); capacity may be "equal" or a number.
    """

    x: Any
    y: Any
    demand: Any
    station_x: NDArray[Any]
    station_y: NDArray[Any]
    capacity: Any
    labels: Labels
    attrs: dict[Hashable, Any]
    tags: dict[Hashable, xr.Variable]  # the user's further coordinates of terminals and stations

    @property
    def terminals(self) -> tuple[Any, ...]:
        return self.x, self.y, self.demand

    def terminals_during(self, span: slice) -> tuple[Any, ...]:
        return tuple(None if array is None else array[span] for array in self.terminals)

    def stations_during(self, span: slice) -> tuple[Any, ...]:
        arrays = (self.station_x, self.station_y, self.capacity)
        return tuple(array[span] if np.ndim(array) == 2 else array for array in arrays)

    def during(self, span: slice) -> "Inputs":
        labels = self.labels._replace(time=self.labels.time[span])
        return Inputs._make(
            (
                *self.terminals_during(span),
                *self.stations_during(span),
                labels,
                self.attrs,
                self.tags,
            )
        )


def align(trace: xr.Dataset, stations: Any, capacity: Any, demand: Any) -> Inputs:
    """Check names, shapes and labels. The values are checked later, chunk by chunk."""
    check_trace(trace)
    stations = as_stations(stations)
    if stations.attrs.get("crs") != trace.attrs.get("crs"):
        from optran_xr.traces import align_stations

        stations = align_stations(stations, trace)
    indexes = {
        "time": _index(trace, "time", "trace"),
        "terminal": _index(trace, "terminal", "trace"),
        "station": _index(stations, "station", "stations"),
    }
    time = indexes["time"]
    if len(time) == 0:
        raise InputError("trace has no snapshots. Select a longer span of time.")
    if time.dtype.kind not in _KINDS_OF_TIME:
        raise InputError(
            f"trace: time must be dates or seconds, not labels such as {time[0]!r}. Convert it, "
            "for example with pandas.to_datetime."
        )
    if not time.is_monotonic_increasing:
        raise InputError("trace: time must increase. Pass trace.sortby('time').")

    x, y = (trace.variables[name].transpose("time", "terminal").data for name in "xy")
    sites = held(stations, time, "stations")
    station_x, station_y = (_time_first(sites.variables[name]) for name in "xy")
    if station_x.ndim != station_y.ndim:
        station_x, station_y = np.broadcast_arrays(station_x, station_y)
    if capacity is None:
        capacity = _time_first(sites.variables["capacity"]) if "capacity" in sites else "equal"
    else:
        capacity = _capacity(capacity, time, indexes["station"])
    if demand is None and "demand" in trace.variables:
        demand = trace["demand"]
    if demand is not None:
        demand = _demand(demand, time, indexes["terminal"])
    labels = Labels(**indexes)
    tags = _tags(stations, "station") | _tags(trace, "terminal")
    return Inputs(x, y, demand, station_x, station_y, capacity, labels, dict(trace.attrs), tags)


def as_stations(stations: Any) -> xr.Dataset:
    """Stations as a checked Dataset, from one, from a trace or from a (k, 2) array."""
    if isinstance(stations, np.ndarray | list | tuple):
        points = _numbers(stations, "stations")
        if points.ndim != 2 or points.shape[1] != 2:
            raise InputError(f"stations must have shape (k, 2), not {points.shape}.")
        stations = xr.Dataset({"x": ("station", points[:, 0]), "y": ("station", points[:, 1])})
    if isinstance(stations, xr.Dataset) and "station" not in stations.dims:
        stations = stations.rename(terminal="station") if "terminal" in stations.dims else stations
    check_stations(stations)
    if stations.sizes["station"] == 0:
        raise InputError("stations is empty. Give at least one station.")
    return stations


def latest_records(records: pd.Index, time: pd.Index, name: str) -> NDArray[np.intp]:
    """For each snapshot, the position in `records` of the latest one at or before it."""
    kinds = [_KINDS_OF_TIME.get(index.dtype.kind, "text") for index in (records, time)]
    if kinds[0] != kinds[1]:
        raise InputError(
            f"{name}: time is in {kinds[0]}, but the trace's is in {kinds[1]}. Convert one of them."
        )
    if len(records) == 0 or records.hasnans:
        raise InputError(f"{name}: time is empty or has missing values.")
    moments, known = time.to_numpy(), records.to_numpy()
    if time.dtype.kind == "f":
        moments = moments + np.abs(moments) * _SAME_SECOND
    order = np.argsort(known)
    latest = np.searchsorted(known[order], moments, side="right") - 1
    if latest[0] < 0:
        raise InputError(
            f"{name}: the first record is at {records.min()}, after the trace's first snapshot at "
            f"{time[0]}. Add an earlier record (NaN means off), or start the trace later."
        )
    return order[latest]


def _tags(dataset: xr.Dataset, dim: str) -> dict[Hashable, xr.Variable]:
    taken = {*RESULT, *RESULT_DIMS, *OPTIONS, *STATIONS}
    return {
        name: dataset.variables[name]
        for name in dataset.coords
        if name not in taken and dataset.variables[name].dims == (dim,)
    }


def _index(dataset: xr.Dataset | xr.DataArray, dim: str, name: str) -> pd.Index:
    if dim not in dataset.xindexes:
        return pd.RangeIndex(dataset.sizes[dim])
    index = dataset.xindexes[dim].to_pandas_index()
    if not index.is_unique:
        raise InputError(
            f"{name}: the {dim} {index[index.duplicated()][0]} occurs twice. "
            f"Give each {dim} its own label."
        )
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return index.tz_convert(None)
    return index


def held(table: Any, time: pd.Index, name: str) -> Any:
    """A Dataset or DataArray with one record for each snapshot."""
    if "time" not in table.dims:
        return table
    if "time" not in table.xindexes:
        if table.sizes["time"] != len(time):
            raise InputError(
                f"{name} has {table.sizes['time']} times without labels, but the trace has "
                f"{len(time)} snapshots. Give it a time coordinate."
            )
        return table
    records = _index(table, "time", name)
    return table if records.equals(time) else table.isel(time=latest_records(records, time, name))


def _time_first(variable: xr.Variable) -> NDArray[Any]:
    return (variable.transpose("time", ...) if variable.ndim == 2 else variable).to_numpy()


def _by_label(values: xr.DataArray, time: pd.Index, dim: str, labels: pd.Index, name: str) -> Any:
    """The data of `values` over (dim) or (time, dim), in the order of `labels`."""
    if stray := set(values.dims) - {"time", dim}:
        raise InputError(f"{name} must be over time, {dim} or both, not {stray.pop()!r}.")
    if dim in values.xindexes and not (own := _index(values, dim, name)).equals(labels):
        places = own.get_indexer(labels)
        if (places < 0).any():
            raise InputError(f"{name} has no value for the {dim} {labels[places.argmin()]!r}.")
        values = values.isel({dim: places})
    if values.sizes.get(dim, len(labels)) != len(labels):
        raise InputError(f"{name} has {values.sizes[dim]} values for {len(labels)} {dim}s.")
    variable = held(values, time, name).variable
    sizes = {"time": len(time)} if "time" in variable.dims else {}
    return variable.set_dims(sizes | {dim: len(labels)}).data


def _numbers(values: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        return array if array.dtype.kind in "fiu" else array.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {values!r:.60}.") from None


def _labelled(values: Any, dim: str) -> Any:
    """A dict or a Series with text labels as a DataArray; anything else as it is."""
    if isinstance(values, dict):
        return xr.DataArray(list(values.values()), {dim: list(values)}, dim)
    if isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex):
        return xr.DataArray(values.to_numpy(), {dim: values.index.to_numpy()}, dim)
    return values


def _fitting(values: Any, time: pd.Index, dim: str, labels: pd.Index, name: str) -> Any:
    values = _labelled(values, dim)
    if isinstance(values, xr.DataArray):
        values = _by_label(values, time, dim, labels, name)
    array = values if hasattr(values, "dask") else _numbers(values, name)
    if array.shape not in [(), (len(labels),), (len(time), len(labels))]:
        raise InputError(
            f"{name} must be a number, one per {dim} ({len(labels)},) or one per snapshot and "
            f"{dim} {len(time), len(labels)}, but its shape is {array.shape}."
        )
    return array


def _capacity(capacity: Any, time: pd.Index, stations: pd.Index) -> Any:
    if isinstance(capacity, str | bool | int | float):
        return capacity
    return np.asarray(_fitting(capacity, time, "station", stations, "capacity"))[()]


def _demand(demand: Any, time: pd.Index, terminals: pd.Index) -> Any:
    array = _fitting(demand, time, "terminal", terminals, "demand")
    if array.ndim == 2:
        return array
    return np.broadcast_to(np.asarray(array, np.float64), (len(time), len(terminals)))
