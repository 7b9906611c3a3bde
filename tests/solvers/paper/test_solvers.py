"""What newton, gradient and distributed all promise, and the two central ones' own settings."""

import numpy as np
import pytest

import optran_xr as ox
from tests.solvers.oracles import pot_energy
from tests.solvers.paper.scenes import arrays, check_answer, scene

every_solver = pytest.mark.parametrize("solver", ["newton", "gradient", "distributed"])


@pytest.mark.parametrize("solver", ["newton", "distributed"])
@pytest.mark.parametrize("kind", ["disk", "crowd"])
@pytest.mark.parametrize("layout", ["scattered", "row"])
def test_defaults_reach_the_papers_error(solver, kind, layout, seeds):
    for seed in seeds(3):
        terminals, stations = scene(kind, layout, seed=seed)
        solution = ox.solve(terminals, stations, solver=solver)
        error = np.mean((check_answer(solution, terminals, stations) / 500 - 1) ** 2)
        assert solution.status == "converged"
        assert error <= 1e-4
        assert solution.history["error"][-1] == pytest.approx(error)
        assert solution.history["energy"][-1] == pytest.approx(solution.energy)
        assert {len(column) for column in solution.history.values()} == {solution.iterations + 1}


@pytest.mark.parametrize("solver", ["newton", "distributed"])
@pytest.mark.parametrize("capacity", [50, 57])
def test_with_no_error_allowed_the_answer_is_the_optimum(solver, capacity):
    terminals, stations = scene("disk", n=300, k=6)
    solution = ox.solve(
        terminals, stations, capacity, solver=solver, solver_options={"max_error": 0}
    )
    assert solution.energy == pytest.approx(pot_energy(terminals, stations, capacity), rel=1e-12)


@every_solver
def test_demands_and_unequal_capacities(solver):
    trace, sites = ox.scenarios.perturbed_grid()
    demand, capacity = trace.demand[0].values, sites.capacity.values
    solution = ox.solve(*arrays(trace, sites), capacity, demand=demand, solver=solver)
    load = check_answer(solution, *arrays(trace, sites), demand)
    assert np.mean((load / capacity - 1) ** 2) <= 1e-4


@every_solver
def test_spare_unlimited_and_zero_capacity(solver):
    terminals, stations = scene("crowd", n=2000)
    capacity = np.array([300, 0, 300, 300, np.inf, 300, 300, 900])
    solution = ox.solve(terminals, stations, capacity, solver=solver)
    load = check_answer(solution, terminals, stations)
    assert load[1] == 0
    assert (load <= 1.03 * capacity).all()
    assert (solution.weights[load < 0.97 * capacity] == 0).all()
    assert solution.energy == pytest.approx(pot_energy(terminals, stations, capacity), rel=0.02)


@every_solver
def test_warm_starts_good_and_nonsensical(solver):
    terminals, stations = scene("disk", n=2000)
    cold = ox.solve(terminals, stations, solver=solver)
    assert ox.solve(terminals, stations, solver=solver, weights=cold.weights + 7).iterations == 0
    # All cells but one start empty.
    nonsense = ox.solve(terminals, stations, solver=solver, weights=-1e20 * np.arange(8))
    assert nonsense.status == "converged"


@every_solver
@pytest.mark.parametrize("case", ["one", "two", "line", "utm", "tiny", "outside", "idle"])
def test_odd_scenes(solver, case):
    terminals, stations = scene("disk", n=600, k={"one": 1, "two": 2}.get(case, 4))
    demand = np.zeros(600) if case == "idle" else None
    if case == "line":
        terminals[:, 1] = stations[:, 1] = 0
    elif case == "utm":
        terminals, stations = terminals + 4.5e6, stations + 4.5e6
    elif case == "tiny":
        terminals, stations = terminals * 1e-9, stations * 1e-9
    elif case == "outside":
        stations[0] = 9000
    solution = ox.solve(terminals, stations, 600 / len(stations), solver=solver, demand=demand)
    check_answer(solution, terminals, stations, demand)
    assert solution.status == "converged"


@every_solver
@pytest.mark.parametrize("together", ["terminals", "stations"])
def test_ties_that_no_weights_can_split_give_a_status_and_a_warning(solver, together):
    terminals, stations = scene("disk", n=40, k=2)
    {"terminals": terminals, "stations": stations}[together][:] = 5
    with pytest.warns(RuntimeWarning, match=f"'{solver}' stopped") as caught:
        solution = ox.solve(
            terminals, stations, solver=solver, solver_options={"max_iterations": 9}
        )
    assert len(caught) == 1
    assert solution.status == "not_converged"
    assert solution.overload == np.bincount(solution.assignment).max() - 20 > 0
    assert solution.iterations <= 9


def test_a_fixed_step_is_the_papers_newton_which_fails_on_a_crowd():
    fixed = {"step": 0.5, "max_iterations": 30}
    even = ox.solve(*scene("disk"), solver="newton", solver_options=fixed)
    # Half a Newton step halves each error, and so quarters their mean square.
    assert np.median(even.history["error"][1:] / even.history["error"][:-1]) == pytest.approx(
        0.25, abs=0.08
    )
    with pytest.warns(RuntimeWarning):
        assert ox.solve(*scene("crowd"), solver="newton", solver_options=fixed).overload > 100


def test_a_fixed_gradient_step_is_the_papers_update_of_the_heights():
    terminals, stations = scene("disk")
    domain = ox.geometry.disk(1000)
    nearest = ox.solve(terminals, stations, solver="nearest")
    heights = 0.01 * (500 - nearest.load) / 4000 * domain.area
    settings = {"step": 0.01, "max_iterations": 1, "domain": domain}
    with pytest.warns(RuntimeWarning):
        solution = ox.solve(terminals, stations, solver="gradient", solver_options=settings)
    np.testing.assert_allclose(solution.weights, 2 * (heights - heights.max()))


def test_newton_in_a_domain_with_holes():
    trace, stations = ox.scenarios.polygon_with_holes()
    settings = {"step": 0.5, "domain": trace.attrs["domain"]}
    result = ox.assign(trace, stations, solvers="newton", solver_options=settings)
    assert result.status.item() == "converged"


def test_harbor_through_assign():
    trace = ox.catalog["harbor"].read().isel(time=slice(20, 26))
    solvers = ["optran", "newton", "distributed"]
    result = ox.assign(trace, ox.place_stations(trace, 8), solvers=solvers)
    ox.verify(result)
    assert (result.status[1:] == "converged").all()
    np.testing.assert_allclose(result.energy / result.energy[0], 1, rtol=1e-9)
    assert (result.messages.sel(solver="distributed") > 0).all()


@pytest.mark.parametrize(
    ("solver", "setting"),
    [
        ("newton", {"step": 0}),
        ("newton", {"max_error": np.nan}),
        ("newton", {"domain": ox.geometry.disk(1, center=(1e6, 0))}),
        ("gradient", {"max_iterations": 2.5}),
        ("gradient", {"step": "0.1"}),
        ("distributed", {"loss": 1}),
        ("distributed", {"delay": -1}),
        ("distributed", {"sweeps": 0}),
        ("distributed", {"crash": 1}),
        ("distributed", {"crash": {2: 0}}),
        ("distributed", {"crash": {0: 0, 1: 5}}),
    ],
)
def test_bad_settings_are_named(solver, setting):
    with pytest.raises(ox.InputError, match=next(iter(setting))):
        ox.solve(*scene("disk", n=10, k=2), solver=solver, solver_options=setting)


@pytest.mark.parametrize("solver", ["newton", "distributed"])
def test_one_far_fix_does_not_stop_convergence(solver):
    trace, stations = ox.scenarios.uniform_disk(400, 10)
    trace.x[0, 0], trace.y[0, 0] = 8e9, 6e9
    assert ox.verify(ox.assign(trace, stations, solvers=solver)).statuses == {"converged": 1}
