"""The gate that every Dataset passes: it comes out in metres on a plane and seconds, or not at all.

What is in metres already, or says nothing, passes as it is, and pyproj is not even imported.
"""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.labels import Labelled
from optran_xr.radio_settings import STATION_SETTINGS, TERMINAL_SETTINGS
from optran_xr.traces.stated import LOCAL as LOCAL
from optran_xr.traces.stated import LON_LAT as LON_LAT
from optran_xr.traces.stated import Frame, frame_of, variables_of
from optran_xr.traces.units import METRES, converted, size_of

if TYPE_CHECKING:
    from optran_xr.traces.projection import Plane

_PACKING = frozenset({"_FillValue", "missing_value", "scale_factor", "add_offset"})
_LIMITS = frozenset({"valid_min", "valid_max", "valid_range"})
# What netCDF holds where nothing was written, unless the variable names a _FillValue.
_DEFAULT_FILLS = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767}
_DEFAULT_FILLS |= {"i4": -2147483647, "i8": -9223372036854775806, "u2": 65535, "u4": 4294967295}


def in_metres(trace: Labelled, name: str = "trace") -> Labelled:
    """A trace, stations or a map, with `x` and `y` in metres on a plane, and `time` in seconds.

    The attributes `units`, `crs`, `grid_mapping` and `valid_range` are honoured. Degrees, and a
    projection that is more than 1% out, go onto a plane centred on the data: a few snapshots are
    read to find it. Lazy data stays lazy, and dates stay dates.

    Raises
    ------
    InputError
        A unit or the CRS is unknown, or they contradict each other.

    Examples
    --------
    >>> stations = xr.Dataset({axis: ("station", [1.5], {"units": "km"}) for axis in "xy"})
    >>> in_metres(stations).x.item()
    1500.0
    """
    if not _has_positions(trace):
        return trace
    trace = in_seconds(_masked(trace), name)
    if (frame := frame_of(trace)).is_true:
        return trace
    from optran_xr.traces import reprojection

    return reprojection.moved(trace, frame, _plane(trace, frame, name), name)


def align_stations(stations: Labelled, trace: xr.Dataset, name: str = "stations") -> Labelled:
    """Stations, or a map over (y, x), on the plane of `in_metres(trace)`, in metres and seconds.

    Stations that state neither a CRS nor a unit have those of `trace`, so pass the trace as it
    was given. A map in another CRS is sampled anew, at the nearest cell.
    """
    if not _has_positions(stations):
        return in_seconds(stations, name) if hasattr(stations, "coords") else stations
    stations = in_seconds(_masked(stations), name)
    own, theirs = frame_of(stations), frame_of(trace)
    same = own.crs is None or theirs.crs is None or str(own.crs) == str(theirs.crs)
    if same and own.is_true and theirs.is_true:
        return stations
    from optran_xr.traces import reprojection
    from optran_xr.traces.projection import Plane

    plane = Plane() if theirs.crs is None else _plane(_masked(trace), theirs, "trace", quiet=True)
    if own.crs is None:
        scaled = any(unit and size_of(unit, METRES) != 1 for unit in theirs.units)
        if own.units == (None, None) and (scaled or plane.moves):
            own = theirs
            said = plane.source.name if plane.source and not scaled else repr(theirs.units[0])
            warnings.warn(
                f"No unit or CRS comes with {name}, so the trace's was taken: {said}. Say so, or "
                "otherwise, in the attribute 'crs', or in 'units' of x and y.",
                stacklevel=2,
            )
        return reprojection.moved(stations, own, plane, name)
    mine = _plane(stations, own, name, quiet=True) if plane.target is None else None
    if mine is not None and mine.moves:
        raise reprojection.no_common_plane(name, mine.source)
    return reprojection.moved(stations, own, mine or plane.starting_from(own.crs), name)


def in_seconds(data: Labelled, name: str = "trace") -> Labelled:
    """`data` with its numeric `time` in seconds, or as dates if it counts "hours since" one."""
    time = variables_of(data).get("time")
    if time is None or time.dtype.kind not in "fiu" or time.attrs.get("units") in (None, "s"):
        return data
    return data.assign_coords(time=times_of(time, f"{name}: time"))


def times_of(time: xr.Variable, name: str) -> xr.Variable:
    """Numeric times as dates or seconds."""
    unit = time.attrs.get("units")
    if " since " not in str(unit):
        return xr.Variable(time.dims, converted(time.data, unit, "time", name), {"units": "s"})
    try:
        return xr.coders.CFDatetimeCoder(use_cftime=False).decode(time.to_base_variable()).load()
    except (ValueError, OverflowError):
        raise InputError(
            f"{name} is in {unit!r:.60}, which gives no dates of the standard calendar. Convert "
            "it to dates or seconds."
        ) from None


def valid(variable: xr.Variable) -> xr.Variable:
    """`variable`, unpacked, with NaN where netCDF's conventions say that there is no value."""
    if variable.dtype.kind not in "fiu":
        return variable
    if not _PACKING.isdisjoint(variable.attrs):
        variable = xr.decode_cf(xr.Dataset({"v": variable}), decode_times=False)["v"].variable
    attrs, packing = variable.attrs, variable.encoding
    stored = np.dtype(packing.get("dtype", variable.dtype))
    scale, offset = packing.get("scale_factor", 1), packing.get("add_offset", 0)
    fill = _DEFAULT_FILLS.get(stored.str[1:]) if "dtype" in packing else None
    # xarray gives every float a _FillValue of NaN, whatever the values hold.
    if stored.kind != "f" and "_FillValue" in packing:
        fill = None
    if fill is None and _LIMITS.isdisjoint(attrs):
        return variable
    low, high = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    good: Any = True
    if fill is not None:
        slack = abs(scale) * (1e30 if stored.kind == "f" else 0.5)
        good = abs(variable - (np.float64(fill) * scale + offset)) > slack
    for limit, side in ((low, 1), (high, -1)):
        if limit is None:
            continue
        # Limits are in packed numbers, unless their type shows otherwise.
        if stored.kind != "f" and np.asarray(limit).dtype.kind != "f":
            limit, side = (float(limit) - side / 2) * scale + offset, side * np.sign(scale)
        elif stored.kind == "f":
            limit = stored.type(limit) * scale + offset
        good = good & (variable >= limit if side > 0 else variable <= limit)
    kept = {key: value for key, value in attrs.items() if key not in _LIMITS}
    placed = {key: packing[key] for key in ("grid_mapping",) if key in packing}
    return xr.Variable(variable.dims, variable.where(good).data, kept, placed)


def _has_positions(data: object) -> bool:
    """Whether there are positions to convert. If not, the schema's check reports the fault."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        return False
    variables = variables_of(data)
    return all(axis in variables and variables[axis].dtype.kind in "fiu" for axis in "xy")


def _masked(data: Labelled) -> Labelled:
    variables = variables_of(data)
    for name in ("x", "y", "demand", "capacity", *STATION_SETTINGS, *TERMINAL_SETTINGS):
        old = variables.get(name)
        if old is not None and name not in old.dims and (new := valid(old)) is not old:
            data = data.copy()
            data[name] = new
    return data


def _plane(data: Labelled, frame: Frame, name: str, quiet: bool = False) -> "Plane":
    from optran_xr.traces.reprojection import plane_for

    plane, doubts = plane_for(data, frame, name)
    for doubt in [] if quiet else doubts:
        warnings.warn(doubt, stacklevel=3)
    return plane
