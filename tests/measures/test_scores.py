import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from tests.solvers.foresight.scenes import assigned, brute_force, table_scene, total_of


def test_totals_and_bounds_against_brute_force(seeds):
    for seed in seeds(8):
        scene = table_scene(seed, snapshots=5, terminals=4, stations=3)
        result = assigned(scene, solvers=["optran", "foresight"])
        scores = ox.score(result)
        totals = [total_of(scene, plan) for plan in result["assignment"].values]
        np.testing.assert_allclose(scores["total"], totals)
        assert (scores["bound"] <= brute_force(scene) + 1e-9).all()
        assert (scores["regret"] >= 0).all()
        found = ox.score(result.sel(solver="optran"))
        xr.testing.assert_allclose(found, scores.sel(solver="optran"))


@pytest.fixture(scope="module")
def rated():
    trace, stations = ox.scenarios.hetnet(40, 7, snapshots=12, step=40.0)
    methods = ["optran", "a3", "fair", "foresight"]
    radio = ox.Radio(min_sinr=0)
    return ox.assign(trace, stations, radio=radio, handover_cost=1.0, solvers=methods)


def test_every_method_is_charged_the_rates_and_every_handover(rated):
    scores, handovers = ox.score(rated), rated["handovers"].sum("time")
    of_rates = -np.log(ox.metrics(rated)["rate"]).sum(["time", "terminal"])
    np.testing.assert_allclose(scores["total"], of_rates + handovers)
    np.testing.assert_array_equal(scores["handovers"], handovers)
    assert scores["total"].sel(solver="fair") > rated["objective"].sel(solver="fair").sum() + 0.5
    assert scores["regret"].idxmin() == "foresight"
    assert ox.score(rated.drop_sel(solver="foresight")).attrs["costs_of"] == "fair"


def test_another_handover_cost_gets_a_bound_of_its_own(rated):
    bounds = [ox.score(rated, cost)["bound"][0].item() for cost in (0, 1, 3)]
    assert bounds[0] < bounds[1] < bounds[2] < ox.score(rated, 3)["total"].min()


def test_costs_of_chooses_the_costs_and_the_capacities(rated):
    scores = ox.score(rated, 0, costs_of="optran")
    assert scores["total"].sel(solver="optran") == pytest.approx(rated["energy"][0].sum().item())
    assert scores["violations"].sel(solver="a3") > 0
    with pytest.raises(ox.InputError, match="costs_of must be one of optran, a3"):
        ox.score(rated, costs_of="lp")


def test_a_later_span_is_bounded_by_itself_and_a_thinned_one_is_refused(rated):
    for times in (slice(5, None), slice(5), 7):
        part = rated.isel(time=times)
        assert (ox.score(part)["regret"] >= 0).all()
    alone = ox.score(rated.isel(time=7).sel(solver="fair"), 0)
    assert ox.score(rated.isel(time=7))["bound"][0] == pytest.approx(alone["bound"].item())
    with pytest.raises(ox.InputError, match="skips snapshots"):
        ox.score(rated.isel(time=slice(None, None, 2)))


def test_violations_are_counted_and_leave_no_regret():
    place = ("time", "terminal")
    trace = xr.Dataset({"x": (place, [[1.0, 2, 9]] * 2), "y": (place, np.zeros((2, 3)))})
    methods = {
        "optran": {"solver": "optran", "max_range": 8.5},
        "crowding": lambda snapshot: [0, 0, 0],
        "idle": lambda snapshot: [0, -2, 1],
        "far": lambda snapshot: [1, 0, 1],
    }
    scores = ox.score(ox.assign(trace, [[0, 0], [10, 0]], 2, solvers=methods), 1)
    assert scores["violations"].values.tolist() == [0, 4, 2, 2]
    np.testing.assert_array_equal(scores["regret"], [0, np.nan, np.nan, np.nan])


def test_a_sweep_of_margins_is_scored_at_the_true_cost_or_at_each_own():
    trace, stations = ox.scenarios.linear_motion(60, 4, snapshots=10)
    swept = ox.sweep(trace, stations, over={"handover_cost": [0, 1e4, 1e5]})
    true = ox.score(swept, 1e5)
    assert true["total"].dims == ("handover_cost", "solver")
    assert len(np.unique(true["bound"])) == 1
    np.testing.assert_allclose(ox.score(swept)["total"], swept["objective"].sum("time"))


def test_where_there_is_no_bound_it_says_so():
    trace, stations = ox.scenarios.linear_motion(21, 4, snapshots=3)
    for given, words in (({"demand": 1.5}, "demands"), ({"capacity": 4}, "cannot hold")):
        result = ox.assign(trace, stations, overflow="drop", **given)
        with pytest.warns(UserWarning, match=words):
            scores = ox.score(result, 0)
        assert scores["total"].item() == pytest.approx(result["energy"].sum().item())
        assert np.isnan(scores["bound"].item())
    with pytest.raises(ox.InputError, match="Pass handover_cost="):
        ox.score(result)
    with pytest.raises(ox.InputError, match="at least 0"):
        ox.score(result, -1)
