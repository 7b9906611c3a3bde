"""What users pass as positions and as values of terminals and stations, read in one way.

`solve`, `assign` and `Controller` all read their arguments here, so each takes arrays, dicts,
pandas tables and xarray objects, and honours the same labels, units and columns.
"""

import warnings
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.labels import aligned, aligned_points, aligned_slots, labels_of
from optran_xr.methods import DEFAULT_SOLVER, Method
from optran_xr.radio_settings import STATION_SETTINGS, TERMINAL_SETTINGS
from optran_xr.schema import check_stations
from optran_xr.solvers.checking import Labels, as_points
from optran_xr.solvers.cost_tables import checked_load_cost, is_sparse
from optran_xr.traces.gate import LON_LAT, Frame, frame_of, in_seconds, valid
from optran_xr.traces.units import converted

_DEGREES = (("lon", "lat"), ("lng", "lat"), ("longitude", "latitude"))
_QUANTITIES = {name: each.quantity for name, each in TERMINAL_SETTINGS.items() if each.quantity}
_QUANTITIES |= {"rx_power": "power"}
_RATES = {"bit/s": 1.0, "kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9}
_RATES |= {"bps": 1.0, "kbps": 1e3, "Mbps": 1e6, "Gbps": 1e9}


def is_plain(values: object) -> bool:
    """Whether there are neither labels nor units to look at."""
    return values is None or isinstance(values, np.ndarray | np.generic | list | tuple | Real | str)


def column_of(table: object, name: str) -> Any:
    """What a DataFrame or a Dataset of positions also says, such as the demand; or None."""
    return table.get(name) if isinstance(table, pd.DataFrame | xr.Dataset) else None


def in_order(values: Any, name: str, time: pd.Index | None = None, **axes: object) -> Any:
    """`values` in the order of each axis's labels, in our units, and NaN where netCDF has none."""
    if is_sparse(values) or (time is None and is_plain(values)):
        return values
    units = None
    if isinstance(values, xr.DataArray):
        units = values.attrs.get("units")
        values = in_seconds(values.copy(data=valid(values.variable).data), name)
    array = aligned(values, name, time=time, **axes)
    array = np.asarray(array) if time is None else array  # only a trace is left lazy
    if name == "peak_rate" and units:
        if units not in _RATES:
            raise InputError(f"peak_rate is in {units!r}. Convert it to bit/s, and say so.")
        return array * _RATES[units]
    return converted(array, units, _QUANTITIES[name], name) if name in _QUANTITIES else array


def points_of(values: Any, name: str, dim: str, labels: object) -> tuple[Floats, Frame | None]:
    """(x, y) rows in the order of `labels`, and the CRS and the units that they state."""
    if is_plain(values):
        return as_points(values, name), None
    frame = None
    if isinstance(values, pd.DataFrame) and not {"x", "y"} <= set(values.columns):
        columns = {str(column).lower(): column for column in values.columns}
        if pair := next((pair for pair in _DEGREES if columns.keys() >= set(pair)), None):
            values, frame = values[[columns[each] for each in pair]], Frame(LON_LAT, (None, None))
    elif isinstance(values, xr.Dataset) and {"x", "y"} <= values.variables.keys():
        values = values.assign({axis: valid(values.variables[axis]) for axis in "xy"})
        frame = frame_of(values)
    elif isinstance(values, xr.DataArray):
        scalars = {key: each for key, each in values.coords.variables.items() if not each.ndim}
        frame = frame_of(xr.Dataset(scalars | dict.fromkeys("xy", values.variable)))
        values = values.copy(data=valid(values.variable).data)
    return as_points(aligned_points(values, name, dim, labels), name), frame


def as_dataset(points: Floats, frame: Frame | None, dim: str) -> xr.Dataset:
    """Positions over `dim`, with their CRS and units as the gate of traces reads them."""
    crs, units = frame or (None, (None, None))
    axes = {
        axis: (dim, column, {"units": unit} if unit else {})
        for axis, column, unit in zip("xy", points.T, units, strict=True)
    }
    return xr.Dataset(axes, attrs={} if crs is None else {"crs": crs})


def as_stations(stations: object, name: str = "stations") -> xr.Dataset:
    """Stations as a checked Dataset, from one, from a trace, or from (x, y) rows of any kind."""
    if not isinstance(stations, xr.Dataset):
        rows, labels = stations, labels_of(stations, "station")
        stations = as_dataset(*points_of(rows, name, "station", labels), "station")
        if labels is not None:
            stations.coords["station"] = labels.to_numpy()
        for variable in ("capacity", *STATION_SETTINGS):
            if (column := column_of(rows, variable)) is not None:
                stations[variable] = ("station", aligned(column, variable, station=None))
    if "station" not in stations.dims and "terminal" in stations.dims:
        stations = stations.rename(terminal="station")
    check_stations(stations, name)
    if stations.sizes["station"] == 0:
        raise InputError(f"{name} is empty. Give at least one station.")
    return stations


def with_load_cost_in_order(method: Method, stations: pd.Index | None, count: int) -> Method:
    """The method with its own checked copy of an array of load costs, by station."""
    if method.load_cost is None or isinstance(method.load_cost, str):
        return method
    slots = aligned_slots(method.load_cost, stations)
    return replace(
        method, load_cost=checked_load_cost(slots, count, Labels(station=stations)).copy()
    )


def warn_of_unused(trace: object, stations: object, has_radio: bool) -> None:
    """Say so if heights or powers are given, and the answer will not depend on them."""
    read = ("z",) if has_radio else ("z", "power", *TERMINAL_SETTINGS)
    unused = [
        f"the {owner} {name}"
        for owner, table in (("trace's", trace), ("stations'", stations))
        for name in read
        if column_of(table, name) is not None
    ]
    if isinstance(trace, xr.Dataset) and "unread" in trace.attrs:
        unused.append(f"the file's {trace.attrs['unread']} (open_trace reads it as height=)")
    if unused:
        remedy = (
            "A radio reads heights above the ground from 'height'"
            if has_radio
            else "Distances are in the plane; pass radio=ox.Radio() to use 'height' and 'power'"
        )
        warnings.warn(f"Not used: {', '.join(unused)}. {remedy}.", stacklevel=4)


def check_radio(radio: object) -> None:
    """Refuse an argument that is not a `Radio`."""
    from optran_xr.radio import Radio

    if not isinstance(radio, Radio):
        raise InputError(
            f"radio must be an ox.Radio, such as ox.Radio('macro'), not {radio!r:.60}."
        )


def warn_of_demand_as_traffic(demand: object) -> None:
    """With a radio, a demand in the thousands was most likely meant as bit/s."""
    if isinstance(demand, np.ndarray) and (most := np.fmax.reduce(demand, None, initial=0)) >= 1e3:
        warnings.warn(
            f"A demand of {most:g} counts as that many terminals in a cell's load, and is not a "
            "rate. For the bit/s that terminals want, leave out demand and use "
            "ox.metrics(result, traffic=...), or traffic in a workflow.",
            stacklevel=4,
        )


def warn_of_idle_radio(solver: object, method: Method) -> None:
    """Say so if a radio is given, and the solver that runs by default does not look at it."""
    if solver is DEFAULT_SOLVER and not method.reads_radio:
        warnings.warn(
            f"The default solver {method.label!r} does not use the radio to assign terminals. Name "
            "the solver 'fair' for the best rates, or name this one to only measure its rates.",
            stacklevel=4,
        )
