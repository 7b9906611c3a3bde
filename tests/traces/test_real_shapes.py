"""Small files in the shapes of public data sets and of bug reports, each with its right values."""

import gzip
import json
import shutil
import sqlite3
import sys
from itertools import product

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import CRS

import optran_xr as ox
from optran_xr.traces import discovery
from tests.traces.helpers import assert_same, buses, degrees, fcd_csv, fcd_xml, path_of, write
from tests.traces.test_stations import GEO

pytestmark = pytest.mark.filterwarnings("error")
FIXES = buses(rows=3)
EPOCH = (FIXES.time - pd.Timestamp(0)).dt.total_seconds().astype(int)
POINTS = shapely.points(FIXES[["lon", "lat"]].values)
PLAIN = FIXES[["id", "time"]]


def pairs(pattern):
    return [pattern.format(lon=lon, lat=lat) for lon, lat in FIXES[["lon", "lat"]].values]


def places(stations):
    return np.column_stack(degrees(stations)).round(6).tolist()


def csv(frame, **settings):
    return frame.to_csv(index=False, **settings)


LINES = csv(FIXES).splitlines(keepends=True)
SAME_FIXES = {
    "points, no header": (
        csv(PLAIN.assign(p=pairs("POINT({lon} {lat})")), sep=";", header=False),
        {"columns": ["id", "time", "point"]},
    ),
    "Rome's taxis": (
        csv(PLAIN.assign(p=pairs("POINT({lat} {lon})")), sep=";", header=False),
        {"columns": ["id", "time", "latlon"]},
    ),
    "points under a name of the other order": (
        csv(PLAIN.assign(**{"Lat/Long": pairs("POINT ({lon} {lat})")})),
        {},
    ),
    "a comment that is no header": (
        "# object_id timestamp latitude longitude\n" + csv(FIXES.assign(h=27), header=False),
        {"columns": ["id", "time", "lon", "lat"]},
    ),
    "EWKT": (csv(PLAIN.assign(geom=pairs("SRID=4326;POINT({lon} {lat})"))), {}),
    "PostGIS": (csv(PLAIN.assign(geom=shapely.to_wkb(POINTS, hex=True))), {}),
    "limits above the header": ("limits,2017-06-23 10:00:00,180,90\n\n" + csv(FIXES), {}),
    "glued names": (csv(PLAIN.assign(Sitelat=FIXES.lat, Sitelng=FIXES.lon)), {}),
    "header in the middle": ("".join([*LINES[1:4], LINES[0], *LINES[4:]]), {}),
    "header far down": ("".join(LINES[1:] * 30 + LINES[:1]), {}),
    "a feed with the trip's start": (
        csv(
            FIXES.drop(columns="time").assign(
                **{"vehicle.trip.start_time": "06:15:00", "vehicle.trip.start_date": 20170623},
                **{"vehicle.timestamp": EPOCH},
            )
        ),
        {},
    ),
    "trackintel": (csv(FIXES.rename(columns={"id": "user_id", "time": "tracked_at"}), sep=";"), {}),
    "the only timestamps": (csv(FIXES.rename(columns={"time": "ping"})), {}),
    "words under the name of a time": (
        csv(FIXES.rename(columns={"time": "ts"}).assign(time="day")),
        {},
    ),
    "offset after the minutes": (
        csv(
            FIXES.assign(
                time=FIXES.time.dt.strftime("%Y/%m/%d 05:%M:%S-05:00").str.replace(":00-", "-")
            )
        ),
        {},
    ),
    "hhmmss beside a date": (
        csv(FIXES.assign(date="2017-06-23", time=FIXES.time.dt.strftime("%H%M%S"))),
        {"time_format": "%H%M%S"},
    ),
    "degrees times ten million": (
        json.dumps(
            {
                "locations": [
                    {
                        "id": i,
                        "timestamp": str(t),
                        "latitudeE7": round(y * 1e7),
                        "longitudeE7": round(x * 1e7),
                    }
                    for i, t, x, y in FIXES.values
                ]
            }
        ),
        {},
    ),
    "prefixed degrees beside x and y": (
        csv(
            PLAIN.assign(bus_lat=FIXES.lat, bus_lon=FIXES.lon, x=FIXES.lon * 1e5, y=FIXES.lat * 1e5)
        ),
        {},
    ),
}


@pytest.mark.parametrize("shape", SAME_FIXES)
def test_the_same_fixes(tmp_path, shape):
    content, options = SAME_FIXES[shape]
    assert_same(ox.open_trace(write(tmp_path, content), **options), ox.open_trace(FIXES))


@pytest.mark.parametrize("pair", ['"42.7,141.6"', '"141.6,42.7"', '"(42.7, 141.6)"', "42.7 141.6"])
def test_values_that_prove_the_order_of_a_pair(tmp_path, pair):
    trace = ox.open_trace(write(tmp_path, f"Timestamp,Callsign,Position\n1615795200,A,{pair}\n"))
    assert np.ravel(degrees(trace)) == pytest.approx([141.6, 42.7])


def test_degrees_that_are_of_some_other_place_leave_x_and_y_alone():
    fixes = pd.DataFrame({"t": [0, 1, 2], "x": [500, 600, 700], "y": [1, 2, 3]})
    assert path_of(ox.open_trace(fixes.assign(origin_lat=55, origin_lon=12)), "0") == [
        500,
        600,
        700,
    ]


def test_counted_seconds_that_agree_with_the_timestamps_beside_them_stay():
    trace = ox.open_trace(FIXES.assign(time=EPOCH - EPOCH[0], received_at=FIXES.time))
    assert trace.time.values.tolist() == [0, 30, 60]


@pytest.mark.parametrize(
    "names", ["N/S,LONGITUDE,E/W", "lat_ref,LONGITUDE,lon_ref", "a,LONGITUDE,b"]
)
def test_signs_in_columns_of_their_own(tmp_path, names):
    rows = [f"a,{t},51.48,S,{abs(t - 2) * 0.0015},{'WE'[t > 1]}\n" for t in range(5)]
    lon, lat = degrees(
        ox.open_trace(write(tmp_path, f"id,time,LATITUDE,{names}\n" + "".join(rows)))
    )
    assert lon.ravel() == pytest.approx([-0.003, -0.0015, 0, 0.0015, 0.003], abs=1e-8)
    assert lat.ravel() == pytest.approx([-51.48] * 5)


@pytest.mark.parametrize("names", [
    "lat_degrees,lat_minutes,lat_seconds,lat_direction,long_degrees,long_minutes,long_seconds,long_direction",
    "LatD,LatM,LatS,NS,LonD,LonM,LonS,EW",
    "NB_DG_LAT,NB_MN_LAT,NB_SC_LAT,CD_NS_LAT,NB_DG_LON,NB_MN_LON,NB_SC_LON,CD_EW_LON",
])  # fmt: skip
def test_degrees_minutes_and_seconds_in_columns(tmp_path, names):
    rows = "a,40,15,0,N,73,30,0,W\nb,40,30,0,N,73,45,0,W\nc,40,45,36,N,73,6,36,W\n"
    stations = ox.open_stations(write(tmp_path, f"site,{names}\n{rows}"))
    assert places(stations) == [[-73.5, 40.25], [-73.75, 40.5], [-73.11, 40.76]]


@pytest.mark.parametrize(("cells", "place"), [
    ("51N30'00\";19E15'00\"", [19.25, 51.5]), ("51 45 00 N;19 30 00 E", [19.5, 51.75]),
    ("51-15-00N;019-45-00E", [19.75, 51.25]), ("S51 30.6;W0°30′", [-0.5, -51.51]),  # noqa: RUF001
    ("-0:30:00;19d15m36s", [19.26, -0.5]), ("51º30'3,6'';19,5 W", [-19.5, 51.501]),
])  # fmt: skip
def test_spellings_of_an_angle(tmp_path, cells, place):
    assert places(ox.open_stations(write(tmp_path, f"site;lat;lon\na;{cells}\n"))) == [place]


@pytest.mark.parametrize("names", ["Lat (S),Longitude (°W)", "lat_south,lon_w"])
def test_a_side_in_the_name(tmp_path, names):
    assert places(ox.open_stations(write(tmp_path, f"{names}\n33.4,70.6\n"))) == [[-70.6, -33.4]]


CELLS = [f"LTE,999,1,10,{i},0,34.9{i},32.12,1000,8,1,1459810867,1489774338,0\n" for i in range(3)]
HEADER = "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,avgSignal\n"
ROWS = [f"{i},32.12,34.9{i}" for i in range(3)]
LISTS = {f"OpenCelliD, header {i}": "".join([*CELLS[:i], HEADER, *CELLS[i:]]) for i in range(4)} | {
    "prefixed": "id,stop_lat,stop_lon,x,y\n" + "".join(f"{r},38{r[0]}000,37000\n" for r in ROWS),
    "postcodes": "nome,lat,lon,CAP\n" + "".join(f"{row},0011{row[0]}\n" for row in ROWS),
    "NULs": "id,lat,lon,name\r\n" + "".join(f"{row},Stop{chr(0) * 40}\r\n" for row in ROWS),
    "trailing commas": "ID,Latitudine,Longitudine\n" + "".join(f"{row},\n" for row in ROWS),
    "KML": '<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
    + "".join(
        f"<Folder><name>f{i}</name><Placemark><name>s{i}</name><Point><coordinates>34.9{i},32.12,0"
        "</coordinates></Point></Placemark></Folder>"
        for i in range(3)
    )
    + "</Document></kml>",
}


@pytest.mark.parametrize("shape", LISTS)
def test_the_same_three_stations(tmp_path, shape):
    stations = ox.open_stations(write(tmp_path, LISTS[shape]))
    assert places(stations) == [[34.9, 32.12], [34.91, 32.12], [34.92, 32.12]]
    assert "capacity" not in stations


def test_a_track_in_each_row(tmp_path):
    rows = 'T1,1,1615795200,"[[-8.6,41.15],[-8.601,41.151]]"\nT2,1,1615795245,"[[-8.62,41.16]]"\n'
    path = write(tmp_path, f"TRIP_ID,TAXI_ID,TIMESTAMP,POLYLINE\n{rows}T3,2,1615795200,[]\n")
    trace = ox.open_trace(path, interval=15)
    np.testing.assert_allclose(degrees(trace)[0].ravel(), [-8.6, -8.601, np.nan, -8.62])
    assert (trace.attrs["fixes"], trace.attrs["dropped_empty"]) == (3, 1)
    features = [
        {
            "type": "Feature",
            "properties": {"name": name, "coordTimes": list(map(str, own.time))},
            "geometry": {"type": "LineString", "coordinates": own[["lon", "lat"]].values.tolist()},
        }
        for name, own in FIXES.groupby("id")
    ]
    assert_same(ox.open_trace(write(tmp_path, json.dumps(features))), ox.open_trace(FIXES))


def test_the_one_with_five_columns(tmp_path):
    rows = "".join(f"{t} {i} 07 {100 * i + t} 500\n" for t, i in product((0, 10, 20), (1, 2)))
    path = write(tmp_path, "0 20 0 900 0 900\n" + rows)
    trace = ox.open_trace(path, columns=["time", "id", "n", "x", "y"])
    assert trace.x.sel(terminal="2").to_series().to_dict() == {0: 200, 10: 210, 20: 220}


@pytest.mark.parametrize("form", [fcd_xml, fcd_csv])
@pytest.mark.parametrize(("bad", "count"), [(-(2.0**30), "out_of_range"), ("nan", "empty")])
def test_a_vehicle_that_sumo_could_not_place(tmp_path, form, bad, count):
    steps = {t: [("vehicle", "v", *([bad] * 2 if t == 2 else [200 + t, 100]))] for t in range(5)}
    trace = ox.open_trace(write(tmp_path, form(steps)))
    assert path_of(trace, "v") == [200, 201, None, 203, 204]
    assert trace.attrs[f"dropped_{count}"] == 1


def test_jumps_in_simulators_files_are_doubted(tmp_path):
    steps = {t: [("vehicle", "v", 9e5 if t == 2 else 200, 100)] for t in range(5)}
    path = write(tmp_path, fcd_xml(steps))
    with pytest.warns(UserWarning, match="line 10: .*jumps.*max_speed=400"):
        ox.open_trace(path)
    assert path_of(ox.open_trace(path, max_speed=400), "v") == [200, 200, None, 200, 200]
    with pytest.warns(UserWarning, match="jumps.*correct the file"):
        ox.open_trace(write(tmp_path, "0 0 0 1 900000 0 2 900001 0\n", "a.movements"))


def test_gpx_with_unpadded_and_foreign_times(tmp_path):
    others = '<o:time xmlns:o="urn:o">7</o:time><time xmlns="urn:p">8</time>'
    points = "".join(
        f'<trkpt lat="45" lon="14"><time>2021-3-5T10:3:{second}Z</time>{others}</trkpt>'
        for second in (5, 20)
    )
    trace = ox.open_trace(write(tmp_path, f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>"))
    assert list(map(str, trace.indexes["time"])) == ["2021-03-05 10:03:05", "2021-03-05 10:03:20"]


def test_bonnmotions_other_outputs(tmp_path):
    numbers = [0.0, 5, 6, 0, 2, 9, 6, 1, 0.0, 7, 8, 0, 2, 7, 0, 2]
    disaster = ox.open_trace(write(tmp_path, "\n".join(map(str, numbers)), "d.movements"))
    assert (path_of(disaster, "0"), path_of(disaster, "1", "y")) == ([5, 7, 9], [8, 4, 0])
    climb = '$node_(0) set X_ 0\n$node_(0) set Z_ 2\n$ns_ at 0 "$node_(0) setdest 6 0 10 5"\n'
    assert path_of(ox.open_trace(write(tmp_path, climb)), "0") == [0, 3, 6]
    params = write(tmp_path, "model=RandomStreet\n", "map/s.params")
    geo = gzip.compress(b"0.0 [8.0,52.0] 2.0 [8.0002,52.0]\n")
    write(tmp_path, geo, "map/s.movements.geo.gz")
    assert degrees(ox.open_trace(params))[0].ravel() == pytest.approx([8, 8.0001, 8.0002])
    write(tmp_path, gzip.compress(b"0.0 1.0 1.0 2.0 15.0 1.0\n"), "map/s.movements.gz")
    for source in (params, params.parent):
        assert path_of(ox.open_trace(source), "0") == [1, 8, 15]


def test_gis_files(tmp_path):
    utm = GEO.to_crs(25833)
    (tmp_path / "shapes").mkdir()
    for name in ("a.gpkg", "shapes/a.shp"):
        utm.to_file(tmp_path / name)
    utm.to_parquet(tmp_path / "native", geometry_encoding="geoarrow")
    zipped = shutil.make_archive(tmp_path / "b", "zip", tmp_path / "shapes")
    for name in ("a.gpkg", "shapes/a.shp", "shapes", zipped, "native"):
        found = ox.open_stations(tmp_path / name)
        assert found.equals(ox.open_stations(utm))
        assert CRS(found.attrs["crs"]) == CRS(25833)
    points = geopandas.points_from_xy(FIXES.lon, FIXES.lat, crs=4326)
    geopandas.GeoDataFrame(PLAIN, geometry=points).to_file(tmp_path / "a.gpkg", layer="fixes")
    with pytest.raises(ox.InputError, match="sheet='a' or sheet='fixes'"):
        ox.open_trace(tmp_path / "a.gpkg")
    assert_same(ox.open_trace(tmp_path / "a.gpkg", sheet="fixes"), ox.open_trace(FIXES))


@pytest.mark.parametrize("read", [ox.open_trace, ox.open_stations])
def test_a_format_that_is_not_read_is_named(tmp_path, monkeypatch, read):
    GEO.to_file(tmp_path / "a.gpkg")
    database = sqlite3.connect(tmp_path / "a.db")
    database.execute("create table t (x)")
    database.close()
    FIXES.to_feather(tmp_path / "a.bin")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    for path, words in {
        tmp_path / "a.gpkg": "a GeoPackage.*extra geo",
        write(tmp_path, LISTS["KML"]): "KML.*extra geo",
        write(tmp_path, "$GPGGA,123519,4807.038,N,01131.000,E,1,08*47\n", "log"): "an NMEA log",
        tmp_path / "a.db": "an SQLite",
        tmp_path / "a.bin": "an Arrow",
    }.items():
        with pytest.raises(ox.InputError, match=f"is {words}"):
            read(path)


def test_a_folder_under_a_dotted_parent_with_backslashes(tmp_path, monkeypatch):
    folder = write(tmp_path, csv(FIXES), ".cache/data/a.csv").parent
    with monkeypatch.context() as windows:
        windows.setattr(discovery.os, "sep", "\\")
        windows.setattr(discovery.os.path, "abspath", lambda path: path.replace("/", "\\"))
        assert discovery.locate(str(folder), {})[1] == str(folder)
    assert ox.open_trace(folder).sizes["terminal"] == 3


def test_heights_that_were_not_asked_for_are_not_used_in_silence():
    trace = ox.open_trace(FIXES.assign(z=range(9)))
    with pytest.warns(UserWarning, match="Not used: the file's z"):
        ox.assign(trace, [[0, 0]], solvers=lambda snapshot: np.zeros(3, int))
