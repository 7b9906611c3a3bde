"""Whatever has labels is matched by them, or refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from tests.labelled.helpers import DIMS, assert_same_numbers, sites, walk

LIMITS = {"s0": 5.0, "s1": 10.0, "s2": 15.0, "s3": 20.0}
BACKWARDS = pd.Series(LIMITS)[::-1]


@pytest.mark.parametrize(
    "capacity",
    [
        BACKWARDS,
        dict(BACKWARDS),
        BACKWARDS.to_frame("capacity"),
        BACKWARDS.rename_axis("station").to_xarray(),
        BACKWARDS.rename_axis("site").to_xarray(),
        pd.DataFrame([BACKWARDS], [pd.Timestamp("2020-01-01")]),
        BACKWARDS.astype("Int64"),
    ],
)
def test_capacity_in_any_labelled_form(capacity):
    result = ox.assign(walk(2), sites(), capacity)
    assert result.capacity.values.tolist() == [list(LIMITS.values())] * 2


def test_ids_that_pandas_holds_as_a_range_are_labels():
    stations = sites(3).assign_coords(station=["3", "2", "1"])
    result = ox.assign(walk(1), stations, pd.Series([10, 20, 30], pd.RangeIndex(1, 4)))
    assert result.capacity.values.tolist() == [[30, 20, 10]]


def test_a_series_without_labels_is_taken_in_order():
    result = ox.assign(walk(1), sites(), pd.Series([5, 10, 15, 20]))
    assert result.capacity.values.tolist() == [[5, 10, 15, 20]]


@pytest.mark.parametrize("name", ["capacity", "weights"])
def test_a_missing_label_is_named(name):
    with pytest.raises(ox.InputError, match=f"{name} has no value for the station 's0'"):
        ox.assign(walk(1), sites(), **{name: BACKWARDS.rename({"s0": "other"})})


def test_demand_and_previous_follow_their_terminals():
    trace, rng = walk(3, absent=0), np.random.default_rng(0)
    demand = pd.Series(rng.uniform(0.5, 2, 40), trace.terminal.values)
    previous = pd.Series(rng.integers(0, 4, 40), trace.terminal.values)
    options = {"handover_cost": 1e6, "headroom": 0.2}
    plain = ox.assign(trace, sites(), demand=demand.values, previous=previous.values, **options)
    for before in (previous[::-1], previous[::-1].map("s{}".format)):
        labelled = ox.assign(trace, sites(), demand=demand[::-1], previous=before, **options)
        assert_same_numbers(plain, labelled)


def test_solve_matches_its_arguments_to_the_first_that_has_labels():
    terminals = pd.DataFrame({"y": 0.0, "x": [1, 2, 3]}, list("abc"))
    stations = pd.DataFrame({"x": [0, 10], "y": 0.0}, ["west", "east"])
    solution = ox.solve(
        terminals, stations, {"east": 9, "west": 1}, demand=pd.Series([3, 2, 1], list("cba"))
    )
    assert (solution.assignment.tolist(), solution.load.tolist()) == ([0, 1, 1], [1, 5])
    assert solution.energy == 1 + 2 * 64 + 3 * 49


def timed(time, **attrs):
    return xr.DataArray([40, 50], {"time": ("time", time, attrs)})


def capacities(trace, capacity):
    return ox.assign(trace, sites(), capacity).capacity.values[:, 0].tolist()


def test_zones_are_converted_and_never_guessed():
    hours = pd.date_range("2020-06-30 12:00", periods=2, freq="h")
    trace = walk(2).assign_coords(time=hours.tz_localize("Europe/Rome"))
    in_utc = xr.DataArray([40, 50], {"time": (hours - pd.Timedelta("2h")).tz_localize("UTC")})
    assert capacities(trace, in_utc) == [40, 50]
    with pytest.raises(ox.InputError, match="time has no zone, but the trace's is in Europe/Rome"):
        capacities(trace, timed(hours))


@pytest.mark.parametrize("types", [(np.float32, np.float64), (np.float64, np.float32)])
@pytest.mark.parametrize("second", [0.1, 0.7])
def test_float32_seconds_meet_their_record(types, second):
    trace = walk(2).assign_coords(time=np.array([0, second], types[0]))
    assert capacities(trace, timed(np.array([0, second], types[1]))) == [40, 50]


def test_hours_are_not_seconds():
    trace = walk(3).assign_coords(time=[0.0, 60, 3600])
    assert capacities(trace, timed([0, 1], units="hours")) == [40, 40, 50]


def test_times_need_a_trace_that_has_them():
    with pytest.raises(ox.InputError, match="capacity has times, but the trace has none"):
        capacities(walk(2).drop_vars("time"), timed([0.0, 30.0]))


def test_heights_and_powers_that_are_not_used_get_one_warning():
    trace = walk(2).assign(z=(DIMS, np.ones((2, 40))))
    with pytest.warns(UserWarning, match="the trace's z, the stations' power") as caught:
        ox.assign(trace, sites().assign(power=("station", [30] * 4)), solvers=["optran", "nearest"])
    assert len(caught) == 1
