import itertools
import sys

import numpy as np
import ot
import pytest
import xarray as xr
from scipy.stats import gmean

import optran_xr as ox
from optran_xr.cli import main
from optran_xr.plugins.simulators import (
    MobileEnvPolicy,
    SimulatorError,
    simulate_mobile_env,
    summarise,
    summary_table,
)
from optran_xr.plugins.simulators.mobile_env_policy import toggles

gymnasium = pytest.importorskip("gymnasium")
pytest.importorskip("mobile_env")


def make(size, handler="central", **config):
    return gymnasium.make(f"mobile-{size}-{handler}-v0", config=config, disable_env_checker=True)


def watch_loads(env):
    """The links per station after every single toggle that the simulator applies."""
    core, loads = env.unwrapped, []
    apply_action = core.apply_action

    def watched(action, user):
        apply_action(action, user)
        loads.append([len(core.connections[station]) for station in core.stations.values()])

    core.apply_action = watched
    return loads


def linked_stations(core, user):
    return [station.bs_id for station, held in core.connections.items() if user in held]


@pytest.mark.parametrize("handler", ["central", "ma"])
@pytest.mark.parametrize(("size", "capacity"), [("small", 2), ("medium", 3), ("large", 3)])
def test_no_station_ever_holds_more_links_than_its_capacity(size, capacity, handler):
    env = make(size, handler, seed=len(handler))
    loads = watch_loads(env)
    policy = MobileEnvPolicy(env, record=True)
    observation, _ = env.reset()
    core, done, followed = env.unwrapped, False, []
    while not done:
        action = policy(observation)
        assert env.action_space.contains(action)
        observation, _, _, done, _ = env.step(action)
        for user, target in zip(policy.plan.ids, policy.plan.assignment, strict=True):
            followed.append(target < 0 or target in linked_stations(core, core.users[user]))
    assert np.max(loads) == capacity
    assert np.mean(followed) > 0.93
    history = policy.controller.history()
    assert history["handovers"].sum() > 0
    ox.verify(history)


def test_the_baseline_overloads_the_same_scenario():
    env = make("medium", EP_MAX_TIME=20)
    loads = watch_loads(env)
    env.reset()
    policy = MobileEnvPolicy(env, solver="strongest")
    for _ in range(20):
        env.step(policy())
    assert np.max(loads) > 3


def test_users_out_of_range_are_unserved_and_all_others_are_served():
    env = make("small", seed=0)
    core, policy, out_of_range = env.unwrapped, MobileEnvPolicy(env, 5), 0
    env.reset()
    for _ in range(100):
        reachable = [bool(core.available_connections(user)) for user in core.active]
        action = policy()
        assert (policy.plan.assignment >= 0).tolist() == reachable
        assert policy.plan.load.sum() == sum(reachable)
        out_of_range += reachable.count(False)
        env.step(action)
    assert out_of_range > 0


def test_links_settle_on_the_optimum_when_users_stand_still():
    env = make("medium", bs={"tx": 60}, ue={"velocity": 0})
    core, policy = env.unwrapped, MobileEnvPolicy(env, [3, 2, 2, 2, 2, 2, 2])
    env.reset()
    users = list(core.users.values())
    for _ in range(3):
        # Turning the crowd round makes cycles of handovers between full stations.
        places = [(user.x, user.y) for user in users]
        for user, place in zip(users, places[1:] + places[:1], strict=True):
            user.x, user.y = place
        for _ in range(4):
            env.step(policy())
        cost = np.array(
            [
                [user.point.distance(each.point) ** 2 for each in core.stations.values()]
                for user in users
            ]
        )
        held = [linked_stations(core, user) for user in users]
        assert {len(stations) for stations in held} == {1}
        energy = cost[np.arange(15), np.ravel(held)].sum()
        assert energy == pytest.approx(ot.emd2(np.ones(15), [3.0] + [2.0] * 6, cost))


def test_toggles_reach_any_plan_within_capacity():
    for start, targets in itertools.product(itertools.permutations([0, 0, 1, 2, -1]), repeat=2):
        if targets[0] != 0:
            continue
        linked, wanted = (np.array(each)[:, None] == np.arange(3) for each in (start, targets))
        for _ in range(4):
            for user, station in enumerate(toggles(linked, np.array(targets), np.array([2, 1, 1]))):
                if station >= 0:
                    linked[user, station] ^= True
                assert (linked.sum(axis=0) <= [2, 1, 1]).all()
        assert (linked == wanted).all()


def test_users_who_arrive_and_leave_and_a_second_episode():
    from mobile_env.core.arrival import Arrival

    class Visits(Arrival):
        def arrival(self, ue):
            return ue.ue_id

        def departure(self, ue):
            return ue.ue_id + 10

    env = make("medium", "ma", arrival=Visits)
    loads = watch_loads(env)
    policy = MobileEnvPolicy(env, 1, record=True)
    for _ in range(2):
        env.reset()
        while not env.step(policy())[3]:
            pass
    assert np.max(loads) == 1
    assert dict(policy.controller.history()["assignment"].sizes) == {
        "solver": 1,
        "time": 24,
        "terminal": 15,
    }


def log_rates(core):
    """The environment's own word on every link; -inf where it would make none."""
    pairs = [[(each, user) for each in core.stations.values()] for user in core.active]
    rates = [[core.channel.datarate(*p, core.channel.snr(*p)) for p in row] for row in pairs]
    with np.errstate(divide="ignore"):
        return np.log(rates)


def test_fair_has_the_greatest_sum_of_log_rates_of_all_plans():
    env = make("small", seed=2, ue={"velocity": 15}, bs={"tx": 36})
    core, policy = env.unwrapped, MobileEnvPolicy(env, solver="fair", handover_cost=0, record=True)
    env.reset()
    plans, departures = np.array(list(itertools.product(range(3), repeat=5))), 0
    for _ in range(30):
        worth, action = log_rates(core), policy()
        linked = np.isfinite(worth).any(axis=1)
        loads = (plans[:, linked, None] == plans[:, None, linked]).sum(axis=2)
        best = (worth[np.arange(5), plans][:, linked] - np.log(loads)).sum(axis=1).max()
        assert -policy.plan.objective == pytest.approx(best)
        departures += (policy.plan.assignment != worth.argmax(axis=1))[linked].sum()
        env.step(action)
    assert departures > 0
    assert np.isinf(policy.plan.capacity).all()
    ox.verify(policy.controller.history())


@pytest.mark.parametrize(("capacity", "most"), [(2, 2), ("equal", 3)])
def test_fair_keeps_to_a_capacity_that_is_given(capacity, most):
    env = make("medium", seed=0)
    loads, policy = watch_loads(env), MobileEnvPolicy(env, capacity, solver="fair")
    env.reset()
    for _ in range(15):
        env.step(policy())
    assert np.max(loads) == most


def test_methods_and_a_function_side_by_side_with_the_environments_reward(tmp_path):
    def fastest(snapshot):
        rate = snapshot.peak_rate
        return np.where(rate.any(axis=1), rate.argmax(axis=1), -2)

    policies = {"fair": "fair", "strongest": "strongest", "mine/1": fastest}
    policies["paper"] = {"solver": "optran", "capacity": 1}
    options = {"out": tmp_path, "policies": policies, "seeds": [3], "alpha": 3}
    stored = simulate_mobile_env("small", **options)
    figures = summarise(stored).sel(seed=3)
    assert figures["peak_load"].sel(policy="paper") == 1
    mine, stock = (stored["throughput"].sel(policy=each) for each in ("mine/1", "strongest"))
    np.testing.assert_array_equal(mine, stock)
    assert figures["geometric_mean_throughput"].sel(policy="strongest") == pytest.approx(
        gmean(stock.mean("time").squeeze())
    )
    env = make("small", seed=3)
    env.reset()
    policy = MobileEnvPolicy(env, solver="fair")
    reward = np.mean([env.step(policy())[1] for _ in range(100)])
    assert figures["reward"].sel(policy="fair") == pytest.approx(reward)
    headings = summary_table(stored).columns
    assert "Reward" in headings
    assert not headings.str.startswith("Mean").any()

    lines = []
    simulate_mobile_env("small", progress=lines.append, **options)
    assert lines == ["[4/4] mine/1, seed 3: done"]
    policies["paper"]["capacity"] = 2
    with pytest.raises(ox.InputError, match="other settings"):
        simulate_mobile_env("small", **options)


def test_an_unusable_environment_is_refused():
    with pytest.raises(ox.InputError, match="mobile-env environment"):
        MobileEnvPolicy(object())
    with pytest.raises(ox.InputError, match=r"env.reset\(\)"):
        MobileEnvPolicy(make("small"))()


def test_the_command_stores_what_the_simulator_measured(tmp_path, capsys):
    command = ["simulate", "mobile-env", "--scenario", "small", "--out", str(tmp_path)]
    assert main([*command, "--seeds", "1,4"]) == 0
    assert "5th percentile" in capsys.readouterr().out
    stored = xr.load_dataset(tmp_path / "measurements.nc")
    assert stored["throughput"].dims == ("policy", "seed", "time", "terminal")
    assert "Peak load" in (tmp_path / "report.html").read_text("utf-8")

    env = make("small", seed=4)
    env.reset()
    policy, core = MobileEnvPolicy(env), env.unwrapped
    run, last, handovers = stored.sel(policy="optran", seed=4), {}, 0
    for step in range(100):
        before = {user: linked_stations(core, user) for user in core.active}
        env.step(policy())
        assert run["throughput"][step].to_numpy().tolist() == [core.macro[user] for user in before]
        for user, held in before.items():
            for station in set(linked_stations(core, user)) - set(held):
                handovers += last.get(user, station) != station
                last[user] = station
    figures = summarise(stored).sel(policy="optran", seed=4)
    assert figures["handovers"] == handovers > 0
    assert figures["p5_throughput"] == pytest.approx(
        np.percentile(run["throughput"].mean("time"), 5)
    )
    assert figures["peak_load"] == 2
    assert not stored["throughput"].sel(seed=1, drop=True).equals(stored["throughput"][:, 1])

    assert main([*command, "--seeds", "1,4", "--capacity", "1"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "measurements.nc"), stored)


def test_a_crash_keeps_the_other_runs_and_only_it_is_repeated(tmp_path, monkeypatch):
    from mobile_env.core.movement import RandomWaypointMovement

    move = RandomWaypointMovement.move
    # The environment seeds its movement with its own seed plus 4.
    monkeypatch.setattr(
        RandomWaypointMovement, "move", lambda self, ue: move(self, ue) if self.seed != 5 else 1 / 0
    )
    options = {"out": tmp_path, "policies": ["optran"], "seeds": 3}
    with pytest.raises(SimulatorError, match=r"1 of 3 runs(.|\n)*optran, seed 1: ZeroDivision"):
        simulate_mobile_env("small", **options)
    kept = xr.load_dataset(tmp_path / "measurements.nc")
    assert kept["finished"].to_numpy().tolist() == [[True, False, True]]
    assert summarise(kept)["handovers"].isnull().to_numpy().tolist() == [[False, True, False]]
    assert "ZeroDivisionError" in (tmp_path / "report.html").read_text("utf-8")

    monkeypatch.undo()
    lines = []
    assert simulate_mobile_env("small", progress=lines.append, **options)["finished"].all()
    assert lines == ["[3/3] optran, seed 1: done"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "huge"}, "small, medium, large"),
        ({"policies": ["a4"]}, "policies must be.*Did you mean"),
        ({"policies": ["newton"]}, "cannot honour"),
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": [-1]}, "seeds must be"),
        ({"capacity": [1, 2]}, "one for each station"),
        ({"handover_cots": 1}, "no option 'handover_cots'"),
    ],
)
def test_bad_settings_are_refused_before_any_run(tmp_path, options, message):
    with pytest.raises(ox.InputError, match=message):
        simulate_mobile_env(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("extra", "package"), [("mobile-env", "mobile_env"), ("ns3", "ns3")])
def test_a_missing_extra_gives_the_install_command(extra, package, tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, package, None)
    assert main(["simulate", extra, "--out", str(tmp_path)]) == 1
    assert f"pip install 'optran_xr[{extra}]'" in capsys.readouterr().err
