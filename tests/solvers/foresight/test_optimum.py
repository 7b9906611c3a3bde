import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from tests.solvers.foresight.scenes import assigned, brute_force, by_milp, table_scene, total_of


def check_against(least, scene, result):
    assert ox.verify(result).statuses == {"bounded": len(scene["cost"])}
    total = total_of(scene, result["assignment"].values[0])
    assert result["bound"].sum() <= least + 1e-9 * (1 + abs(least))
    return total


def test_small_plans_are_the_optimum_of_brute_force(seeds):
    for seed in seeds(40):
        scene = table_scene(seed, snapshots=1 + seed % 7, terminals=4, stations=3)
        least = brute_force(scene)
        assert check_against(least, scene, assigned(scene)) == pytest.approx(least), seed


def test_larger_plans_are_the_optimum_of_milp(seeds):
    for seed in seeds(6):
        scene = table_scene(seed, snapshots=10, terminals=10, stations=4)
        least = by_milp(scene)
        assert check_against(least, scene, assigned(scene)) == pytest.approx(least), seed


def test_the_bound_holds_whatever_the_windows(seeds):
    for seed in seeds(10):
        scene = table_scene(seed, snapshots=8, terminals=4, stations=3)
        settings = {"window": 1 + seed % 3, "overlap": seed % 2}
        least = brute_force(scene)
        assert check_against(least, scene, assigned(scene, solver_options=settings)) >= least - 1e-9


def scene_of(result, cost):
    capacity = np.broadcast_to(result["capacity"], cost.shape[::2])
    cost = np.where(capacity[:, None] > 0, cost, np.inf)
    return {"cost": cost, "capacity": capacity, "handover_cost": result.attrs["handover_cost"]}


@pytest.mark.parametrize("options", [{}, {"alpha": 3.0, "max_range": 150.0}])
def test_on_distance_with_stations_that_move_and_fail(options):
    rng = np.random.default_rng(1)
    x, y, station_x, station_y = rng.normal(0, 15, (4, 8, 4)).cumsum(axis=1)
    x[2:4, 0] = station_x[5, 1] = np.nan
    trace = xr.Dataset({"x": (("time", "terminal"), x), "y": (("time", "terminal"), y)})
    stations = xr.Dataset({"x": (("time", "station"), station_x[:, :3])})
    stations["y"] = ("time", "station"), station_y[:, :3]
    result = ox.assign(trace, stations, 2, solvers="foresight", handover_cost=3000, **options)
    distance = np.hypot(trace.x - stations.x, trace.y - stations.y).values
    reached = distance <= options.get("max_range", np.inf)
    scene = scene_of(result, np.where(reached, distance ** options.get("alpha", 2), np.inf))
    least = brute_force(scene)
    assert check_against(least, scene, result) == pytest.approx(least)


def test_on_a_radio_it_may_use_every_link_and_leaves_holes_unserved():
    trace, stations = ox.scenarios.hetnet(6, 7, snapshots=8, step=60.0, seed=3)
    trace["x"][3:5, 0] = 1e6
    radio = ox.Radio(min_sinr=3, outage_sinr=-25, shadowing=8)
    result = ox.assign(trace, stations, radio=radio, solvers="foresight", handover_cost=4)
    links = radio.links(trace, stations)
    with np.errstate(divide="ignore"):
        scene = scene_of(result, -np.log(links["peak_rate"].values)) | {"load_cost": "fair"}
    least = by_milp(scene)
    assert check_against(least, scene, result) == pytest.approx(least)
    assert result["unserved"].values[0].tolist() == [0, 0, 0, 1, 1, 0, 0, 0]
    sinr = ox.metrics(result)["sinr"].isel(solver=0)
    assert ((sinr < 3) & (sinr < links["sinr"].max("station") - 1)).any()


def test_without_a_handover_cost_it_is_the_optimum_of_each_snapshot():
    trace, stations = ox.scenarios.linear_motion(200, 5, snapshots=12)
    result = ox.assign(trace, stations, solvers=["foresight", "lp"])
    planned, exact = result["energy"].values
    np.testing.assert_allclose(planned, exact, rtol=1e-9)
    np.testing.assert_allclose(result["bound"].values[0], exact, rtol=1e-9)
    assert ox.verify(result.isel(time=slice(5, None))).statuses["bounded"] == 7


def test_on_the_harbor_it_is_within_its_gap_and_far_ahead_of_the_stepwise_rule():
    trace = ox.catalog["harbor"].read().load()
    stations = ox.place_stations(trace, 8, capacity="peak", headroom=0.1)
    methods = ["foresight", "optran"]
    result = ox.assign(trace, stations, "peak", headroom=0.1, solvers=methods, handover_cost=5e7)
    ox.verify(result)
    avoidable = ox.score(result)["total"] - ox.score(result, 0)["bound"]
    planned, stepwise = (ox.score(result)["regret"] / avoidable).values
    assert 0 <= planned < 1e-3
    assert stepwise > 0.5


def test_an_empty_trace_and_an_empty_snapshot():
    trace, stations = ox.scenarios.linear_motion(20, 3, snapshots=4)
    trace["x"][2] = np.nan
    for each in (trace, trace.isel(terminal=slice(0)), trace.isel(time=[2])):
        assert ox.verify(ox.assign(each, stations, solvers="foresight", handover_cost=1e4))


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"demand": 2}, ox.InputError, "cannot honour demand"),
        ({"tolerance": 0.1}, ox.InputError, "cannot honour tolerance"),
        ({"overflow": "drop"}, ox.InputError, "cannot honour overflow"),
        ({"solver_options": {"window": 0}}, ox.InputError, "window must be a whole number"),
        ({"solver_options": {"overlap": 1.5}}, ox.InputError, "overlap must be a whole number"),
        ({"solver_options": {"max_gap": np.nan}}, ox.InputError, "max_gap must be a share"),
        ({"solver_options": {"windows": 5}}, ox.InputError, "no setting 'windows'"),
        ({"capacity": 2}, ox.InfeasibleError, "20 terminals need service"),
        ({"max_range": 1}, ox.InfeasibleError, "no station that is on within max_range=1"),
    ],
)
def test_what_it_cannot_do_is_refused(given, error, words):
    trace, stations = ox.scenarios.linear_motion(20, 3, snapshots=4)
    with pytest.raises(error, match=words):
        ox.assign(trace, stations, solvers="foresight", handover_cost=1, **given)


def test_whatever_sees_one_snapshot_at_a_time_refuses_it():
    with pytest.raises(ox.InputError, match="needs the whole trace"):
        ox.Controller([[0, 0]], solver="foresight")
    with pytest.raises(ox.InputError, match="needs the whole trace"):
        ox.solve([[0, 0]], [[0, 0]], solver="foresight")
