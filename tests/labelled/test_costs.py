"""`assign` and `solve_table` on tables of costs and load costs, and the capacity rule "peak"."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.sparse import coo_array

import optran_xr as ox
from tests.labelled.helpers import assert_same_numbers, refuse_to_compute, sites, walk


def table_of(trace, stations):
    """Of both signs, with some links missing."""
    cost = np.log(np.hypot(trace.x - stations.x, trace.y - stations.y) / 300)
    return cost.where(~(cost > 0.9) | (cost.station == "s0"), np.inf)


@pytest.mark.parametrize(
    "options",
    [
        {"headroom": 0.2},
        {"load_cost": "fair"},
        {"load_cost": "fair", "handover_cost": 0.4, "capacity": 12},
        {"load_cost": [-1, 0, 0, 0.5], "capacity": 7, "overflow": "drop"},
        {"load_cost": {"s3": [0, 1, np.inf], "s2": [0.3], "s1": [0, 2], "s0": [-1, 1]}},
    ],
    ids=str,
)
def test_any_chunking_and_any_order_of_labels_give_the_optimum_of_the_lp(options):
    trace, stations = walk(6), sites()
    cost = table_of(trace, stations)
    whole = ox.assign(trace, stations, cost=cost, solvers=["optran", "lp"], **options)
    assert ox.verify(whole)
    np.testing.assert_allclose(whole.objective[0], whole.objective[1], atol=1e-9)
    backwards = cost.isel(station=slice(None, None, -1), terminal=slice(None, None, -1)).T
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = ox.assign(
            trace,
            stations,
            cost=backwards.chunk(time=2, station=3),
            solvers=["optran", "lp"],
            **options,
        )
    assert_same_numbers(whole, lazy)


def test_a_table_of_squared_distances_is_the_papers_problem():
    trace, stations = walk(demand=True), sites()
    cost = (trace.x - stations.x) ** 2 + (trace.y - stations.y) ** 2
    by_table, plain = ox.assign(trace, stations, cost=cost), ox.assign(trace, stations)
    for name in ("energy", "weight", "assignment"):
        np.testing.assert_allclose(by_table[name], plain[name], 1e-9, 1e-6)


def test_a_row_of_nan_is_an_absent_terminal():
    trace, stations = walk(2, absent=0), sites()
    cost = table_of(trace, stations)
    cost[1, 5] = np.nan
    result = ox.assign(trace, stations, cost=cost, load_cost="fair")
    assert np.argwhere(result.assignment.values[0] < 0).tolist() == [[1, 5]]
    assert ox.verify(result)


@pytest.mark.parametrize("value", [np.nan, -np.inf])
@pytest.mark.parametrize("lazy", [False, True])
def test_an_unusable_cost_is_located(value, lazy):
    trace, stations = walk(3, absent=0), sites()
    cost = table_of(trace, stations)
    cost[2, 5, 1] = value
    message = f"at 2020-06-30 00:02:00, terminal 't5' has {value} at station 's1'"
    with pytest.raises(ox.InputError, match=message):
        ox.assign(trace, stations, cost=cost.chunk(time=1) if lazy else cost).compute()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"load_cost": [1, 2, 1.5]}, "falls from 2 to 1.5 at entry 2"),
        ({"load_cost": [[0, 1], [1, 0]]}, "at entry 1 of station 1"),
        ({"load_cost": np.zeros((3, 2))}, r"shape \(3, 2\)"),
        ({"load_cost": "fiar"}, "must be 'fair' or an array"),
        ({"load_cost": "fair", "demand": [1, 1]}, "cannot be combined with demand"),
        ({"cost": [1, 2]}, r"cost has shape \(2,\)"),
        ({"cost": coo_array(([1, 2], ([0, 0], [1, 1])), (2, 2))}, "lists a link twice"),
        ({"solver": "newton"}, "cannot honour cost"),
    ],
)
def test_solve_table_says_what_is_wrong(arguments, message):
    with pytest.raises(ox.InputError, match=message):
        ox.solve_table(**{"cost": np.zeros((2, 2)), **arguments})


def test_a_stored_zero_is_a_link_and_a_missing_entry_is_none():
    links = coo_array(([0.0, 5.0, 0.0], ([0, 1, 1], [0, 1, 0])), (2, 2))
    assert ox.solve_table(links).assignment.tolist() == [0, 1]
    with pytest.raises(ox.InfeasibleError, match="Terminal 0 can reach no station"):
        ox.solve_table(links, [0, 2])


def test_solve_table_matches_labels():
    cost = pd.DataFrame({"near": [0, 0, 0], "far": [3, 2, 1]}, list("abc"))
    assert ox.solve_table(cost, {"far": 9, "near": 1}).assignment.tolist() == [0, 1, 1]


def test_a_load_cost_lifts_the_default_capacity():
    crowd, stations = np.zeros((4, 2)), [[0, 0], [100, 0]]
    assert ox.solve(crowd, stations, load_cost="fair").load.tolist() == [4, 0]
    assert ox.solve(crowd, stations, "equal", load_cost="fair").load.tolist() == [2, 2]


@pytest.mark.parametrize("demand", [False, True])
def test_peak_holds_the_largest_equal_share(demand):
    trace = walk(absent=0.4, demand=demand)
    equal = ox.assign(trace, sites(), "equal", headroom=0.1).capacity
    peak = ox.assign(trace, sites(), "peak", headroom=0.1)
    assert equal.min() < equal.max()
    xr.testing.assert_allclose(peak.capacity, xr.full_like(equal, equal.max()))
    assert peak.attrs["capacity_rule"] == "peak"
    assert_same_numbers(peak, ox.assign(trace.chunk(time=5), sites(), "peak", headroom=0.1))
