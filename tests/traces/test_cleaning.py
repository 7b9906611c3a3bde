"""What is dropped, merged, interpolated and doubted, and the plane that it all lands on."""

import logging

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod, Transformer

import optran_xr as ox
from tests.traces.helpers import assert_same, buses, path_of

pytestmark = pytest.mark.filterwarnings("error")


def planar(*fixes):
    return pd.DataFrame([(*fix, 500.0) for fix in fixes], columns=["id", "time", "x", "y"])


def with_rows(*rows):
    extra = [(name, pd.Timestamp(f"2017-06-23 {time}"), *place) for name, time, *place in rows]
    return pd.concat([buses(), pd.DataFrame(extra, columns=buses().columns)])


def test_unknown_positions_are_dropped_counted_and_reported_once(caplog):
    dirty = with_rows(
        ("007", "10:00:10", 0, 0),
        ("007", "10:00:11", 181, 91),
        ("007", "10:00:12", 12.5, 91),
        ("007", "10:00:13", np.nan, 55.6),
        ("ghost", "10:00:14", 0, 0),
        ("", "10:00:14", 12.5, 55.6),
        ("007", "10:00:00", 12.5, 55.6),
    )
    with caplog.at_level(logging.WARNING, "optran_xr"):
        trace = ox.open_trace(dirty)
    (report,) = caplog.messages
    assert "(0, 0): 2" in report
    assert "step=30 s" in report
    assert_same(trace, ox.open_trace(buses()))
    counts = {k: v for k, v in trace.attrs.items() if k.startswith(("dropped", "merged"))}
    assert counts == {
        "dropped_at_zero": 2,
        "dropped_out_of_range": 2,
        "dropped_empty": 2,
        "merged_repeats": 1,
    }


def test_the_origin_is_a_real_place_among_its_neighbours():
    at_sea = pd.DataFrame({"id": "a", "time": [0, 60], "lon": [0, 0.001], "lat": 0})
    assert ox.open_trace(at_sea).x.notnull().all()
    field = pd.DataFrame({"id": ["a", "b"], "time": 0, "x": [0, 900], "y": [0, 900]})
    assert ox.open_trace(field).sizes["terminal"] == 2


def test_a_conflict_goes_to_the_position_nearest_the_track_in_any_order():
    frame = planar(("a", 0, 0), ("a", 10, 900), ("a", 10, 11), ("a", 10, -700), ("a", 20, 20))
    for seed in range(5):
        trace = ox.open_trace(frame.sample(frac=1, random_state=seed))
        assert path_of(trace, "a") == [0, 11, 20]
        assert trace.attrs["merged_conflicts"] == 2


def test_gaps_and_single_fixes():
    steady = [("steady", t, t) for t in range(0, 101, 10)]
    late = [("late", t, t) for t in (0, 80, 90, 100)]
    trace = ox.open_trace(planar(*steady, *late, ("once", 27, 5)))
    assert (trace.attrs["step"], trace.attrs["max_gap"]) == (10, 50)
    assert path_of(trace, "late") == [0, *[None] * 7, 80, 90, 100]
    assert path_of(trace, "once") == [None] * 3 + [5] + [None] * 7
    assert path_of(ox.open_trace(planar(*steady, *late), max_gap=80), "late")[4] == 40


def test_slow_reporters_are_not_taken_for_absent():
    fast = [(f"f{i}", t, t) for i in range(9) for t in range(0, 1801, 10)]
    trace = ox.open_trace(planar(*fast, *[("moored", t, 7) for t in range(0, 1801, 180)]))
    assert trace.x.sel(terminal="moored").notnull().all()


def test_a_short_trip_does_not_crowd_a_far_snapshot():
    trace = ox.open_trace(
        planar(*[("a", t, t) for t in range(0, 7201, 10)], ("b", 1800, 0), ("b", 1810, 9)),
        step="1h",
    )
    assert path_of(trace, "b") == [None] * 3
    assert trace.attrs["between_snapshots"] == 1


def test_the_window_interpolates_across_its_ends():
    frame = planar(*[("a", t, t) for t in range(0, 101, 10)], ("gone", 0, 0))
    trace = ox.open_trace(frame, start=15, end=35)
    assert trace.time.values.tolist() == path_of(trace, "a") == [15, 25, 35]
    assert list(trace.terminal) == ["a"]
    with pytest.raises(ox.InputError, match="runs from 0 s to 100 s"):
        ox.open_trace(frame, start=500)


@pytest.mark.parametrize("bad", [[0], [3], [3, 4], [9], [2, 6]])
def test_glitches_are_doubted_and_max_speed_removes_them(bad):
    frame = planar(*[("a", 10 * i, 4e5 if i in bad else 100 * i) for i in range(10)])
    with pytest.warns(UserWarning, match=rf"row {bad[0]}: terminal 'a'.*max_speed="):
        ox.open_trace(frame)
    trace = ox.open_trace(frame, max_speed=50)
    assert trace.attrs["dropped_too_fast"] == len(bad)
    np.testing.assert_allclose(trace.x[:, 0], 10 * trace.time)


def test_a_glitch_after_a_long_silence_does_not_take_good_fixes_with_it():
    good = [*range(0, 100, 10), *range(20_010, 20_050, 10)]
    trace = ox.open_trace(planar(*[("a", t, 5) for t in good], ("a", 20_000, 4e5)), max_speed=50)
    assert trace.attrs["dropped_too_fast"] == 1
    assert trace.x.max() == 5


@pytest.mark.parametrize(
    ("lon", "lat"), [(179.95, -17), (25, 70), (-74, 40.7), (0.02, 51.5), (100, 89.8)]
)
@pytest.mark.parametrize("to_360", [False, True])
def test_distances_are_true(lon, lat, to_360):
    random = np.random.default_rng(0)
    lons, lats = lon + random.uniform(-0.2, 0.2, 20), lat + random.uniform(-0.1, 0.1, 20)
    lons = lons % 360 if to_360 else (lons + 180) % 360 - 180
    trace = ox.open_trace(pd.DataFrame({"id": range(20), "t": 0, "lon": lons, "lat": lats}))
    x, y = trace.x.values[0], trace.y.values[0]
    true = Geod(ellps="WGS84").inv(lons[1:], lats[1:], lons[:-1], lats[:-1])[2]
    np.testing.assert_allclose(np.hypot(np.diff(x), np.diff(y)), true, rtol=1e-4)


def test_an_area_too_wide_for_one_plane():
    frame = pd.DataFrame({"id": range(3), "t": 0, "lon": [-120, -75, 10], "lat": [35, 40, 50]})
    with pytest.warns(UserWarning, match="too wide for one plane"):
        ox.open_trace(frame)


def test_swapped_longitude_and_latitude():
    with pytest.raises(ox.InputError, match=r"swapped.*columns="):
        ox.open_trace(buses().assign(lon=30.2, lat=-97.7))
    with pytest.warns(UserWarning, match=r"swapped.*crs="):
        ox.open_trace(buses().assign(lon=40.7, lat=-74.0))
    with pytest.raises(ox.InputError, match="not degrees"):
        ox.open_trace(buses().assign(lon=5e5, lat=6e6))


def test_x_and_y_that_look_like_degrees():
    frame = buses().rename(columns={"lon": "x", "lat": "y"})
    with pytest.warns(UserWarning, match="look like degrees.*crs="):
        ox.open_trace(frame)
    assert_same(ox.open_trace(frame, crs="EPSG:4326"), ox.open_trace(buses()))
    assert ox.open_trace(frame, crs="local").x[0, 0] == 12.5


def test_crs_names_the_plane_or_the_files_own_system():
    frame = buses().assign(lon=buses().lon - 86.5, lat=buses().lat - 15)
    utm = Transformer.from_crs(4326, 32618, always_xy=True).transform(frame.lon, frame.lat)
    trace = ox.open_trace(frame, crs=32618)
    np.testing.assert_allclose(trace.x.values.ravel(), utm[0])
    assert (
        trace.x.isel(time=0).attrs["crs"] == trace.sel(terminal="NA").attrs["crs"] == "EPSG:32618"
    )
    x, y = Transformer.from_crs(4326, 2263, always_xy=True).transform(frame.lon, frame.lat)
    feet = frame[["id", "time"]].assign(x=x, y=y)
    assert_same(ox.open_trace(feet, crs="EPSG:2263"), ox.open_trace(frame), atol=0.01)
    with pytest.warns(UserWarning, match="does not suit"):
        ox.open_trace(frame, crs=3857)


def test_limits_on_the_grid():
    with pytest.raises(ox.InputError, match=r"limits are 10,000,000 snapshots.*step="):
        ox.open_trace(buses(), step="1us")
    weeks = planar(*[("a", day * 86_400 + t, t) for day in range(0, 29, 7) for t in range(9)])
    with pytest.warns(UserWarning, match="5 s apart rather than 1 s"):
        assert ox.open_trace(weeks).attrs["step"] == 5
