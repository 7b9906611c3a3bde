"""The outages and moving stations of a workflow, as stations over the trace's time."""

from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Flags, Floats
from optran_xr.errors import InputError, suggest
from optran_xr.labelled.given import as_stations
from optran_xr.labels import held, in_utc, index_of
from optran_xr.planning.sweeps import GivenStations
from optran_xr.runs.sections import MovingStation, NetworkSection, Outage, StationsSection, Waypoint
from optran_xr.traces import align_stations, in_metres
from optran_xr.traces.units import settings_in_our_units

# Finer than any clock of a trace, and coarser than the rounding of one.
_DECIMALS = 7
_SAME_SITE = 1.0  # m between two cells that stand on one mast


def apply_timetable(
    section: StationsSection | NetworkSection,
    trace: xr.Dataset,
    stations: GivenStations,
    where: str = "stations.outages",
) -> xr.Dataset:
    """The stations with the section's capacity, its moving stations and its outages."""
    stations = align_stations(as_stations(stations), trace)
    if section.capacity is not None:
        capacity = np.full(stations.sizes["station"], section.capacity)
        stations = stations.assign(capacity=("station", capacity))
    if not (section.moving or section.outages):
        return stations
    trace = in_metres(trace)
    time = index_of(trace, "time", "trace")
    clock = in_utc(time)
    elapsed = np.round(_since(clock, clock[0]), _DECIMALS)
    names = np.array([str(name) for name in index_of(stations, "station", "stations")], object)
    stations = held(stations, time, "stations").assign_coords(time=time, station=names)
    for axis in "xy":
        positions = stations.variables[axis].set_dims({"time": len(time), "station": len(names)})
        stations[axis] = positions.astype(float)
    for moving in section.moving:
        stations = _joined(stations, moving, _route(moving, trace, clock, elapsed))
    off = np.zeros(stations["x"].shape, bool)
    for outage in section.outages:
        failed = _failed(outage, stations, where)
        start = -np.inf if outage.start is None else _elapsed(outage.start, clock)
        end = np.inf if outage.end is None else _elapsed(outage.end, clock)
        during = (elapsed >= start) & (elapsed < end)
        if not during.any():
            raise InputError(
                f"{where}: the outage of {outage.station or outage.site!r} covers no snapshot. The "
                f"trace runs from {clock[0]} to {clock[-1]}."
            )
        off |= during[:, None] & failed
    is_off = stations["x"].copy(data=off).drop_attrs()
    if "rsrp" in trace:  # a measured cell needs no position, so only its capacity turns it off
        return stations.assign(capacity=xr.where(is_off, 0, stations.get("capacity", np.inf)))
    return stations.assign({axis: stations[axis].where(~is_off) for axis in "xy"})


def _failed(outage: Outage, stations: xr.Dataset, where: str) -> Flags:
    """Which stations an outage means. Each of its names must match at least one."""
    cells = [str(name) for name in stations["station"].values]
    site = stations.variables.get("site")
    sites = [] if site is None or outage.site is None else [str(name) for name in site.values]
    given = outage.station or outage.site or []
    failed = np.zeros(len(cells), bool)
    for name in [given] if isinstance(given, str) else given:
        if (at_site := _matching(name, sites)).any():
            failed |= at_site
        elif (named := _matching(name, cells)).any():
            failed |= named if outage.site is None else _on_same_mast(named, stations)
        else:
            kind = "station" if outage.site is None else "site"
            hint = suggest(name, sites or cells) or f" The first is {(sites or cells)[0]!r}."
            if kind == "site" and not sites:
                hint += " These stations have no site column, so name any one cell of the site."
            raise InputError(f"{where}: unknown {kind} {name!r}.{hint}")
    return failed


def _matching(pattern: str, names: list[str]) -> Flags:
    """The names that equal `pattern`, or if none does, those that fit its *, ? and [...]."""
    if pattern in names:
        return np.array([name == pattern for name in names])
    return np.array([fnmatchcase(name, pattern) for name in names], bool)


def _on_same_mast(named: Flags, stations: xr.Dataset) -> Flags:
    x, y = (stations[axis].mean("time").to_numpy() for axis in "xy")
    return named | (np.hypot(x - x[named, None], y - y[named, None]) <= _SAME_SITE).any(axis=0)


def _joined(stations: xr.Dataset, moving: MovingStation, route: list[Floats]) -> xr.Dataset:
    """With one more station. What only it or only the others have is NaN for the rest."""
    if moving.name in stations.get_index("station"):
        raise InputError(f"stations.moving: the name {moving.name!r} is taken. Choose another.")
    if (moving.capacity is not None) != ("capacity" in stations):
        raise InputError(
            f"stations.moving: give a capacity both to {moving.name!r} and to the other "
            "stations (stations.capacity, or a column of their file), or to neither."
        )
    stations = settings_in_our_units(stations)
    stations = stations.reindex(station=np.append(stations["station"], moving.name))
    is_new = xr.Variable("station", stations["station"].values == moving.name)
    if "site" in stations.coords:
        stations.coords["site"] = stations.variables["site"].where(~is_new, moving.name)
    own = moving.model_dump(exclude={"name", "route"}, exclude_none=True)
    own |= {axis: xr.Variable("time", values) for axis, values in zip("xy", route, strict=True)}
    for name, value in own.items():
        others = stations.variables.get(name, xr.Variable("station", np.full(is_new.shape, np.nan)))
        others = others.astype(object) if isinstance(value, str) else others
        stations[name] = others.where(~is_new, value)
    return stations


def _route(
    moving: MovingStation, trace: xr.Dataset, clock: pd.Index, elapsed: Floats
) -> list[Floats]:
    times = [_elapsed(waypoint.time, clock) for waypoint in moving.route]
    if (np.diff(times) <= 0).any():
        raise InputError(f"stations.moving: the times on the route of {moving.name!r} must rise.")
    points = np.array([_position(waypoint, trace) for waypoint in moving.route])
    return [np.interp(elapsed, times, axis, left=np.nan) for axis in points.T]


def _position(waypoint: Waypoint, trace: xr.Dataset) -> tuple[float | None, float | None]:
    if waypoint.lon is None:
        return waypoint.x, waypoint.y
    if not trace.attrs.get("crs"):
        raise InputError("stations.moving: the trace has no CRS, so give x and y, not lon and lat.")
    degrees = {"x": ("station", [waypoint.lon]), "y": ("station", [waypoint.lat])}
    placed = align_stations(xr.Dataset(degrees, attrs={"crs": "EPSG:4326"}), trace)
    return placed["x"].item(), placed["y"].item()


def _since(moments: pd.Index | pd.Timestamp, origin: object) -> Floats:
    if isinstance(origin, pd.Timestamp | pd.Timedelta):
        return np.asarray((moments - origin) / pd.Timedelta(1, "s"))
    return np.asarray(moments - origin, float)


def _elapsed(moment: float | str, time: pd.Index) -> float:
    """Seconds after the first snapshot, of a time on the trace's clock or one like "+20min"."""
    dated = isinstance(time, pd.DatetimeIndex)
    try:
        if isinstance(moment, str) and moment.startswith("+") and moment[-1].isalpha():
            return pd.Timedelta(moment[1:]).total_seconds()
        if not dated:
            first = time[0].total_seconds() if time.dtype.kind == "m" else time[0]
            return round(float(moment) - float(first), _DECIMALS)
        if isinstance(moment, str) and moment[:4].isdigit():
            return float(_since(pd.to_datetime(moment, utc=True).tz_convert(None), time[0]))
    except ValueError:
        pass
    raise InputError(
        f"stations: {moment!r} is not a time of this trace. Write one like {time[0]}"
        f"{' (UTC)' * dated}, or like +20min for a time after the first snapshot."
    )
