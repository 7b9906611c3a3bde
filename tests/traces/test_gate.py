import subprocess
import sys

import dask
import numpy as np
import pyproj
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.traces import align_stations, in_metres, in_seconds

DIMS = ("time", "terminal")
LON = np.array([[-74.0, -73.95, np.nan], [-74.0, -73.9, -73.99]])
LAT = np.array([[40.7, 40.75, np.nan], [40.7, 40.8, 40.71]])
APART = pyproj.Geod(ellps="WGS84").inv(LON[0, 0], LAT[0, 0], LON[0, 1], LAT[0, 1])[2]


def written(crs, per_unit=1.0, dims=DIMS, /, **attrs):
    """The same places in New York, in any CRS and unit."""
    lon, lat = (LON, LAT) if len(dims) == 2 else (LON[0, :2], LAT[0, :2])
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    x, y = (np.where(np.isnan(lon), np.nan, axis) / per_unit for axis in (x, y))
    return xr.Dataset({"x": (dims, x, attrs), "y": (dims, y, attrs)})


def mapped(crs, per_unit=1.0, dims=DIMS, leave_out=(), **attrs):
    mapping = {k: v for k, v in pyproj.CRS(crs).to_cf().items() if k not in leave_out}
    return written(crs, per_unit, dims, grid_mapping="m", **attrs).assign(m=((), 0, mapping))


WAYS = {
    "degrees by crs": lambda dims: written(4326, 1, dims).assign_attrs(crs="EPSG:4326"),
    "degrees by units": lambda dims: written(4326, 1, dims, units="degrees_east"),
    "radians": lambda dims: written(4326, 180 / np.pi, dims, units="rad"),
    "feet": lambda dims: written(2263, 1, dims).assign_attrs(crs=2263),
    "feet twice": lambda dims: written(2263, 1, dims, units="ft", crs="EPSG:2263"),
    "mercator": lambda dims: written(3857, 1, dims, units="m").assign_attrs(crs="EPSG:3857"),
    "utm in km": lambda dims: written(32618, 1e3, dims, units="km").assign_attrs(crs="EPSG:32618"),
    "cf in km": lambda dims: mapped(32618, 1e3, dims, units="kilometers"),
    "cf without wkt": lambda dims: mapped(32618, 1e3, dims, ["crs_wkt"], units="1000 m"),
}


def apart(data):
    return np.hypot(*(np.diff(data[axis].values.ravel()[:2]).item() for axis in "xy"))


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_writing_positions_gives_metres(way):
    trace = in_metres(WAYS[way](DIMS))
    assert apart(trace) == pytest.approx(APART, rel=1e-3)
    assert np.isnan(trace.x[0, 2])
    assert in_metres(trace) is trace
    lazy = in_metres(WAYS[way](DIMS).chunk(time=1))
    assert dask.is_dask_collection(lazy.x)
    xr.testing.assert_identical(lazy.compute(), trace)


@pytest.mark.parametrize("theirs", ["degrees by crs", "feet", "mercator", "utm in km"])
@pytest.mark.parametrize("way", WAYS)
def test_stations_land_on_the_terminals_that_stand_there(way, theirs):
    given = WAYS[theirs](DIMS)
    stations, trace = align_stations(WAYS[way](("station",)), given), in_metres(given)
    for axis in "xy":
        np.testing.assert_allclose(stations[axis], trace[axis][0, :2], atol=0.01)
    xr.testing.assert_identical(align_stations(stations, given), stations)
    xr.testing.assert_identical(align_stations(stations, trace), stations)


@pytest.mark.parametrize(("crs", "per_unit", "attrs"), [
    (4326, 1, {"crs": "EPSG:4326"}), (2263, 1, {"crs": "EPSG:2263"}), (32618, 1e3, {"units": "km"}),
])  # fmt: skip
def test_stations_that_say_nothing_have_the_units_of_the_trace(crs, per_unit, attrs):
    trace = written(crs, per_unit, **attrs)
    with pytest.warns(UserWarning, match="the trace's was taken"):
        stations = align_stations(written(crs, per_unit, ("station",)), trace)
    np.testing.assert_allclose(stations.x, in_metres(trace).x[0, :2], atol=0.01)


@pytest.mark.parametrize("way", ["degrees by units", "feet", "mercator"])
def test_stations_that_need_projecting_need_a_trace_with_a_crs(way):
    with pytest.raises(ox.InputError, match="the trace has no CRS"):
        align_stations(WAYS[way](("station",)), written(32618))


@pytest.mark.parametrize(("attrs", "words"), [
    ({"units": "furlongs"}, "not a known unit of length"),
    ({"units": "Mm"}, "not a known unit of length"),
    ({"units": "m", "crs": "EPSG:4326"}, "not a known unit of angle"),
    ({"units": "degrees", "crs": "EPSG:32618"}, "is a plane"),
    ({"crs": "EPSG:4326"}, "do not fit"),
    ({"crs": "the usual"}, "not a geographic or projected"),
])  # fmt: skip
def test_what_is_unknown_or_contradictory_is_refused(attrs, words):
    with pytest.raises(ox.InputError, match=words):
        in_metres(written(32618, **attrs))


def test_times_become_seconds_or_dates():
    def timed(unit):
        return in_seconds(xr.DataArray([1, 2], {"time": ("time", [0, 3], {"units": unit})})).time

    assert timed("hour").values.tolist() == [0, 10_800]
    assert timed("minutes since 2020-01-01")[1] == np.datetime64("2020-01-01T00:03")
    for unit in ("fortnights", "moons since 2020-01-01"):
        with pytest.raises(ox.InputError, match=unit):
            timed(unit)


def test_a_map_is_scaled_or_sampled_anew():
    trace = written(32618).assign_attrs(crs="EPSG:32618")
    lon, lat = np.linspace(-74.02, -73.94, 81), np.linspace(40.76, 40.68, 81)
    loss = xr.DataArray([lon + 10 * lat[:, None]], {"x": lon, "y": lat}, ("station", "y", "x"))
    grid = align_stations(loss.assign_attrs(crs="EPSG:4326"), trace)
    found = grid.sel(x=trace.x[0, 1], y=trace.y[0, 1], method="nearest")
    assert found.item() == pytest.approx(LON[0, 1] + 10 * LAT[0, 1], abs=0.012)
    assert grid.dims == loss.dims
    assert grid.isnull().any()
    loss.x.attrs = loss.y.attrs = {"units": "km"}
    np.testing.assert_allclose(align_stations(loss, trace).y, 1000 * lat)


def test_metres_pass_untouched_and_import_nothing_heavy():
    program = """
import sys, xarray as xr
from optran_xr.traces import align_stations, in_metres
for attrs in ({}, {"crs": "EPSG:32618"}, {"crs": "+proj=laea +lat_0=4 +lon_0=7 +units=m"}):
    data = xr.Dataset({axis: ("station", [1.0], {"units": "m"}) for axis in "xy"}, attrs=attrs)
    assert in_metres(data) is data and align_stations(data, data) is data
assert not {"pyproj", "fsspec", "optran_xr.traces.opening"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
