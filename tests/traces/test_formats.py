"""The rules of each simulator's and logger's format."""

import gzip

import numpy as np
import pandas as pd
import pytest

import optran_xr as ox
from tests.traces.helpers import assert_same, degrees, fcd_csv, fcd_xml, gpx, path_of, plt, write

pytestmark = pytest.mark.filterwarnings("error")

NS2 = """\
# nodes: 2
set god_ [God instance]
$god_ set-dist 0 1 16777215
$ns_ at 5.0 "$node_(7) setdest 0 0 0"
$ns_ at 1.0 "$node_(7) setdest 100 0 10"
$ns_ at 1.5 "$god_ set-dist 0 1 2"
$ns_ at 3.0 "$node_(7) setdest 20 100 5"
$ns_ at 0.0 "$node_(10) setdest 3 0 2"
$ns_ at 4.0 "$node_(10) set X_ 50"
$node_(7) set X_ 0
$node_(7) set Y_ 0
$node_(7) set Z_ 0
$node_(10) set X_ 0.0 ;# west
$node_(10) set Y_ 0.0
"""


def test_ns2(tmp_path):
    trace = ox.open_trace(write(tmp_path, NS2, "scen"), end=6)
    assert list(trace.terminal) == ["7", "10"]
    assert path_of(trace, "7") == [0, 0, 10, 20, 20, 20, 20]
    assert path_of(trace, "7", "y") == [0, 0, 0, 0, 5, 10, 10]
    assert path_of(trace, "10") == [0, 2, 3, 3, 50, 50, 50]


@pytest.mark.parametrize(
    "line",
    [
        "$node_(0) set X_ [exec touch MARK]",
        '$ns_ at 1 "$node_($i) setdest 1 2 3"',
        '$ns_ at 1 "$node_(0) setdest 1 2 3',
        '$ns_ at 1 "$node_(0) setd',
        '$ns_ at 1 "$node_(0) setdest 1 2 -3"',
        "exec touch MARK",
    ],
)
def test_ns2_is_never_evaluated(tmp_path, line):
    mark = tmp_path / "mark"
    with pytest.raises(ox.InputError, match="line 15"):
        ox.open_trace(write(tmp_path, NS2 + line.replace("MARK", str(mark))))
    assert not mark.exists()


def test_an_option_that_a_format_cannot_honour_is_refused(tmp_path):
    for option in ({"max_gap": 5}, {"max_speed": 5}, {"demand": "rate"}):
        with pytest.raises(ox.InputError, match=r"max_gap|max_speed|columns"):
            ox.open_trace(write(tmp_path, NS2), **option)


def test_ns3_keeps_its_course_and_may_jump(tmp_path):
    content = """\
now=+0ns node=0 pos=0.000:0.000:0.000 vel=1.000:0.000:0.000
now=+0.0ns node=1 pos=0.000:0.000:0.000 vel=0.000:0.000:0.000
now=+0ns node=1 pos=5.000:0.000:0.000 vel=0.000:0.000:0.000
now=+2e+09ns node=0 pos=2.000:0.000:0.000 vel=-2.000:0.000:0.000
now=+3s node=1 pos=90.000:0.000:0.000 vel=0.000:0.000:0.000
"""
    trace = ox.open_trace(write(tmp_path, content), end=4)
    assert path_of(trace, "0") == [0, 1, 2, 0, -2]
    assert path_of(trace, "1") == [5, 5, 5, 90, 90]


@pytest.mark.parametrize(
    "content",
    ["0 1 2 2 5 2 4 9 2 4 9 2\n0 7 7\n", "0 1 2 0 2 5 2 0 4 9 2 0\n0 7 7 0\n"],
    ids=["triples", "quadruples"],
)
def test_bonnmotion_tells_its_width_whatever_the_params_say(tmp_path, content):
    params = write(tmp_path, "model=RandomWaypoint\ndim=3\n", "a.params")
    path = write(tmp_path, gzip.compress(content.encode()), "a.movements.gz")
    for source in (path, params, tmp_path):
        trace = ox.open_trace(source)
        assert path_of(trace, "0") == [1, 3, 5, 7, 9]
        assert path_of(trace, "1") == [7] * 5


STEPS = {
    "00:00:00": [],
    "00:00:01": [("vehicle", "0", 10, 200), ("person", "0", 500, 200)],
    "00:00:02": [("person", "0", 501, 200)],
    "00:00:03": [("vehicle", "0", 30, 200), ("person", "p", 9, 200)],
    "00:00:04": [],
}


@pytest.mark.parametrize("form", [fcd_xml, fcd_csv])
def test_sumo(tmp_path, form):
    trace = ox.open_trace(write(tmp_path, form(STEPS), "fcd"), demand="speed")
    assert trace.time.values.tolist() == [0, 1, 2, 3, 4]
    assert path_of(trace, "0") == [None, 10, None, 30, None]
    assert path_of(trace, "person:0") == [None, 500, 501, None, None]
    assert path_of(trace, "p", "demand") == [None, None, None, 2, None]


def test_sumo_steps_of_just_a_time_and_vehicles_off_their_lane(tmp_path):
    header = "timestep_time;vehicle_id;vehicle_x;vehicle_y;vehicle_type;vehicle_lane\n"
    trace = ox.open_trace(write(tmp_path, header + "0\n1;a;1;200;car;A_0\n2;\n3;a;3;200;car;\n"))
    assert path_of(trace, "a") == [None, 1, None, 3]


def test_sumo_as_xml2csv_writes_it(tmp_path):
    content = "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y\n"
    trace = ox.open_trace(write(tmp_path, content + "0;a;1;200;;;\n0;;;;a;3;400\n"))
    assert trace.x.to_series().to_dict() == {(0, "a"): 1, (0, "person:a"): 3}


def test_sumo_geo_is_degrees_only_if_the_network_has_a_projection(tmp_path):
    flag = '<!-- <configuration><fcd-output.geo value="true"/></configuration> -->'
    in_degrees = {t: [("vehicle", "a", 13.4 + t / 1e4, 52.5)] for t in range(3)}
    in_metres = {t: [("vehicle", "a", 13.4 + t, 52.5)] for t in range(3)}
    for content in (fcd_xml(in_degrees, flag), fcd_csv(in_degrees)):
        lon = degrees(ox.open_trace(write(tmp_path, content)))[0]
        np.testing.assert_allclose(lon.ravel(), [13.4, 13.4001, 13.4002])
    trace = ox.open_trace(write(tmp_path, fcd_xml(in_metres, flag)))
    assert "crs" not in trace.attrs
    assert path_of(trace, "a") == [13.4, 14.4, 15.4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (fcd_xml(STEPS)[:-30], r"line 1\d: the XML is cut off"),
        (fcd_xml(STEPS).replace(' y="200"', ""), "line 6: <vehicle> has no 'y'"),
        (fcd_xml({0: [("vehicle", "a", 1, 2), ("vehicle", "a", 3, 4)]}), "two places at once"),
        (fcd_xml(STEPS, '<!DOCTYPE x [<!ENTITY a "aa">]>'), "entities are not expanded"),
        (fcd_xml(STEPS, '<!DOCTYPE x [<!ENTITY a SYSTEM "a.txt">]>'), "entities are not expanded"),
        ("<routes/>", "<routes>"),
    ],
    ids=range(6),
)
def test_broken_xml(tmp_path, content, message):
    with pytest.raises(ox.InputError, match=message):
        ox.open_trace(write(tmp_path, content))


def test_the_one(tmp_path):
    content = "0 10 0 500 0 500\n0 p1 0 400\n0 p2 7 7\n5 p1 50 400\n10 p1 100 400\n10 p2 7 7\n"
    trace = ox.open_trace(write(tmp_path, content))
    assert trace.attrs["format"] == "one"
    assert path_of(trace, "p1") == [0, 50, 100]


def test_gpx(tmp_path):
    def at(second):
        return (f"2020-06-30T12:00:{second:02}Z", 6 + second / 1e4, 50.0)

    tracks = {
        "walk": [[at(0), at(10)], [], [at(30), (None, 7, 51), at(40)]],
        "": [[at(20)]],
        "x": [],
    }
    trace = ox.open_trace(write(tmp_path, gpx(tracks), "day.gpx"))
    assert list(trace.terminal) == ["day/2", "walk"]
    assert trace.attrs["dropped_untimed"] == 1
    assert trace.x.sel(terminal="walk").notnull().values.tolist() == [1, 1, 0, 1, 1]
    with pytest.raises(ox.InputError, match="no position with a time"):
        ox.open_trace(write(tmp_path, gpx({"a": [[(None, 7, 51)]]})))


def test_geolife_and_cabspotting_name_terminals_by_their_files(tmp_path, monkeypatch):
    times = pd.date_range("2008-10-23 02:53:04", periods=4, freq="5s")
    fixes = [(time, 116.3 + i / 1e4, 39.9) for i, time in enumerate(times)]
    rows = [(user, *fix) for user in ("000", "010") for fix in fixes]
    expected = ox.open_trace(pd.DataFrame(rows, columns=["id", "time", "lon", "lat"]))
    for user in ("000", "010"):
        write(tmp_path, plt(fixes[:2]), f"geo/{user}/Trajectory/1.plt")
        write(tmp_path, plt(fixes[2:]), f"geo/{user}/Trajectory/2.plt")
        write(tmp_path, "Start Time\tEnd Time\tMode\n", f"geo/{user}/labels.txt")
        lines = [f"{lat} {lon} 1 {time.timestamp():.0f}\n" for time, lon, lat in fixes]
        write(tmp_path, "".join(lines[:: 1 if user == "000" else -1]), f"cabs/new_{user}.txt")
    write(tmp_path, '<cab id="000" updates="4"/>', "cabs/_cabs.txt")
    assert_same(ox.open_trace(tmp_path / "geo"), expected)
    assert_same(ox.open_trace(tmp_path / "cabs"), expected)
    monkeypatch.chdir(tmp_path / "geo/010/Trajectory")
    assert list(ox.open_trace("1.plt").terminal) == ["010"]
