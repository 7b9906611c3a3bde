import numpy as np
import pytest

import optran_xr as ox
from optran_xr.methods import SOLVERS
from tests.solvers.layouts import uniform

GOOD = {"terminals": [[0, 0], [1, 0], [2, 0]], "stations": [[0, 0], [2, 0]]}


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("terminals", [[0, np.inf]]),
        ("terminals", [[0, 1e200]]),
        ("terminals", [[0, 0, 0]]),
        ("terminals", [[0, 0], [1]]),
        ("terminals", [["a", "b"]]),
        ("terminals", [[1j, 0]]),
        ("terminals", None),
        ("stations", []),
        ("stations", [1, 2]),
        ("stations", [[-np.inf, 0]]),
        ("capacity", -1),
        ("capacity", [3, -1]),
        ("capacity", [1, 2, 3]),
        ("capacity", np.nan),
        ("capacity", "even"),
        ("solver", "simplex"),
        ("weights", [0]),
        ("demand", [1, -1, 1]),
        ("demand", [1, np.nan, 1]),
        ("demand", [1, np.inf, 1]),
        ("demand", [1, 1]),
        ("split", "no"),
        ("alpha", 0.5),
        ("alpha", 7),
        ("alpha", np.nan),
        ("max_range", 0),
        ("max_range", "far"),
        ("overflow", "ignore"),
        ("previous", [0, 1, 2]),
        ("previous", [0, -3, 0]),
        ("previous", [0, 0.5, 0]),
        ("previous", [0]),
        ("handover_cost", -1),
        ("handover_cost", np.inf),
        ("headroom", -0.1),
        ("solver_options", {"step": 1}),
        ("solver_options", 3),
    ],
)
def test_bad_input_names_the_argument(argument, value):
    with pytest.raises(ox.InputError, match=argument):
        ox.solve(**{**GOOD, argument: value})


def test_headroom_with_a_given_capacity_is_refused_not_ignored():
    with pytest.raises(ox.InputError, match="headroom"):
        ox.solve(**GOOD, capacity=5, headroom=0.1)


def test_too_little_capacity_gives_the_numbers_and_the_remedy():
    with pytest.raises(ox.InfeasibleError, match=r"3 terminals .* hold 2\. Raise .*'drop'"):
        ox.solve(**GOOD, capacity=1.9)


def test_demand_of_an_absent_terminal_may_be_missing():
    solution = ox.solve([[0, 0], [np.nan, np.nan]], [[1, 0]], demand=[2, np.nan])
    assert solution.energy == 2


def test_a_previous_station_that_has_gone_is_no_error():
    stations = [[np.nan, np.nan], [2, 0]]
    solution = ox.solve(GOOD["terminals"], stations, previous=[0, 0, 1], handover_cost=1e9)
    assert solution.assignment.tolist() == [1, 1, 1]
    assert solution.energy == 5


@pytest.mark.parametrize(
    "solver",
    [
        name
        for name, each in SOLVERS.items()
        if "distance" in each.costs and name not in ("foresight", "recorded")
    ],
)
@pytest.mark.parametrize("terminals", [[], [[np.nan, np.nan]]])
def test_nobody_present_is_fine(solver, terminals):
    solution = ox.solve(terminals, GOOD["stations"], solver=solver)
    assert solution.assignment.tolist() == [-1] * len(terminals)
    assert solution.energy == solution.overload == 0


@pytest.mark.parametrize("solver", ["optran", "lp", "hungarian", "nearest"])
def test_with_every_station_off_all_are_dropped(solver):
    solution = ox.solve(**GOOD, capacity=0, overflow="drop", solver=solver)
    assert solution.assignment.tolist() == [-2] * 3
    assert solution.unserved == 3


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        ("hungarian", {"demand": [1, 2, 1]}),
        ("lp", {"split": False, "demand": [1, 2, 1]}),
        ("lp", {"weights": [0, 0]}),
        ("nearest", {"handover_cost": 1, "previous": [0, 0, 0]}),
        ("newton", {"alpha": 3}),
    ],
)
def test_a_solver_refuses_what_it_cannot_honour(solver, option):
    with pytest.raises(ox.InputError, match=f"{solver}.* cannot honour {next(iter(option))}"):
        ox.solve(**GOOD, solver=solver, **option)


@pytest.mark.parametrize("solver", ["lp", "hungarian"])
def test_a_baseline_too_big_for_memory_is_refused(solver):
    terminals, stations = uniform(np.random.default_rng(0), 1_000_000, 5000)
    with pytest.raises(ox.InputError, match=r"needs about [\d,.]+ GB .* Use 'optran'"):
        ox.solve(terminals, stations, solver=solver)


def test_nearest_reports_its_overload():
    solution = ox.solve(**GOOD, capacity=[0.5, 1], solver="nearest")
    assert (solution.status, solution.overload) == ("unconstrained", 2)
