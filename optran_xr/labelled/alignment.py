"""Where a trace, its stations, capacities, demands and costs are brought onto the same axes."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from optran_xr import labels
from optran_xr.arrays import Flags
from optran_xr.errors import InputError
from optran_xr.labelled.given import as_stations, check_radio, in_order
from optran_xr.labels import held
from optran_xr.methods import Method
from optran_xr.radio.axes import with_positions
from optran_xr.results import tags_of_scene, users_attributes
from optran_xr.schema import RESULT, RESULT_DIMS, check_trace
from optran_xr.solvers.capacity import Peak
from optran_xr.solvers.checking import Labels, as_floats
from optran_xr.solvers.cost_tables import as_dense, checked_sparse, is_sparse
from optran_xr.solvers.preparing import prepare
from optran_xr.solvers.problem import Problem
from optran_xr.traces.gate import align_stations, in_metres

_MOST_SPARSE_CELLS = 200_000_000


class Inputs(NamedTuple):
    """What all methods are given. x, y and demand are NumPy or dask arrays over (time, terminal).

    The stations' arrays are over (station) or (time, station); capacity may be a rule, a number
    or None.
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
    links: Mapping[str, xr.Variable]  # `cost` and the radio's variables, with time first
    trace_time: pd.Index  # as the trace has it, zone and all, to match other inputs with
    recorded: Any = None  # the trace's `serving`, as indices of these stations

    @property
    def timed(self) -> dict[str, Any]:
        """The arrays that are large, may be lazy, and are cut into chunks of time."""
        arrays = {"x": self.x, "y": self.y, "demand": self.demand, "recorded": self.recorded}
        arrays |= {name: each.data for name, each in self.links.items() if "time" in each.dims}
        return {name: array for name, array in arrays.items() if array is not None}

    def with_timed(self, arrays: Mapping[str, Any]) -> "Inputs":
        links = {
            name: xr.Variable(each.dims, arrays[name], each.attrs) if name in arrays else each
            for name, each in self.links.items()
        }
        demand, recorded = arrays.get("demand"), arrays.get("recorded")
        return self._replace(
            x=arrays["x"], y=arrays["y"], demand=demand, recorded=recorded, links=links
        )

    def during(self, span: slice) -> "Inputs":
        return self.with_timed({name: array[span] for name, array in self.timed.items()})._replace(
            station_x=during(self.station_x, span),
            station_y=during(self.station_y, span),
            capacity=during(self.capacity, span),
            labels=self.labels._replace(time=self.labels.time[span]),
            trace_time=self.trace_time[span],
        )

    def problem_for(self, method: Method, capacity: Any) -> Problem:
        """What a method has to solve under this capacity. Lazy arrays are read now."""
        links = {name: each.data for name, each in self.links.items()}
        places = (self.x, self.y, self.station_x, self.station_y)
        radio = self.attrs.get("radio")
        problem = prepare(
            *places, capacity, self.demand, method, self.labels, links=links, radio=radio
        )
        if self.recorded is None:
            return problem
        return replace(problem, recorded=np.asarray(self.recorded))

    def aligned_capacity(self, capacity: Any) -> Any:
        if isinstance(capacity, str | bool | int | float | Peak):
            return capacity
        array = in_order(capacity, "capacity", self.trace_time, station=self.labels.station)
        return _numbers(array, "capacity")[()]


def during(values: Any, span: slice) -> Any:
    """Part of something over (time, station); anything else as it is."""
    return values[span] if np.ndim(values) == 2 else values


def align(
    trace: xr.Dataset,
    stations: object,
    capacity: Any,
    demand: Any,
    cost: Any = None,
    radio: Any = None,
) -> Inputs:
    """Check names, shapes and labels. The values are checked later, chunk by chunk."""
    if radio is not None:
        check_radio(radio)
        if radio.source == "rsrp":
            trace, stations = with_positions(trace, stations)
    check_trace(trace)
    given = trace, as_stations(stations)  # a map without units shares those of the trace as given
    stations = align_stations(given[1], trace)
    trace = in_metres(trace)
    time = _time_of(trace)
    names = Labels(
        labels.in_utc(time),
        labels.index_of(trace, "terminal", "trace"),
        labels.index_of(stations, "station", "stations"),
    )
    x, y = (trace.variables[name].transpose("time", "terminal").data for name in "xy")
    sites = held(stations, time, "stations")
    station_x, station_y = (_time_first(sites.variables[name]) for name in "xy")
    if station_x.ndim != station_y.ndim:
        station_x, station_y = np.broadcast_arrays(station_x, station_y)
    if demand is None and "demand" in trace.variables:
        demand = trace["demand"]
    if demand is not None:
        demand = _demand(demand, time, names.terminal)
    attrs = users_attributes(trace)
    if "station_columns" in stations.attrs:
        attrs["station_columns"] = stations.attrs["station_columns"]
    links: dict[str, xr.Variable] = {}
    if cost is not None:
        links["cost"], x, y = _cost(cost, time, names, x, y, np.isnan(station_x + station_y))
    if radio is not None:
        described = radio.variables(*given)
        attrs["radio"] = described.attrs["radio"]
        links |= {
            str(name): each for name, each in described.variables.items() if name not in RESULT_DIMS
        }
    links = {name: each if "time" in each.dims else each.compute() for name, each in links.items()}
    tags = tags_of_scene(trace, stations)
    own = _time_first(sites.variables["capacity"]) if "capacity" in sites else None
    inputs = Inputs(x, y, demand, station_x, station_y, own, names, attrs, tags, links, time)
    inputs = inputs._replace(recorded=_recorded(trace, names.station))
    return (
        inputs if capacity is None else inputs._replace(capacity=inputs.aligned_capacity(capacity))
    )


def _time_of(trace: xr.Dataset) -> pd.Index:
    time = labels.index_of(trace, "time", "trace")
    if len(time) == 0:
        raise InputError("trace has no snapshots. Select a longer span of time.")
    if not labels.is_time(time):
        raise InputError(
            f"trace: time must be dates or seconds, not labels such as {time[0]!r}. Convert it, "
            "for example with pandas.to_datetime."
        )
    if not time.is_monotonic_increasing:
        raise InputError("trace: time must increase. Pass trace.sortby('time').")
    return time


def _recorded(trace: xr.Dataset, stations: pd.Index) -> Any:
    """The trace's `serving` as indices of these stations, with -1 where it names none of them."""
    serving = trace.variables.get("serving")
    if (
        serving is None
        or {*serving.dims} != {"time", "terminal"}
        or serving.dtype.kind not in "fiu"
    ):
        return None
    own = list(map(str, trace.indexes.get("station", stations)))
    # A selection of the trace's stations leaves the indices as they were, for those of the log.
    logged = json.loads(serving.attrs.get("stations", "[]"))
    place = {str(label): index for index, label in enumerate(stations)}
    counted = logged if set(own) <= set(logged) else own
    lookup = np.array([*(place.get(label, -1) for label in counted), -1], np.int32)

    def renumbered(index: NDArray[Any]) -> NDArray[np.int32]:
        return lookup[np.where((index >= 0) & (index < len(counted)), index, -1).astype(np.intp)]

    indices = serving.transpose("time", "terminal")
    return xr.apply_ufunc(renumbered, indices, dask="parallelized", output_dtypes=[np.int32]).data


def _time_first(variable: xr.Variable) -> NDArray[Any]:
    return (variable.transpose("time", ...) if variable.ndim == 2 else variable).to_numpy()


def _numbers(values: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        return array if array.dtype.kind in "fiu" else array.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {values!r:.60}.") from None


def _demand(demand: Any, time: pd.Index, terminals: pd.Index) -> Any:
    array = in_order(demand, "demand", time, terminal=terminals)
    if array.ndim == 2:
        return array if hasattr(array, "dask") else _numbers(array, "demand")
    each = _numbers(array, "demand").astype(np.float64)
    return np.broadcast_to(each, (len(time), len(terminals)))


def _cost(
    cost: Any, time: pd.Index, names: Labels, x: Any, y: Any, unplaced: Flags
) -> tuple[xr.Variable, Any, Any]:
    """The table as a result stores it, and the positions without those whom it marks absent."""
    if is_sparse(cost):
        if np.prod(cost.shape, dtype=float) > _MOST_SPARSE_CELLS:
            raise InputError(
                f"cost: a result holds its table whole, and one of shape {cost.shape} has over "
                f"{_MOST_SPARSE_CELLS:,} entries. Use solve_table, whose memory follows the links."
            )
        cost = as_dense(checked_sparse(cost, names._replace(time=None)))
    table = in_order(cost, "cost", time, terminal=names.terminal, station=names.station)
    if table.ndim == 0:
        raise InputError(
            f"cost must be a table over ([time,] terminal, station), not {cost!r:.60}."
        )
    if table.ndim == 2 or not hasattr(table, "dask"):
        table = as_floats(table, "cost")
    table = table.astype(np.float64, copy=False)
    absent = np.isnan(table).all(axis=-1)
    if hasattr(absent, "dask") or absent.any():
        x, y = np.where(absent, np.nan, x), np.where(absent, np.nan, y)
    if unplaced.any() and (hasattr(table, "dask") or np.isnan(table).any()):
        table = np.where(unplaced[..., None, :], np.inf, table)
    row = RESULT["cost"]
    return xr.Variable(row.dims[-table.ndim :], table, row.attrs), x, y
