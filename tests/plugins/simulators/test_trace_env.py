import gymnasium
import numpy as np
import pytest
import xarray as xr
from gymnasium.utils.env_checker import check_env

import optran_xr as ox
from optran_xr.plugins.simulators import TraceEnv, trace_env


@pytest.fixture(params=["distance", "table", "radio"])
def scene(request):
    trace, stations = ox.scenarios.hetnet(12, 7, snapshots=9, step=60.0)
    trace["x"][2:5, :3] = np.nan
    capacity = np.full((9, 7), 12.0)
    capacity[4:6, 0] = 0
    stations = stations.assign(capacity=(("time", "station"), capacity))
    given = {"handover_cost": 2.0, "previous": np.arange(12) % 7}
    if request.param == "radio":
        return trace, stations, given | {"radio": ox.Radio(outage_sinr=-12)}
    if request.param == "distance":
        return trace, stations[["x", "y", "capacity"]], given | {"alpha": 1.0}
    cost = np.random.default_rng(0).normal(size=(9, 12, 7))
    cost[..., 1::2][cost[..., 1::2] > 0] = np.inf
    cost = xr.DataArray(cost, dims=("time", "terminal", "station"))
    return trace, stations, given | {"cost": cost, "load_cost": [0, 1, 3]}


@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_checks(scene):
    trace, stations, given = scene
    check_env(TraceEnv(trace, stations, **given), skip_render_check=True)


def sticky(observation):
    return (observation["cost"] - observation["serving"]).argmin(axis=1)


def blind(observation):
    return (observation["serving"].argmax(axis=1) + np.arange(12) % 2) % 7


@pytest.mark.parametrize("agent", [sticky, blind])
def test_an_agent_acts_alike_in_assign_and_its_rewards_sum_to_the_total(scene, agent, monkeypatch):
    trace, stations, given = scene
    monkeypatch.setattr(trace_env, "_LINKS_AT_ONCE", 4 * 12 * 7)
    env = TraceEnv(trace.chunk(time=3), stations, **given)
    result = ox.assign(trace, stations, solvers=env.as_method(agent), **given)
    scores = ox.score(result).sel(solver=agent.__name__)
    for _ in range(2):
        (observation, _), rewards, plan, ended = env.reset(), 0.0, [], False
        while not ended:
            observation, reward, ended, _, info = env.step(agent(observation))
            assert observation in env.observation_space
            rewards += reward
            plan.append(info["assignment"])
        np.testing.assert_array_equal(plan, result["assignment"][0])
        assert -rewards == pytest.approx(scores["total"].item())
    assert scores["regret"] > 0
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(agent(observation))


def test_an_overload_can_be_given_a_cost():
    trace, stations = ox.scenarios.linear_motion(12, 3, snapshots=2)
    rewards = []
    for overload_cost in (0, 1000):
        env = TraceEnv(trace, stations, 4, overload_cost=overload_cost)
        env.reset()
        _, reward, _, _, info = env.step(np.zeros(12, int))
        rewards.append(reward)
    assert info["overload"] == 8
    assert rewards[0] - rewards[1] == pytest.approx(8000)


def test_bad_actions_and_other_scenes_are_refused():
    trace, stations = ox.scenarios.linear_motion(12, 3, snapshots=2)
    env = TraceEnv(trace, stations)
    env.reset()
    for action in (0, [0] * 11, [3] * 12, [-1] * 12, [0.5] * 12, ["a"] * 12):
        with pytest.raises(ox.InputError, match="index from 0 to 2"):
            env.step(action)
    with pytest.raises(ox.InputError, match="is for 3 stations"):
        ox.assign(trace, stations.isel(station=[0, 1]), "equal", solvers=env.as_method(sticky))
    with pytest.raises(ox.InputError, match="drop_vars"):
        TraceEnv(trace.assign(demand=trace["x"] * 0 + 1), stations)
