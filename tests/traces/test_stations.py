"""Station lists, and stations placed for a trace."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import Transformer

import optran_xr as ox
from optran_xr.traces import align_stations
from tests.traces.helpers import assert_same, buses, write

pytestmark = pytest.mark.filterwarnings("error")
SITES = pd.DataFrame(
    {
        "Site ID": ["01", "1", "Ørsted"],
        "Longitude": [12.5, 12.5, 12.54],
        "Latitude": [55.6, 55.6, 55.61],
        "Capacity": [10, 1200, 0],
    }
)
GEO = geopandas.GeoDataFrame(
    SITES[["Site ID", "Capacity"]],
    geometry=geopandas.points_from_xy(SITES.Longitude, SITES.Latitude),
    crs=4326,
)


@pytest.fixture(scope="module")
def trace():
    return ox.open_trace(buses())


def test_stations_lie_on_the_plane_of_the_trace(trace):
    stations = ox.open_stations(SITES, like=trace)
    assert list(stations.station) == ["01", "1", "Ørsted"]
    assert stations.capacity.values.tolist() == [10, 1200, 0]
    for axis in "xy":
        assert stations[axis][0] == stations[axis][1] == trace[axis].sel(terminal="007")[0]


@pytest.mark.parametrize(
    "content",
    [
        SITES.to_csv(),
        SITES.to_csv(sep=";", decimal=",").replace("1200", "1.200").encode("cp1252"),
        "Masts\n\n"
        + SITES.to_csv(index=False, sep="\t").replace("1200", "1,200")
        + "Total\t\t\t1210",
        SITES.assign(X=1, Y=[2, 3, 4]).to_csv(index=False).encode("utf-16"),
        GEO.to_csv(),
        GEO.to_json(),
        GEO.to_crs(25833).to_json(),
        "\n".join(map(json.dumps, json.loads(GEO.to_json())["features"])),
    ],
    ids=range(8),
)
def test_same_as_clean(tmp_path, trace, content):
    found = ox.open_stations(write(tmp_path, content), like=trace)
    assert_same(found, ox.open_stations(SITES, like=trace), atol=1e-3)


def test_other_coordinate_systems(tmp_path, trace):
    expected = ox.open_stations(SITES, like=trace)
    x, y = Transformer.from_crs(4326, 32633, always_xy=True).transform(
        GEO.geometry.x, GEO.geometry.y
    )
    utm = SITES[["Site ID", "Capacity"]].assign(Easting=x, Northing=y)
    alone = ox.open_stations(utm, crs=32633)
    alone.to_netcdf(tmp_path / "a.nc")
    for found in (
        ox.open_stations(utm, crs=32633, like=trace),
        ox.open_stations(GEO.to_crs(3857), like=trace),
        ox.open_stations(tmp_path / "a.nc", like=trace),
        align_stations(alone, trace),
    ):
        assert_same(found, expected, atol=1e-3)
    with pytest.warns(UserWarning, match="3 of 3 stations are far.*crs="):
        ox.open_stations(utm, like=trace)


@pytest.mark.parametrize("header", [True, False])
def test_opencellid(tmp_path, trace, header):
    names = "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,signal\n"
    cells = [(1, 12.5, 55.6), (2, 12.5, 55.6), (3, 12.5, 55.62), (4, -74, 40.7), (5, 0, 0)]
    rows = "".join(f"LTE,238,1,9,{cell},,{lon},{lat},9,9,1,1,1,0\n" for cell, lon, lat in cells)
    path = write(tmp_path, names * header + rows)
    with pytest.warns(UserWarning, match="1 of 4 stations are far.*near="):
        ox.open_stations(path, like=trace)
    stations = ox.open_stations(path, like=trace, near="1km")
    assert list(stations.station) == ["LTE-238-1-9-1", "LTE-238-1-9-2"]
    assert (stations.attrs["dropped_far"], stations.attrs["dropped_at_zero"]) == (2, 1)
    assert ox.open_stations(path, like=trace, near=2000).sizes["station"] == 3


def test_missing_and_repeated_ids():
    sites = pd.DataFrame({"x": [0, 500, np.nan, 900], "y": 0})
    assert list(ox.open_stations(sites).station) == ["0", "1", "2"]
    stations = ox.open_stations(sites.assign(name=["a", "a", "b", None]))
    assert list(stations.station) == ["a", "a (2)", "2"]
    assert (stations.attrs["renamed_stations"], stations.attrs["dropped_empty"]) == (2, 1)


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (SITES.assign(Capacity=[1, -1, 1]), {}, "row 1: the capacity"),
        (SITES.assign(Capacity=[1, 1, None]), {}, "row 2: the capacity"),
        (SITES.assign(Longitude=55.6, Latitude=12.5), {}, "swapped"),
        (SITES.rename(columns={"Longitude": "x", "Latitude": "y"}), {}, "crs='EPSG:4326'"),
        (SITES.assign(Latitude=50), {"near": 100}, "none of its 3 stations"),
        (SITES, {"near": "close"}, "near="),
        (SITES[:0], {}, "no stations"),
        (GEO.set_geometry(GEO.envelope.to_crs(3857).buffer(5)), {}, "Polygon, not a point"),
        (buses(), {}, "like a trace"),
        (SITES, {"like": None, "near": 5}, "like="),
        (SITES, {"like": xr.Dataset({"x": ("terminal", [0]), "y": ("terminal", [0])})}, "no CRS"),
    ],
    ids=range(11),
)
def test_errors(trace, sites, options, message):
    with pytest.raises(ox.InputError, match=message):
        ox.open_stations(sites, **{"like": trace} | options)
