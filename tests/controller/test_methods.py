"""Tables, load costs, radios, rules and functions, one step at a time."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array

import optran_xr as ox


def least_objective(cost, slots):
    """An assignment problem with a column for each slot of each station."""
    table = (cost[:, :, None] + slots).reshape(len(cost), -1)
    return table[linear_sum_assignment(table)].sum()


def play(control, trace, **tables):
    """Each snapshot's terminals in a new order, and without those that are absent."""
    random = np.random.default_rng(0)
    for time in trace["time"]:
        now = trace.sel(time=time).dropna("terminal")
        ids = random.permutation(now["terminal"].to_numpy())
        given = {name: table.sel(time=time) for name, table in tables.items()}
        control.step(ids, now, time=time, **given)
    return control.history().sel(terminal=trace["terminal"])


@pytest.fixture(scope="module")
def scene():
    trace, stations = ox.scenarios.hetnet(30, 14, snapshots=8, step=0.2)
    jitter = np.random.default_rng(1).normal(0, 15, (2, *trace["x"].shape)).cumsum(axis=1)
    trace = trace.assign(x=trace["x"] + jitter[0], y=trace["y"] + jitter[1])
    trace["x"][3:5, :4] = np.nan
    return trace, stations


def stubborn(snapshot):
    best = snapshot.peak_rate.argmax(axis=1)
    return np.where(snapshot.previous >= 0, snapshot.previous, best)


@pytest.mark.parametrize(
    "solver",
    [
        "fair",
        {"sticky": {"solver": "fair", "handover_cost": 0.4, "capacity": 4, "overflow": "drop"}},
        {"solver": "a3", "hysteresis": 1},
        "strongest",
        "nearest",
        stubborn,
    ],
)
def test_steps_with_a_radio_equal_assign_and_are_proved(scene, solver, tmp_path):
    trace, stations = scene
    radio = ox.Radio(shadowing=6)
    history = play(ox.Controller(stations, solver=solver, radio=radio, record=True), trace)
    expected = ox.assign(trace, stations, solvers=solver, radio=radio)
    for name in ("assignment", "objective", "capacity", "status"):
        xr.testing.assert_allclose(history[name], expected[name])
    for name in ("capacity_rule", "radio", "format_version"):
        assert history.attrs[name] == expected.attrs[name]
    xr.testing.assert_allclose(ox.metrics(history)["rate"], ox.metrics(expected)["rate"])
    ox.save(history, tmp_path / "run.zarr")
    ox.verify(ox.open_result(tmp_path / "run.zarr"))


@pytest.mark.parametrize("name", ["rx_power", "peak_rate"])
def test_measurements_take_the_place_of_the_model(scene, name, tmp_path):
    trace, stations = scene
    radio = ox.Radio(shadowing=6, min_sinr=None)
    expected = ox.assign(trace, stations, solvers="fair", radio=radio)
    control = ox.Controller(stations, solver="fair", radio=ox.Radio(min_sinr=None), record=True)
    history = play(control, trace, **{name: radio.links(trace, stations)[name]})
    xr.testing.assert_allclose(history["objective"], expected["objective"])
    ox.save(history, tmp_path / "run.zarr")
    ox.verify(ox.open_result(tmp_path / "run.zarr"))
    history[name][:] = history[name].to_numpy()[..., ::-1].copy()
    with pytest.raises(ox.VerificationError):
        ox.verify(history)


def test_a_radio_of_measured_losses_or_a_map(scene):
    trace, stations = scene[0], scene[1][["x", "y"]]
    random, labels = np.random.default_rng(2), stations["station"]
    grid = np.linspace(-2e3, 2e3, 9)
    for coords in (
        {"time": trace["time"], "terminal": trace["terminal"], "station": labels},
        {"station": labels, "y": grid, "x": grid},
    ):
        shape = [len(each) for each in coords.values()]
        radio = ox.Radio(xr.DataArray(random.uniform(80, 120, shape), coords, list(coords)))
        history = play(ox.Controller(stations, solver="lp", radio=radio, record=True), trace)
        expected = ox.assign(trace, stations, solvers="lp", radio=radio)
        xr.testing.assert_allclose(history["objective"], expected["objective"])
        ox.verify(history)


@pytest.mark.parametrize("sparse", [False, True])
def test_tables_under_a_load_cost_are_optimal(sparse):
    random, slots = np.random.default_rng(3), np.arange(20) ** 1.5 / 4
    control = ox.Controller(np.zeros((4, 2)), load_cost=slots, record=True)
    for _ in range(6):
        ids = random.permutation(30)[: random.integers(5, 20)]
        cost = random.normal(0, 3, (len(ids), 4))
        cost[:, 1:][random.random((len(ids), 3)) < 0.3] = np.inf
        table = csr_array(np.where(np.isinf(cost), 0, cost)) if sparse else cost
        step = control.step(ids, np.zeros((len(ids), 2)), cost=table)
        assert step.objective == pytest.approx(least_objective(cost, slots))
    assert control.history().attrs["capacity_rule"] == "none"
    ox.verify(control.history())
    with pytest.raises(ox.InputError, match="with and without cost"):
        control.step([1], [[0, 0]])


def test_peak_is_the_highest_equal_share_so_far():
    control = ox.Controller([[0, 0], [9, 0]], "peak", headroom=0.5, record=True)
    shares = [control.step(range(n), np.zeros((n, 2))).capacity[0] for n in (4, 8, 0, 2, 12)]
    assert shares == [3, 6, 6, 6, 9]
    assert control.history().attrs["capacity_rule"] == "peak"
    ox.verify(control.history())
    control.reset()
    assert control.step([1], [[0, 0]]).capacity[0] == 1


def test_a_function_that_fails_is_named_and_changes_nothing():
    def counting(snapshot):
        snapshot.memory["calls"] = calls = snapshot.memory.get("calls", 0) + 1
        return [calls // int(snapshot.terminals[0, 0])]

    control = ox.Controller(np.zeros((3, 2)), solver={"mine": counting})
    control.step(["a"], [[1, 0]])
    with pytest.raises(ox.InputError, match=r"time 1.0, the method 'mine' failed: ZeroDivision"):
        control.step(["a"], [[0, 0]])
    assert control.step(["a"], [[1, 0]]).handovers == [("a", 1, 2)]


def test_fair_says_what_it_needs():
    with pytest.raises(ox.InputError, match="radio"):
        ox.Controller([[0, 0]], solver="fair").step([1], [[0, 0]])
    with pytest.raises(ox.InputError, match="one method"):
        ox.Controller([[0, 0]], solver=["optran", "lp"])
