"""`solve`, `assign` and `Controller` take the same inputs, and give the same answers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.sparse import csr_array

import optran_xr as ox
from tests.solvers.oracles import pot_energy

RNG = np.random.default_rng(7)
POINTS, SITES = RNG.uniform(0, 1000, (12, 2)), RNG.uniform(0, 1000, (3, 2))
IDS, NAMES = [f"t{number}" for number in range(12)], ["c", "a", "b"]
CAPACITY, DEMAND = np.array([9.0, 2, 8]), RNG.uniform(0.5, 2, 12)
COST, PRICES = RNG.uniform(0, 5, (12, 3)), np.array([4.0, 0, 1])


def frame(points, labels, **columns):
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], **columns}, labels)


def dataset(points, dim, labels, units="m", **variables):
    scaled = points / {"m": 1, "km": 1000}[units]
    axes = {axis: (dim, scaled[:, i], {"units": units}) for i, axis in enumerate("xy")}
    return xr.Dataset(axes | {name: (dim, each) for name, each in variables.items()}, {dim: labels})


def by_label(values, labels):
    """In another order than the labels', so that taking it in order would show."""
    return pd.Series(values, labels).iloc[::-1]


def answers(stations, capacity=None, terminals=None, demand=None, previous=None, **options):
    """The assignment and the objective that each of the three gives."""
    if terminals is None:
        terminals = dataset(POINTS, "terminal", IDS)
    step = {"demand": demand, "previous": previous}
    solved = ox.solve(terminals, stations, capacity, **step, **options)
    stepped = ox.Controller(stations, capacity, **options).step(IDS, terminals, **step)
    result = ox.assign(terminals.expand_dims("time"), stations, capacity, **step, **options)
    assigned = result.isel(solver=0, time=0)
    return [
        (solved.assignment.tolist(), solved.objective),
        (stepped.assignment.tolist(), stepped.objective),
        (assigned.assignment.values.tolist(), assigned.objective.item()),
    ]


def assert_all_equal(found, wanted):
    for assignment, objective in found:
        assert assignment == wanted.assignment.tolist()
        assert objective == pytest.approx(wanted.objective, rel=1e-12)


STATIONS = {
    "array": SITES,
    "list": SITES.tolist(),
    "frame": frame(SITES, NAMES),
    "frame with y first": frame(SITES, NAMES)[["y", "x"]],
    "dataset": dataset(SITES, "station", NAMES),
    "kilometres": dataset(SITES, "station", NAMES, "km"),
    "data array": xr.DataArray(SITES / 1000, dims=("station", "axis"), attrs={"units": "km"}),
}


@pytest.mark.parametrize("capacity", [None, "equal", 5, CAPACITY], ids=str)
@pytest.mark.parametrize("form", STATIONS)
def test_every_form_of_stations(form, capacity):
    limits = np.full(3, 4.0) if capacity is None or isinstance(capacity, str) else capacity
    wanted = ox.solve(POINTS, SITES, limits)
    assert wanted.energy == pytest.approx(pot_energy(POINTS, SITES, wanted.capacity))
    assert_all_equal(answers(STATIONS[form], capacity), wanted)


@pytest.mark.parametrize(
    ("stations", "capacity"),
    [
        (frame(SITES, NAMES, capacity=CAPACITY), None),
        (dataset(SITES, "station", NAMES, capacity=CAPACITY), None),
        (dataset(SITES, "station", NAMES, capacity=[1, 1, 1]), by_label(CAPACITY, NAMES)),
        (frame(SITES, NAMES), by_label(CAPACITY, NAMES).to_dict()),
    ],
)
def test_the_stations_own_capacity_counts_unless_another_is_given(stations, capacity):
    assert_all_equal(answers(stations, capacity), ox.solve(POINTS, SITES, CAPACITY))


def test_the_terminals_units_and_demand_count():
    wanted = ox.solve(POINTS, SITES, CAPACITY, demand=DEMAND)
    terminals = dataset(POINTS, "terminal", IDS, "km", demand=DEMAND)
    assert_all_equal(answers(STATIONS["dataset"], CAPACITY, terminals), wanted)
    assert_all_equal(answers(SITES, CAPACITY, demand=by_label(DEMAND, IDS)), wanted)


def test_previous_stations_may_be_named():
    before = RNG.integers(3, size=12)
    wanted = ox.solve(POINTS, SITES, 6, previous=before, handover_cost=1e5)
    named = by_label(np.array(NAMES)[before], IDS)
    assert_all_equal(answers(STATIONS["frame"], 6, previous=named, handover_cost=1e5), wanted)


@pytest.mark.parametrize("form", [lambda series: series, dict], ids=["series", "dict"])
def test_load_costs_are_matched_to_stations_by_label(form):
    wanted = ox.solve(POINTS, SITES, load_cost=1e5 * PRICES[:, None])
    assert_all_equal(
        answers(STATIONS["frame"], load_cost=form(by_label(1e5 * PRICES, NAMES))), wanted
    )


@pytest.mark.parametrize("cost", [COST, csr_array(COST), pd.DataFrame(COST, IDS, NAMES)], ids=type)
def test_every_form_of_table(cost):
    wanted, stations = ox.solve_table(COST, CAPACITY), STATIONS["frame"]
    trace = dataset(POINTS, "terminal", IDS).expand_dims("time")
    for found in (
        ox.solve_table(cost, CAPACITY),
        ox.Controller(stations, CAPACITY).step(IDS, POINTS, cost=cost),
        ox.assign(trace, stations, CAPACITY, cost=cost).isel(solver=0, time=0),
    ):
        assert np.array_equal(found.assignment, wanted.assignment)


@pytest.mark.parametrize(
    ("stations", "capacity", "message"),
    [
        (np.zeros((2, 3)), None, r"stations has shape \(2, 3\)"),
        (SITES, -1, "cannot be negative"),
        (SITES, "even", "capacity must be a number"),
        (STATIONS["frame"], {"a": 5, "b": 5}, "no value for the station 'c'"),
    ],
)
def test_bad_input_gets_the_same_error(stations, capacity, message):
    trace = dataset(POINTS, "terminal", IDS).expand_dims("time")
    for call in (
        lambda: ox.solve(POINTS, stations, capacity),
        lambda: ox.Controller(stations, capacity),
        lambda: ox.assign(trace, stations, capacity),
    ):
        with pytest.raises(ox.InputError, match=message):
            call()


@pytest.mark.parametrize("cost", [1e201, -1e201, np.finfo(float).max])
@pytest.mark.parametrize("form", [np.array, csr_array])
def test_a_cost_beyond_the_limit_is_refused(cost, form):
    with pytest.raises(ox.InputError, match=r"terminal 1 has .* at station 0. A cost must be"):
        ox.solve_table(form([[1, np.inf], [cost, 2]]), 1)


def test_a_radio_that_the_default_solver_ignores_is_pointed_out():
    trace = dataset(POINTS, "terminal", IDS).expand_dims("time")
    with pytest.warns(UserWarning, match="'fair'"):
        ox.assign(trace, SITES, radio=ox.Radio())
    with pytest.warns(UserWarning, match="'fair'"):
        ox.Controller(SITES, radio=ox.Radio())


def test_a_shortage_that_min_sinr_causes_names_it():
    trace = dataset(np.array([[10.0, 0], [20, 0], [30, 0]]), "terminal", IDS[:3])
    call = {"trace": trace.expand_dims("time"), "stations": [[0, 0], [1000, 0]], "capacity": 2}
    result = ox.assign(**call, solvers="fair", radio=ox.Radio(min_sinr=None))
    assert result.status.item() == "optimal"
    with pytest.raises(ox.InfeasibleError, match=r"min_sinr=-6 dB.*lower the radio's min_sinr"):
        ox.assign(**call, solvers="fair", radio=ox.Radio())


@pytest.mark.parametrize("solver", ["fair", "a3", "strongest"])
def test_a_controller_on_a_radio_follows_assign_while_stations_change(solver):
    trace, stations = ox.scenarios.hetnet(30, 7, snapshots=6, step=30, bands=2)
    trace["penetration"] = ("terminal", RNG.uniform(0, 30, 30))
    radio = ox.Radio("uma", outage_sinr=-2)
    control, steps = ox.Controller(stations, radio=radio, solver=solver), []
    for index in range(6):
        if index in (2, 4):
            control.update(0, on=index == 4)
        now = trace.isel(time=index)
        steps.append(control.step(now.terminal, now, time=now.time))
    capacity = np.full((6, 7), np.inf)
    capacity[2:4, 0] = 0
    result = ox.assign(trace, stations, capacity, radio=radio, solvers=solver).isel(solver=0)
    assert np.array_equal([step.assignment for step in steps], result.assignment)
    np.testing.assert_allclose([step.objective for step in steps], result.objective, rtol=1e-12)
