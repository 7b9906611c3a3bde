"""Tables of costs and load costs, against brute force and an LP."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import linprog
from scipy.sparse import csr_array, eye_array, hstack, kron, vstack

import optran_xr as ox
from tests.solvers.oracles import plan_of


class Case(NamedTuple):
    cost: np.ndarray
    capacity: np.ndarray
    options: dict[str, Any]


def draw_costs(rng, n, k):
    cost = [
        lambda: rng.normal(0, 1, (n, k)),
        lambda: rng.integers(-2, 3, (n, k)).astype(float),
        lambda: rng.integers(0, 5, (n, k)) * 0.1 - 7,
        lambda: np.log(np.hypot(*(rng.random((2, n, 1)) - rng.random((2, 1, k))))),
        lambda: rng.normal(0, 1, (3, k))[rng.integers(3, size=n)],
        lambda: np.zeros((n, k)),
    ][rng.integers(6)]()
    missing = rng.random((n, k)) < rng.choice([0, 0, 0.3, 0.8])
    missing[np.arange(n), rng.integers(k, size=n)] &= rng.random() < 0.1
    return np.where(missing, np.inf, cost)


def draw_load_cost(rng, n, k):
    return [
        lambda: "fair",
        lambda: np.sort(rng.normal(0, 1, 1 + 2 * n // k)),
        lambda: np.sort(rng.integers(-2, 4, (k, 1 + 2 * n // k))).astype(float),
        lambda: np.append(np.sort(rng.random(2 + n // k)), np.inf),
    ][rng.integers(4)]()


def draw_case(rng, n, k, whole=False):
    options, total = {}, n
    kind = rng.integers(1 if whole else 0, 4)
    if kind == 0:
        options["demand"] = rng.integers(0, 4, n) * rng.choice([1, 0.1, rng.random()], n)
        total = options["demand"].sum()
    capacity = rng.dirichlet(np.full(k, 3)) * total * rng.choice([0.7, 1, 1.1, 2])
    capacity = (capacity if kind == 0 else np.ceil(capacity)) * (rng.random(k) > 0.1)
    if kind > 1:
        options["load_cost"] = draw_load_cost(rng, n, k)
        capacity[rng.random(k) < rng.choice([0, 0.5, 1])] = np.inf
    if rng.random() < 0.6:
        options["previous"] = rng.integers(-2, k, n)
        options["handover_cost"] = rng.choice([0, 0.3, 1])
    return Case(draw_costs(rng, n, k), capacity, options)


def slots_of(case):
    """What each of n + 1 slots costs at each station; inf beyond its capacity."""
    n, k = case.cost.shape
    given, count = case.options.get("load_cost", [0.0]), np.arange(n + 2)
    if isinstance(given, str):
        given = np.diff(count * np.log(np.maximum(count, 1)))
    given = np.atleast_2d(given)
    slots = np.broadcast_to(given[:, np.minimum(count[:-1], given.shape[1] - 1)], (k, n + 1))
    return np.where(count[:-1] < case.capacity[:, None], slots, np.inf)


def unit_costs(case):
    """Per unit of demand, with a last column for being unserved."""
    demand = case.options.get("demand", np.ones(len(case.cost)))
    cost = np.pad(np.where(slots_of(case)[:, 0] < np.inf, case.cost, np.inf), [(0, 0), (0, 1)])
    for terminal, station in enumerate(case.options.get("previous", [])):
        if station >= 0 and cost[terminal, station] < np.inf and demand[terminal] > 0:
            others = np.arange(cost.shape[1]) != station
            cost[terminal, others] += case.options["handover_cost"] / demand[terminal]
    return cost, demand


def by_brute_force(case):
    """The least unserved demand, and the least objective that leaves no more."""
    (cost, _), (n, k) = unit_costs(case), case.cost.shape
    plans = np.array(list(product(range(k + 1), repeat=n)))
    loads = (plans[:, :, None] == np.arange(k + 1)).sum(axis=1)
    totals = np.pad(slots_of(case).cumsum(axis=1), [(0, 0), (1, 0)])
    objective = cost[np.arange(n), plans].sum(1) + totals[np.arange(k), loads[:, :k]].sum(1)
    unserved = loads[objective < np.inf, k].min()
    return unserved, objective[loads[:, k] == unserved].min()


def by_lp(case):
    (cost, demand), (n, k) = unit_costs(case), case.cost.shape
    slots, width = slots_of(case), np.ones((k, n + 1))
    if "demand" in case.options:
        slots, width = np.zeros((k, 1)), case.capacity[:, None]
    prices = np.append(cost, slots)
    usable = prices < np.inf
    rows = vstack(
        [
            hstack([kron(eye_array(n), np.ones((1, k + 1))), csr_array((n, slots.size))]),
            hstack(
                [kron(np.ones((1, n)), eye_array(k, k + 1)), -kron(eye_array(k), 1 + 0 * width[:1])]
            ),
        ],
        format="csc",
    )[:, usable]
    upper = np.append(np.full(cost.shape, np.inf), width)[usable]
    shared = {"A_eq": rows, "b_eq": np.pad(demand, (0, k)), "bounds": np.c_[0 * rows.sum(0), upper]}
    dropped = np.append(np.tile(np.arange(k + 1) == k, n), 0 * width)[usable]
    unserved = linprog(dropped, **shared).fun
    return unserved, linprog(prices[usable], dropped[None], [unserved], **shared).fun


def as_sparse(cost):
    linked = cost < np.inf
    return csr_array((cost[linked], np.nonzero(linked)), cost.shape)


def check(case, oracle, rng):
    unserved, objective = oracle(case)
    cost, demand = unit_costs(case)
    k, slots = len(case.capacity), slots_of(case)
    overflow = rng.choice(["raise", "drop"])
    if overflow == "raise" and (unserved > 1e-9 or np.isinf(cost[:, :k]).all(axis=1).any()):
        with pytest.raises(ox.InfeasibleError):
            ox.solve_table(case.cost, case.capacity, **case.options)
        overflow = "drop"
    first = None
    for weights in (None, rng.normal(0, 2, k), rng.choice([0, 1e18, -1e18, -1e300, np.nan], k)):
        table = as_sparse(case.cost) if rng.random() < 0.5 else case.cost
        found = ox.solve_table(
            table, case.capacity, overflow=overflow, weights=weights, **case.options
        )
        first = first or found
        plan = plan_of(found)
        assert found.status == "optimal"
        assert found.unserved == pytest.approx(unserved, abs=1e-7)
        assert found.objective == pytest.approx(objective, rel=1e-7, abs=1e-6)
        np.testing.assert_allclose(found.load, demand @ plan[:, :k], atol=1e-9)
        assert (found.load <= case.capacity * (1 + 1e-9)).all()
        paid = (plan * demand[:, None])[plan > 0] @ cost[plan > 0]
        if "load_cost" in case.options:
            load = found.load.astype(int)
            paid += slots[np.arange(len(cost) + 1) < load[:, None]].sum()
            assert (-found.weights <= slots[np.arange(k), load] + 1e-12).all()
            assert (-found.weights >= slots[np.arange(k), load - 1] - 1e-12)[load > 0].all()
        assert paid == pytest.approx(found.objective, rel=1e-9, abs=1e-9)
        value = cost[:, :k] - found.weights
        assert (value <= value.min(axis=1, keepdims=True) + 1e-9)[
            (plan[:, :k] > 0) & (demand[:, None] > 0)
        ].all()
        np.testing.assert_allclose(found.weights, first.weights, atol=1e-9)


def test_tiny_cases_agree_with_brute_force(seeds):
    for seed in seeds(200):
        rng = np.random.default_rng(seed)
        check(draw_case(rng, rng.integers(1, 7), rng.integers(1, 4), True), by_brute_force, rng)


# The last two take the band and the coarse start.
@pytest.mark.parametrize(
    ("n", "k", "count"), [(4, 30, 15), (40, 5, 40), (120, 37, 15), (700, 3, 6), (400, 9, 6)]
)
def test_larger_cases_agree_with_an_lp(n, k, count, seeds):
    for seed in seeds(count):
        rng = np.random.default_rng([seed, n])
        check(draw_case(rng, n, k), by_lp, rng)


def test_ties_move_nobody(seeds):
    for seed in seeds(60):
        rng = np.random.default_rng(seed)
        n, k = [(30, 4), (900, 5), (300, 40)][seed % 3]
        cost, capacity, options = draw_case(rng, n, k, whole=True)
        options = {"load_cost": options.get("load_cost"), "overflow": "drop"}
        order, before = rng.permutation(n), np.empty(n, int)
        before[order] = ox.solve_table(cost[order], capacity, **options).assignment
        after = ox.solve_table(as_sparse(cost), capacity, previous=before, **options)
        assert np.array_equal(after.assignment, before)


def test_a_load_cost_on_distance_is_that_on_its_table(seeds):
    for seed in seeds(30):
        rng = np.random.default_rng(seed)
        n, k = [(30, 4), (2000, 5), (900, 60)][seed % 3]
        points, sites = 3 * rng.random((3, n, 2)), 3 * rng.random((k, 2))
        trace = xr.Dataset({v: (("time", "terminal"), points[..., i]) for i, v in enumerate("xy")})
        options = {"load_cost": draw_load_cost(rng, n, k), "overflow": "drop"}
        capacity = rng.choice([np.inf, 1 + n // k])
        result = ox.assign(trace, sites, capacity, **options)
        ox.verify(result)
        table = ((points[-1, :, None] - sites) ** 2).sum(axis=2)
        expected = ox.solve_table(table, capacity, **options).objective
        assert result.objective.values[0, -1] == pytest.approx(expected, rel=1e-11)


def test_chunking_changes_nothing_and_every_answer_is_proved(seeds):
    for seed in seeds(15):
        rng = np.random.default_rng(seed)
        cost, capacity, options = draw_case(rng, 60, 7, whole=True)
        tables = np.stack([np.where(rng.random((60, 1)) < 0.1, -cost, cost) for _ in range(7)])
        tables[tables == -np.inf] = np.inf
        tables[rng.random((7, 60)) < 0.1] = np.nan
        tables = xr.DataArray(tables, dims=("time", "terminal", "station"))
        trace = xr.Dataset({v: (("time", "terminal"), np.zeros((7, 60))) for v in "xy"})
        options.pop("previous", None)
        whole, chunked = (
            ox.assign(each, np.zeros((7, 2)), capacity, cost=tables, overflow="drop", **options)
            for each in (trace, trace.chunk(time=int(rng.integers(1, 5))))
        )
        ox.verify(whole)
        xr.testing.assert_equal(whole.assignment, chunked.assignment.compute())


def test_a_shortage_among_links_names_the_group():
    cost = np.array([[1, np.inf, 2]] * 4 + [[np.inf, -1, np.inf]])
    with pytest.raises(ox.InfeasibleError, match=r"4 terminals .* stations 0, 2, .* short by 1"):
        ox.solve_table(cost, [1, 9, 2], load_cost="fair")


def test_nearest_takes_the_cheapest_link_that_is_on():
    cost = draw_costs(np.random.default_rng(1), 50, 11) + np.random.default_rng(0).random((50, 11))
    cost[:, 1] = 9
    capacity = np.arange(11) % 2
    for table in (cost, as_sparse(cost)):
        found = ox.solve_table(table, capacity, solver="nearest")
        assert np.array_equal(found.assignment, np.where(capacity, cost, np.inf).argmin(axis=1))
