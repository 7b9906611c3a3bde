import numpy as np
import pytest

import optran_xr as ox
from tests.solvers import layouts
from tests.solvers.oracles import Costs, costs_of, lp_optimum, plan_of, pot_energy

# HiGHS cannot resolve far stations or heavy tails at alpha 6, so POT covers those.
TAME = [
    layout
    for layout in layouts.LAYOUTS
    if layout not in (layouts.far_stations, layouts.heavy_tails)
]


def draw_demand(rng, n):
    kind = rng.integers(6)
    return [
        None,
        None,
        rng.random(n).astype(np.float32),
        10 ** rng.uniform(-3, 3, n),
        rng.integers(0, 4, n).astype(float),
        rng.choice([0.1, 0.2, 0.3], n),
    ][kind]


def draw_case(rng, layout, n, k):
    terminals, stations = (points.astype(float) for points in layout(rng, n, k))
    size = np.ptp(np.vstack([terminals, stations]), axis=0).max() or 1
    if layout is layouts.islands:
        size = 2.0
    options = {"demand": draw_demand(rng, n), "alpha": rng.choice([1, 2, 2, 2.7, 4, 6])}
    total = n if options["demand"] is None else options["demand"].sum(dtype=float)
    capacity = rng.dirichlet(np.full(k, 3)) * (rng.random(k) > 0.1)
    if rng.random() < 0.3 and k > 1:
        stations[0], capacity[0] = np.nan, 0
    capacity *= total * rng.choice([0.7, 1, 1, 1.1, 2]) / (capacity.sum() or 1)
    if options["demand"] is None:
        capacity = np.ceil(capacity)
    if rng.random() < 0.5:
        options["max_range"] = size * rng.uniform(0.15, 0.8)
    if rng.random() < 0.6:
        options["previous"] = rng.integers(-2, k, n)
        options["handover_cost"] = rng.choice([0, 0.01, 1]) * (size / 3) ** options["alpha"]
    return terminals, stations, capacity, options


def check_case(solver, case, overflow, **start):
    terminals, stations, capacity, options = case
    given = options["demand"]
    demand = np.ones(len(terminals)) if given is None else given.astype(float)
    costs = costs_of(terminals, stations, capacity, **{**options, "demand": demand})
    unserved, objective = lp_optimum(costs, capacity, demand)
    stranded = not costs.allowed[:, :-1].any(axis=1).all()
    arguments = {"solver": solver, "overflow": overflow, **options, **start}
    if overflow == "raise" and (stranded or unserved > 1e-10 * demand.sum()):
        with pytest.raises(ox.InfeasibleError):
            ox.solve(terminals, stations, capacity, **arguments)
        return None
    solution = ox.solve(terminals, stations, capacity, **arguments)
    plan = plan_of(solution)
    flow = plan * demand[:, None]
    slack = 1e-9 * demand.sum()
    floor = 1e-12 * demand.sum() * costs.loss[costs.allowed].max()
    assert solution.status == "optimal"
    assert costs.allowed[plan > 0].all()
    np.testing.assert_allclose(plan.sum(axis=1), 1)
    np.testing.assert_allclose(flow.sum(axis=0)[:-1], solution.load, rtol=1e-9)
    assert (solution.load <= capacity * (1 + 1e-9)).all()
    assert solution.overload == 0
    assert flow[:, -1].sum() == pytest.approx(unserved, abs=slack)
    assert solution.unserved == pytest.approx(unserved, abs=slack)
    assert (flow * (costs.loss + costs.leaving)).sum() == pytest.approx(objective, 1e-7, floor)
    assert (flow * costs.loss).sum() == pytest.approx(solution.energy, rel=1e-9)
    assert len(set(solution.shares.terminal)) <= len(stations) - 1 + (solution.unserved > 0)
    largest = plan[np.arange(len(plan)), np.where(solution.assignment < 0, -1, solution.assignment)]
    np.testing.assert_allclose(largest, plan.max(axis=1))
    assert (solution.assignment[(demand == 0) & costs.allowed[:, :-1].any(axis=1)] >= 0).all()
    return solution


@pytest.mark.parametrize("layout", TAME)
def test_combinations_of_options_agree_with_an_lp(layout, seeds):
    for seed in seeds(14):
        rng = np.random.default_rng([seed, TAME.index(layout)])
        n, k = [(1, 1), (8, 12), (40, 3), (90, 9), (60, 6), (700, 3), (150, 55)][seed % 7]
        case = draw_case(rng, layout, n, k)
        overflow = rng.choice(["drop", "drop", "raise"])
        cold = check_case("optran", case, overflow)
        if cold is not None:
            weights = cold.weights * rng.uniform(0.9, 1.1, k)
            warm = check_case("optran", case, overflow, weights=weights)
            scale = np.abs(cold.weights).max()
            np.testing.assert_allclose(
                warm.weights, cold.weights, rtol=0, atol=1e-9 * scale + 1e-13 * cold.energy
            )


@pytest.mark.parametrize("alpha", [2, 3.76, 4, 6])
def test_an_outlier_leaves_the_others_at_their_optimum(alpha, seeds):
    for seed in seeds(12):
        rng = np.random.default_rng(seed)
        terminals, stations = layouts.uniform(rng, 150, 7)
        demand = rng.uniform(0.5, 2, 150) if seed % 2 else np.ones(150)
        capacity = np.full(7, np.ceil(demand.sum() * rng.choice([1, 1.2]) / 7))
        terminals[0] = rng.normal(size=2) * 10 ** rng.uniform(3, 5)
        options = {"alpha": alpha, "previous": rng.integers(7, size=150)}
        options["handover_cost"] = rng.choice([0, 0.1**alpha])
        given = demand if seed % 2 else None
        plan = plan_of(ox.solve(terminals, stations, capacity, demand=given, **options))
        # The outlier's cost would swamp HiGHS as well, so it gets the problem of the others.
        assert plan[0, np.hypot(*(stations - terminals[0]).T).argmin()] == 1
        costs = costs_of(terminals, stations, capacity, demand, **options)
        others = Costs(*(table[1:] for table in costs))
        least = lp_optimum(others, capacity - demand[0] * plan[0, :-1], demand[1:])[1]
        paid = (demand[1:, None] * plan[1:] * (others.loss + others.leaving)).sum()
        assert paid == pytest.approx(least, rel=1e-7)


@pytest.mark.parametrize("solver", ["lp", "hungarian"])
def test_the_baselines_honour_their_options(solver, seeds):
    for seed in seeds(40):
        rng = np.random.default_rng(seed)
        terminals, stations, capacity, options = draw_case(rng, TAME[seed % len(TAME)], 40, 5)
        if solver == "hungarian" and options["demand"] is not None:
            capacity, options["demand"] = rng.integers(0, 20, 5).astype(float), None
        check_case(solver, (terminals, stations, capacity, options), rng.choice(["drop", "raise"]))


@pytest.mark.parametrize("layout", [layouts.far_stations, layouts.heavy_tails, layouts.crowd])
@pytest.mark.parametrize("alpha", [1, 3.5, 6])
def test_path_loss_is_exact_over_many_orders_of_magnitude(layout, alpha, seeds):
    for seed in seeds(2):
        rng = np.random.default_rng(seed)
        terminals, stations = layout(rng, 600, 30)
        solution = ox.solve(terminals, stations, alpha=alpha)
        assert solution.energy == pytest.approx(
            pot_energy(terminals, stations, 20, alpha=alpha), 1e-9
        )


@pytest.mark.parametrize("layout", [layouts.one_point, layouts.buses, layouts.one_mast])
@pytest.mark.parametrize(("n", "k"), [(1500, 8), (600, 60)])
def test_demands_among_heavy_ties_settle_from_any_previous(layout, n, k, seeds):
    for seed in seeds(2):
        rng = np.random.default_rng(seed)
        terminals, stations = layout(rng, n, k)
        demand, previous = 10 ** rng.uniform(-3, 3, n), rng.integers(k, size=n)
        solution = ox.solve(terminals, stations, demand=demand, previous=previous)
        expected = pot_energy(terminals, stations, solution.capacity, demand)
        assert solution.energy == pytest.approx(expected, rel=1e-7)
        assert len(set(solution.shares.terminal)) < k


def test_rounding_does_not_pick_between_two_halves():
    # The excess is a hair under 0.1 in one case, and a hair over in the other.
    picks = [
        ox.solve([[0, 0], [1, 0]], [[0, 0], [9, 0]], [room, 9], demand=[taken, 0.2]).assignment[1]
        for room, taken in ((0.8, 0.7), (0.2, 0.1))
    ]
    assert picks[0] == picks[1]


def test_a_sliver_of_demand_does_not_throttle_the_paths(seeds):
    for seed in seeds(13):
        rng = np.random.default_rng(seed)
        terminals, stations = layouts.one_point(rng, 6000, 20)
        demand = 10 ** rng.uniform(-3, 3, 6000)
        first = ox.solve(terminals, stations, demand=demand)
        again = ox.solve(terminals, stations, demand=demand, previous=first.assignment)
        assert max(first.iterations, again.iterations) < 5 * 6000
        assert (again.assignment == first.assignment).mean() > 0.98


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_capacity_that_equals_the_demand_up_to_rounding_is_enough(dtype, seeds):
    for seed in seeds(30):
        rng = np.random.default_rng(seed)
        terminals, stations = layouts.uniform(rng, 200, 7)
        demand = rng.random(200).astype(dtype)
        solution = ox.solve(terminals, stations, float(demand.sum() / 7), demand=demand)
        expected = pot_energy(terminals, stations, solution.capacity, demand)
        assert solution.energy == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("overflow", ["raise", "drop"])
def test_a_million_tenths_add_up_to_their_capacity(overflow):
    terminals = np.random.default_rng(0).random((1_000_000, 2))
    solution = ox.solve(terminals, [[0, 0]], 100_000, demand=0.1, overflow=overflow)
    assert solution.unserved == 0
    assert solution.load[0] == pytest.approx(100_000, rel=1e-14)


def test_equal_capacity():
    terminals, stations = layouts.uniform(np.random.default_rng(0), 100, 10)
    assert ox.solve(terminals[:95], stations).capacity[0] == 10
    assert ox.solve(terminals, stations, headroom=0.1).capacity[0] == 11
    assert ox.solve(terminals[:95], stations, demand=np.ones(95)).capacity[0] == 10
    assert ox.solve(terminals, stations, demand=0.025).capacity[0] == pytest.approx(0.25)


def test_a_shortage_within_range_names_the_group():
    terminals = [[0, 0], [0, 1], [1, 0], [1, 1], [0.5, 0], [50, 0]]
    with pytest.raises(
        ox.InfeasibleError, match=r"5 terminals .* stations 0, 2, .* is 3: short by 2"
    ):
        ox.solve(terminals, [[0, 0], [50, 0], [1, 1]], [2, 9, 1], max_range=5)


@pytest.mark.parametrize("solver", ["optran", "lp", "hungarian", "nearest"])
def test_terminals_out_of_range_are_named(solver):
    terminals = [[np.nan, np.nan], [0, 0], [9, 9], [8, 8]]
    with pytest.raises(ox.InfeasibleError, match=r"Terminals 2, 3 can reach no .* max_range=2"):
        ox.solve(terminals, [[0, 0]], 5, max_range=2, solver=solver)
