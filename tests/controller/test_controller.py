import gc
import pickle
import tracemalloc
from datetime import datetime, timedelta, timezone

import numpy as np
import ot
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.methods import SOLVERS

LINE = [[0.0, 0.0], [10.0, 0.0], [20.0, 0.0]]


def least_energy(points, stations, capacity):
    """POT's network simplex, with a free dummy terminal to take up the spare capacity."""
    on = capacity > 0
    cost = np.vstack([ot.dist(points, stations[on]), np.zeros(on.sum())])
    supply = np.append(np.ones(len(points)), capacity.sum() - len(points))
    return ot.emd2(supply, capacity[on].astype(float), cost, numItermax=10**7)


def comings_and_goings(seed, steps=25, pool=120):
    """A shuffled part of a walking crowd at each step."""
    random = np.random.default_rng(seed)
    names = np.array([f"ue-{i}" for i in range(pool)])
    places = random.normal(0, 40, (pool, 2))
    for _ in range(steps):
        places = places + random.normal(0, 4, places.shape)
        there = random.permutation(pool)[: random.integers(pool // 2, pool)]
        yield names[there], places[there]


def some_stations(seed, count=6):
    return np.random.default_rng(seed + 99).uniform(-80, 80, (count, 2))


@pytest.mark.parametrize("solver", ["optran", "lp", "hungarian"])
@pytest.mark.parametrize("container", [list, np.asarray, pd.Index])
def test_energy_and_handovers_while_terminals_come_go_and_are_shuffled(solver, container):
    stations = some_stations(0)
    control = ox.Controller(stations, 21, solver=solver)
    was_at, handovers = {}, 0
    for ids, points in comings_and_goings(0):
        step = control.step(container(ids.tolist()), points)
        energy = ((points - stations[step.assignment]) ** 2).sum()
        assert energy == pytest.approx(least_energy(points, stations, np.full(6, 21)), rel=1e-9)
        assert step.energy == pytest.approx(energy)
        assert np.bincount(step.assignment).max() <= 21
        is_at = dict(zip(ids.tolist(), step.assignment.tolist(), strict=True))
        assert step.previous.tolist() == [was_at.get(name, -1) for name in is_at]
        moves = [(name, was_at.get(name, now), now) for name, now in is_at.items()]
        assert step.handovers == [move for move in moves if move[1] != move[2]]
        was_at, handovers = is_at, handovers + len(step.handovers)
    assert handovers > 50


def test_energy_while_stations_move_resize_and_switch():
    random = np.random.default_rng(1)
    stations, capacity, on = some_stations(1), np.full(6, 40), np.ones(6, bool)
    control = ox.Controller(stations, capacity)
    for ids, points in comings_and_goings(1):
        moved, resized, off = random.integers(6, size=3)
        stations[moved] += random.normal(0, 20, 2)
        capacity[resized] = random.integers(24, 50)
        on = np.arange(6) != off
        control.update(moved, position=stations[moved])
        control.update(resized, capacity=capacity[resized])
        control.update(on=on)
        step = control.step(ids, points)
        assert step.energy == pytest.approx(least_energy(points, stations, capacity * on), rel=1e-9)
        assert step.load[off] == 0


def test_equal_capacity_is_shared_by_the_stations_that_are_on():
    control = ox.Controller(LINE)
    control.update(0, on=False)
    assert control.step(range(6), np.zeros((6, 2))).load.tolist() == [0, 3, 3]
    control.update(0, on=True)
    assert control.step(range(6), np.zeros((6, 2))).load.tolist() == [2, 2, 2]


def test_ties_cause_no_handovers_when_the_order_changes():
    control = ox.Controller(LINE, 10)
    ids = np.arange(30)
    control.step(ids, np.zeros((30, 2)))
    for seed in range(5):
        shuffled = np.random.default_rng(seed).permutation(ids)
        assert control.step(shuffled, np.zeros((30, 2))).handovers == []


def test_handover_cost_follows_the_id_and_previous_overrides_it():
    control = ox.Controller(LINE, 2, handover_cost=50)
    control.step(["a", "b"], [[4, 0], [6, 0]])
    assert control.step(["b", "a"], [[4, 0], [6, 0]]).assignment.tolist() == [1, 0]
    step = control.step(["b", "a"], [[4, 0], [6, 0]], previous=[0, 2])
    assert step.assignment.tolist() == [0, 1]
    assert step.handovers == [("a", 2, 1)]


@pytest.mark.parametrize(
    "options",
    [{"tolerance": 0.3}, {"handover_cost": 300.0}, {"max_range": 60.0, "overflow": "drop"}],
)
def test_steps_equal_assign_on_the_same_trace(options):
    stations = some_stations(2)
    control = ox.Controller(stations, 21, record=True, **options)
    for ids, points in comings_and_goings(2):
        control.step(ids, points)
    history = control.history()
    trace = xr.Dataset({"x": history["terminal_x"], "y": history["terminal_y"]})
    expected = ox.assign(trace, stations, 21, **options)
    for name in ("assignment", "status", "handovers", "load"):
        xr.testing.assert_equal(history[name], expected[name])
    assert ("kept" in history["status"]) == ("tolerance" in options)
    ox.verify(history)


@pytest.mark.parametrize("solver", sorted(SOLVERS.keys() - {"foresight", "recorded"}))
def test_every_registered_solver_steps_and_records(solver):
    radio = None if "distance" in SOLVERS[solver].costs else ox.Radio()
    control = ox.Controller(some_stations(3, 3), solver=solver, radio=radio, record=True)
    for ids, points in comings_and_goings(3, steps=3):
        assert (control.step(ids, points).assignment >= 0).all()
    assert control.history()["solver"].item() == solver
    ox.verify(control.history())


@pytest.mark.parametrize(
    ("ids", "positions", "extra", "error", "message"),
    [
        (["a", "a"], [[0, 0], [1, 0]], {}, ox.InputError, "'a' 2 times"),
        (["new", "new"], [[0, 0], [1, 0]], {}, ox.InputError, "'new' 2 times"),
        (list("cdef"), np.zeros((4, 2)), {}, ox.InfeasibleError, "4 terminals"),
        (["c"], [[0, 0], [1, 0]], {}, ox.InputError, "each of the 1 ids"),
        (["c"], [[np.inf, 0]], {}, ox.InputError, "terminal 'c'"),
        ("ab", [[0, 0], [1, 0]], {}, ox.InputError, "sequence"),
        ({"a", "b"}, [[0, 0], [1, 0]], {}, ox.InputError, "sequence"),
        ([None], [[0, 0]], {}, ox.InputError, "strings or integers"),
        (np.zeros((2, 2)), [[0, 0], [1, 0]], {}, ox.InputError, "strings or integers"),
        (["c"], [[0, 0]], {"demand": [-1]}, ox.InputError, "demand"),
        (["c"], [[0, 0]], {"previous": [3]}, ox.InputError, "names no station"),
        (["c"], [[0, 0]], {"time": 0}, ox.InputError, "must increase"),
        (["c"], [[0, 0]], {"time": np.datetime64("2024")}, ox.InputError, "must increase"),
        (["c"], [[0, 0]], {"time": np.nan}, ox.InputError, "number of seconds"),
    ],
)
def test_a_refused_step_changes_nothing(ids, positions, extra, error, message):
    control = ox.Controller(LINE, 1, record=True)
    control.step(["a", "b"], [[0, 0], [10, 0]])
    before = pickle.dumps(control)
    with pytest.raises(error, match=message):
        control.step(ids, positions, **extra)
    assert pickle.dumps(control) == before
    assert control.step(["b", "a"], [[0, 0], [20, 0]]).handovers == [("b", 1, 0), ("a", 0, 2)]


@pytest.mark.parametrize(
    ("station", "change", "message"),
    [
        (3, {"on": False}, "no station 3"),
        ("north", {"on": False}, "no station 'north'"),
        (0, {"position": [5, 5], "capacity": -1}, "negative"),
        (0, {"position": [np.inf, 0]}, "finite"),
        (None, {"position": [[0, 0]]}, "shape"),
        (None, {"capacity": [1, 2]}, "shape"),
        (0, {"capacity": [1, 2]}, "one value"),
        (0, {"on": "no"}, "True or False"),
    ],
)
def test_a_refused_update_changes_nothing(station, change, message):
    control = ox.Controller(LINE, 1)
    before = pickle.dumps(control)
    with pytest.raises(ox.InputError, match=message):
        control.update(station, **change)
    assert pickle.dumps(control) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "optrn"}, "Did you mean"),
        ({"solver": "newton", "handover_cost": 1}, "cannot honour"),
        ({"capacity": 5, "headroom": 0.1}, "headroom"),
        ({"capacity": "same"}, "'equal'"),
        ({"weights": [0]}, "3 stations"),
    ],
)
def test_bad_options_are_refused_before_the_first_step(options, message):
    with pytest.raises(ox.InputError, match=message):
        ox.Controller(LINE, **options)


def test_callers_arrays_and_the_controllers_are_apart():
    stations, ids, points = np.array(LINE), ["a", "b"], np.array([[0.0, 0], [10, 0]])
    control = ox.Controller(stations, 1, record=True)
    step = control.step(ids[:1], points[:1])
    step.assignment[:] = step.weights[:] = step.capacity[:] = 2
    control.step(ids, points)
    stations[:], points[:] = 7, points[::-1].copy()
    ids.reverse()
    assert control.step(ids, points).handovers == []
    assert control.history()["terminal_x"].sel(terminal="a").to_numpy().tolist() == [0, 0, 0]
    ox.verify(control.history())
    with pytest.raises(ValueError, match="read-only"):
        control.capacity[0] = 0


def test_labelled_stations():
    stations = xr.Dataset(
        {"x": ("station", [0, 10]), "y": ("station", [0, 0]), "capacity": ("station", [1, 5])},
        {"station": ["west", "east"]},
        {"crs": "EPSG:32633"},
    )
    control = ox.Controller(stations, record=True)
    assert control.step([1, 2, 3], np.zeros((3, 2))).load.tolist() == [1, 2]
    control.update("west", capacity=2)
    assert control.step([1, 2, 3], np.zeros((3, 2))).load.tolist() == [2, 1]
    history = control.history()
    assert history["capacity"].sel(station="west").to_numpy().tolist() == [1, 2]
    assert history.attrs["crs"] == "EPSG:32633"
    assert ox.Controller(stations, stations["capacity"][::-1]).capacity.tolist() == [1, 5]
    with pytest.raises(ox.InputError, match=r"isel\(time=0\)"):
        ox.Controller(stations.expand_dims(time=2))


def test_history_with_demand_empty_steps_and_failed_handovers_is_proved_and_stored(tmp_path):
    random = np.random.default_rng(4)
    control = ox.Controller(some_stations(4), handover_cost=200, record=True)
    start = datetime(2024, 5, 1, 12, tzinfo=timezone(timedelta(hours=2)))
    energies = [control.step([], [], time=start).energy]
    for index, (ids, points) in enumerate(comings_and_goings(4, steps=8), 1):
        control.update(index % 6, position=random.uniform(-80, 80, 2))
        step = control.step(
            ids,
            points,
            demand=random.uniform(0.5, 3, len(ids)) if index % 2 else None,
            previous=random.integers(-1, 6, len(ids)) if index % 3 == 0 else None,
            time=start + timedelta(seconds=index),
        )
        energies.append(step.energy)
    history = control.history()
    assert history["energy"][0].to_numpy().tolist() == energies
    assert history["time"][0] == np.datetime64("2024-05-01T10:00")
    assert history["share_fraction"].any()
    ox.save(history, tmp_path / "run.zarr")
    stored = ox.open_result(tmp_path / "run.zarr")
    ox.verify(stored)
    for name in ("assignment", "time", "terminal"):  # pandas 2 tells times apart by their unit
        np.testing.assert_array_equal(stored[name], history[name])
    with pytest.raises(ox.VerificationError):
        ox.verify(history.drop_vars("previous"))


def test_history_can_be_plotted():
    import holoviews as hv

    control = ox.Controller(some_stations(5), record=True)
    for ids, points in comings_and_goings(5, steps=3):
        control.step(ids, points)
    assert hv.render(ox.plot.assignment_map(control.history(), time=1.0)).renderers


def test_history_needs_recording_and_a_step():
    with pytest.raises(ox.InputError, match="record=True"):
        ox.Controller(LINE).history()
    control = ox.Controller(LINE, record=True)
    control.step([7, "7"], [[0, 0], [9, 0]])
    assert control.history().indexes["terminal"].is_unique
    control.reset()
    with pytest.raises(ox.InputError, match="no step"):
        control.history()
    assert control.step([7], [[20, 0]]).previous.tolist() == [-1]


def test_memory_stays_flat_while_ids_never_return():
    control = ox.Controller(some_stations(6))
    points = np.random.default_rng(6).normal(0, 40, (200, 2))

    def held_after(steps):
        for step in steps:
            control.step([f"ue-{100 * step + i}" for i in range(200)], points)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(range(5))
    tracemalloc.start()
    try:
        early, late = held_after(range(5, 50)), held_after(range(50, 350))
    finally:
        tracemalloc.stop()
    # 30,000 more ids have passed through: even a byte for each would show.
    assert late - early < 30_000
