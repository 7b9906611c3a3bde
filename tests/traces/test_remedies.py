"""The option that an error offers is accepted, and gives the right values."""

import ast
import re

import pandas as pd
import pytest

import optran_xr as ox
from tests.traces.helpers import assert_same, buses, write
from tests.traces.test_real_shapes import EPOCH, FIXES, PLAIN, csv, pairs

OPTION = re.compile(r"\b(\w+)=(\{[^{}]*\}|\[[^\]]*\]|'[^']*'|True|False|\d+)")
ASIA = FIXES.assign(lon=FIXES.lon + 100)
METRES = FIXES.assign(x=FIXES.lon * 1e4, y=FIXES.lat * 1e4).drop(columns=["lon", "lat"])
APRIL = buses("2017-04-03 10:00", 3)
SWAPPED = ASIA.assign(lon=ASIA.lat, lat=ASIA.lon)
TRACKS = pd.DataFrame(
    (name, own.time.min(), str(own[["lon", "lat"]].values.tolist()))
    for name, own in FIXES.groupby("id")
).set_axis(["id", "time", "POLYLINE"], axis=1)
QUICK = FIXES.assign(time=FIXES.time.min() + (FIXES.time - FIXES.time.min()) / 2)
MORNING = buses("1900-01-01 09:59:30", 3)


def named(*names, frame=FIXES):
    return csv(frame.set_axis(names, axis=1))


def timed(frame, pattern, **more):
    return csv(frame.assign(time=frame.time.dt.strftime(pattern), **more))


# The file, the frame that it means, and which offer of each refusal is right, if not the first.
CASES = {
    "no header": (csv(FIXES, header=False), FIXES),
    "no header, latitude first": (csv(SWAPPED, header=False), ASIA),
    "no header, points": (csv(PLAIN.assign(p=pairs("POINT({lon} {lat})")), header=False), FIXES),
    "Rome": (csv(PLAIN.assign(p=pairs("POINT({lat} {lon})")), header=False, sep=";"), FIXES, 1),
    "a pair": (csv(PLAIN.assign(position=pairs("{lat},{lon}"))), FIXES),
    "the other pair": (csv(PLAIN.assign(position=pairs("({lon}, {lat})"))), FIXES, 1),
    "swapped columns": (csv(SWAPPED), ASIA),
    "swapped points": (
        csv(PLAIN.assign(wkt=[f"POINT({a} {b})" for a, b in ASIA[["lat", "lon"]].values])),
        ASIA,
    ),
    "unknown names": (
        named("wer", "wann", "Breite", "Länge", frame=FIXES.iloc[:, [0, 1, 3, 2]]),
        FIXES,
    ),
    "unknown epoch": (named("id", "when", "lon", "lat", frame=FIXES.assign(time=EPOCH)), FIXES),
    "second of the minute": (csv(FIXES.assign(time=EPOCH % 60, receive_time=FIXES.time)), FIXES),
    "the trip's start": (
        csv(FIXES.drop(columns="time").assign(start_time=FIXES.time[0], ping=FIXES.time)),
        FIXES,
    ),
    "two times": (csv(FIXES.assign(timestamp=FIXES.time[0]).iloc[:, ::-1]), FIXES),
    "a kind for an id": (csv(FIXES.rename(columns={"id": "name"}).assign(vehicle="bus")), FIXES),
    "row numbers for an id": (
        csv(FIXES.rename(columns={"id": "bus_code"}).assign(id=range(9))),
        FIXES,
    ),
    "six digits for a date": (timed(FIXES, "%H%M%S", date="170623"), FIXES),
    "dates apart": (timed(FIXES, "%H:%M:%S", Tag="23.06.2017"), FIXES),
    "hhmmss": (timed(MORNING, "%H%M%S"), MORNING),
    "hhmmss as numbers": (timed(MORNING, "%-H%M%S"), MORNING),
    "hhmmss and a date": (timed(FIXES, "%H%M%S", date="2017-06-23"), FIXES),
    "short years": (timed(FIXES, "%y-%m-%d %H:%M:%S"), FIXES),
    "day first": (timed(APRIL, "%d/%m/%Y %H:%M:%S"), APRIL),
    "a stray": (csv(FIXES) + "NA,1970-01-01 00:00:00,12.5,55.6\n", FIXES),
    "tracks": (csv(TRACKS), QUICK),
    "an unknown unit": (named("id", "time", "x (lokal)", "y (lokal)", frame=METRES), METRES),
    "The ONE": (
        "0 9 0 9 0 9\n0 a 07 500 5\n",
        pd.DataFrame({"id": ["a"], "t": 0, "x": 500, "y": 5}),
    ),
}
SITES = pd.DataFrame({"id": ["1", "2"], "lon": [-73.5, -73.11], "lat": [40.25, 40.76]})
LISTS = {
    "unknown names, trailing commas": "ID,Dlugosc,Szerokosc\n1,-73.50,40.25,\n2,-73.11,40.76,\n",
    "no header": "1,-73.50,40.25\n2,-73.11,40.76\n",
    "minutes without names": "id,lat,a,b,lon,c,d\n1,40,15,0,-73,30,0\n2,40,45,36,-73,6,36\n",
    "signs without names": "id,lat,lon,a,b\n1,40.25,73.5,N,W\n2,40.76,73.11,N,W\n",
    "one sign": "id,lat,lon,side\n1,40.25,73.5,W\n2,40.76,73.11,W\n",
    "angles without names": "id;a;b\n1;40N15'00;73W30'00\n2;40N45'36;73W06'36\n",
    "no capacity": "id,lon,lat,capacity\n1,-73.5,40.25,\n2,-73.11,40.76,3\n",
    "no power": "id,lon,lat,power (hp)\n1,-73.5,40.25,2\n2,-73.11,40.76,3\n",
}


def remedied(read, path, choice=0):
    """What `read` gives once the offer of each of its refusals has been taken."""
    options = {}
    for _ in range(4):
        try:
            dataset = read(path, **options)
        except ox.InputError as refusal:
            offers = OPTION.findall(str(refusal))
            message = str(refusal)
        else:
            assert options, "it was not refused"
            return dataset
        assert offers, message
        name, value = offers[choice]
        options[name] = ast.literal_eval(value)
    pytest.fail(f"{options} still gives: {message}")


@pytest.mark.parametrize("case", CASES)
def test_traces(tmp_path, case):
    content, meant, *choice = CASES[case]
    assert_same(remedied(ox.open_trace, write(tmp_path, content), *choice), ox.open_trace(meant))


@pytest.mark.parametrize("case", LISTS)
def test_station_lists(tmp_path, case):
    assert_same(remedied(ox.open_stations, write(tmp_path, LISTS[case])), ox.open_stations(SITES))


def test_a_station_list_is_offered_no_option_of_a_trace(tmp_path):
    with pytest.raises(ox.InputError, match="no header") as refusal:
        ox.open_stations(write(tmp_path, csv(FIXES, header=False)))
    assert not re.search("format=|'time'", str(refusal.value))


def test_a_slip_of_the_pen_gets_a_suggestion():
    for option, meant in (
        ({"format": "summo"}, "sumo"),
        ({"columns": {"hight": "id"}}, "height"),
        ({"columns": {"time": "tiem"}}, "time"),
    ):
        with pytest.raises(ox.InputError, match=f"Did you mean '{meant}'"):
            ox.open_trace(FIXES, **option)
