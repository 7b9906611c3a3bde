"""The outages and moving stations of a workflow, as stations over the trace's time."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import Transformer

from optran_xr.errors import InputError
from optran_xr.labelled.alignment import as_stations, held
from optran_xr.runs.workflow import MovingStation, StationsSection, Waypoint, refuse_unknown
from optran_xr.traces import align_stations

# Finer than any clock of a trace, and coarser than the rounding of one.
_DECIMALS = 7


def apply_timetable(section: StationsSection, trace: xr.Dataset, stations: Any) -> xr.Dataset:
    """The stations with the section's capacity, its moving stations and its outages."""
    stations = align_stations(as_stations(stations), trace)
    if section.capacity is not None:
        capacity = np.full(stations.sizes["station"], section.capacity)
        stations = stations.assign(capacity=("station", capacity))
    if not (section.moving or section.outages):
        return stations
    time = trace.get_index("time")
    elapsed = np.round(_since(time, time[0]), _DECIMALS)
    fixed = held(stations, time, "stations")
    sizes = {"time": len(time), "station": fixed.sizes["station"]}
    columns = {
        name: [fixed.variables[name].set_dims(sizes).to_numpy()]
        for name in ("x", "y", "capacity")
        if name in fixed
    }
    names = [str(name) for name in fixed["station"].values]
    for moving in section.moving:
        if moving.name in names:
            raise InputError(f"stations.moving: the name {moving.name!r} is taken. Choose another.")
        if (moving.capacity is not None) != ("capacity" in columns):
            raise InputError(
                f"stations.moving: give a capacity both to {moving.name!r} and to the other "
                "stations (stations.capacity, or a column of their file), or to neither."
            )
        names.append(moving.name)
        values = (*_route(moving, trace, elapsed), np.full(len(time), moving.capacity))
        for parts, column in zip(columns.values(), values, strict=False):
            parts.append(column[:, None])
    arrays = {name: np.hstack(parts, dtype=float) for name, parts in columns.items()}
    for outage in section.outages:
        try:
            refuse_unknown([outage.station], names, "station")
        except ValueError as error:
            raise InputError(f"stations.outages: {error}") from None
        start = -np.inf if outage.start is None else _elapsed(outage.start, time)
        end = np.inf if outage.end is None else _elapsed(outage.end, time)
        during = (elapsed >= start) & (elapsed < end)
        if not during.any():
            raise InputError(
                f"stations.outages: that of {outage.station!r} covers no snapshot. The trace runs "
                f"from {time[0]} to {time[-1]}."
            )
        for axis in "xy":
            arrays[axis][during, names.index(outage.station)] = np.nan
    return xr.Dataset(
        {name: (("time", "station"), array) for name, array in arrays.items()},
        {"time": time, "station": np.array(names, object)},
        stations.attrs,
    )


def _route(moving: MovingStation, trace: xr.Dataset, elapsed: Any) -> list[Any]:
    times = [_elapsed(waypoint.time, trace.get_index("time")) for waypoint in moving.route]
    if (np.diff(times) <= 0).any():
        raise InputError(f"stations.moving: the times on the route of {moving.name!r} must rise.")
    points = np.array([_position(waypoint, trace) for waypoint in moving.route])
    return [np.interp(elapsed, times, axis, left=np.nan) for axis in points.T]


def _position(waypoint: Waypoint, trace: xr.Dataset) -> tuple[Any, Any]:
    if waypoint.lon is None:
        return waypoint.x, waypoint.y
    if not trace.attrs.get("crs"):
        raise InputError("stations.moving: the trace has no CRS, so give x and y, not lon and lat.")
    project = Transformer.from_crs("EPSG:4326", trace.attrs["crs"], always_xy=True)
    return project.transform(waypoint.lon, waypoint.lat)


def _since(moments: Any, origin: Any) -> Any:
    if isinstance(origin, pd.Timestamp):
        return np.asarray((moments - origin) / pd.Timedelta(1, "s"))
    return np.asarray(moments - origin, float)


def _elapsed(moment: float | str, time: pd.Index) -> float:
    """Seconds after the first snapshot, of a time on the trace's clock or one like "+20min"."""
    dated = isinstance(time, pd.DatetimeIndex)
    try:
        if isinstance(moment, str) and moment.startswith("+") and moment[-1].isalpha():
            return pd.Timedelta(moment[1:]).total_seconds()
        if not dated:
            return round(float(_since(float(moment), time[0])), _DECIMALS)
        if isinstance(moment, str) and moment[:4].isdigit():
            return float(_since(pd.to_datetime(moment, utc=True).tz_convert(None), time[0]))
    except ValueError:
        pass
    raise InputError(
        f"stations: {moment!r} is not a time of this trace. Write one like {time[0]}"
        f"{' (UTC)' * dated}, or like +20min for a time after the first snapshot."
    )
