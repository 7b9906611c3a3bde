"""Scales and projects the positions of a Dataset for the gate, lazily if they are lazy."""

import numpy as np
import xarray as xr
from pyproj import CRS

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.labels import Labelled
from optran_xr.traces.fixes import Reading
from optran_xr.traces.options import ReadOptions
from optran_xr.traces.projection import (
    Plane,
    choose_plane,
    in_units_of,
    is_true_everywhere,
)
from optran_xr.traces.stated import Frame, parse_crs

_SNAPSHOTS = 8
_SAMPLE = 5000


def plane_for(data: Labelled, frame: Frame, name: str) -> tuple[Plane, list[str]]:
    """The transformation of these positions onto a plane, and any warnings about it."""
    source = parse_crs(frame.crs, f"{name}: crs")
    known = Frame(frame.crs, (None, None)).is_true or not hasattr(data, "x")
    if source is None or known or is_true_everywhere(source):
        return Plane(source, source), []
    x, y = in_units_of(source, *_sample(data), frame.units, name)
    if not len(x):
        x = y = np.zeros(1)
    reading = Reading(ReadOptions(crs=source), name)
    return choose_plane(source, x, y, reading), reading.doubts


def moved(data: Labelled, frame: Frame, plane: Plane, name: str) -> Labelled:
    """`data`, whose positions are in `frame`, on the plane's target."""
    old = data["x"].variable, data["y"].variable
    x, y = in_units_of(plane.source, *old, frame.units, name)
    if x is old[0] and y is old[1] and not plane.moves:
        return data
    data = data.copy()
    if plane.moves and {"x", "y"} <= set(data.dims):
        data = _regridded(data, x.values, y.values, plane, name)
        x, y = data["x"].variable, data["y"].variable
    elif plane.moves:
        x, y = (axis.variable for axis in xr.broadcast(xr.DataArray(x), xr.DataArray(y)))
        x, y = xr.apply_ufunc(
            _projected,
            x,
            y,
            kwargs={"plane": plane, "name": name},
            output_core_dims=[[], []],
            dask="parallelized",
            output_dtypes=[float, float],
        )
    for axis, values in zip("xy", (x, y), strict=True):
        data[axis] = xr.Variable(values.dims, values.data, {"units": "m", **plane.attrs})
    data.attrs = {k: v for k, v in data.attrs.items() if k != "grid_mapping"} | plane.attrs
    return data


def no_common_plane(name: str, source: CRS | None) -> InputError:
    """The error for positions that need projecting, when the trace has no CRS to project to."""
    assert source is not None
    kind = "longitude and latitude" if source.is_geographic else source.name
    return InputError(
        f"{name} is in {kind}, but the trace has no CRS. Open the trace with its CRS, or give x "
        "and y in the trace's metres."
    )


def _sample(data: Labelled) -> tuple[Floats, Floats]:
    """Some of the positions, the same each time. All snapshots are read only if a few are empty."""
    x, y = xr.broadcast(data["x"], data["y"])
    spread = np.unique(np.linspace(0, x.sizes.get("time", 1) - 1, _SNAPSHOTS).astype(int))
    for some in ({"time": spread}, {}) if x.sizes.get("time") else ({},):
        east, north = (np.asarray(axis.isel(some).values, float).ravel() for axis in (x, y))
        if len(present := np.flatnonzero(np.isfinite(east) & np.isfinite(north))):
            break
    present = present[:: len(present) // _SAMPLE + 1]
    return east[present], north[present]


def _projected(x: Floats, y: Floats, plane: Plane, name: str) -> tuple[Floats, Floats]:
    assert plane.source is not None
    east, north = plane.project(np.asarray(x, float), np.asarray(y, float))
    absent = np.isnan(x) | np.isnan(y)
    lost = ~absent & ~(np.isfinite(east) & np.isfinite(north))
    if plane.source.is_geographic:
        lost |= np.abs(x) > 360
    if lost.any():
        raise InputError(
            f"{name}: ({x[lost][0]:g}, {y[lost][0]:g}) is no position in {plane.source.name}. "
            "Correct the attribute 'crs', or put NaN there."
        )
    return np.where(absent, np.nan, east), np.where(absent, np.nan, north)


def _regridded(grid: Labelled, x: Floats, y: Floats, plane: Plane, name: str) -> Labelled:
    """A map on the target's axes, at its own resolution, by nearest-neighbour sampling."""
    if min(len(x), len(y)) < 2:
        raise InputError(f"{name} needs at least two cells along x and along y.")
    east, north = np.meshgrid(x, y)
    east, north = _projected(east, north, plane, name)
    cell = min(np.median(np.hypot(np.diff(east, axis=a), np.diff(north, axis=a))) for a in (0, 1))
    axes = [np.arange(axis.min(), axis.max() + cell / 2, cell) for axis in (east, north)]
    east, north = np.meshgrid(*axes)
    back = Plane(plane.target, plane.source).project(east, north)
    places, inside = {}, np.ones(east.shape, bool)
    for axis, old, new in zip("xy", (x, y), back, strict=True):
        order = np.argsort(old)
        ordered = old[order]
        nearest = order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, new)]
        inside &= np.abs(old[nearest] - new) <= np.diff(ordered).max() / 2
        places[axis] = xr.Variable(("north", "east"), nearest)
    new_grid = grid.drop_vars(["x", "y"]).isel(places).where(xr.Variable(("north", "east"), inside))
    return new_grid.rename(east="x", north="y").assign_coords(x=axes[0], y=axes[1])
