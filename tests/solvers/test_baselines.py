"""`lp` and `hungarian` on tables and load costs, against brute force."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

import optran_xr as ox

BASELINES = pytest.mark.parametrize("solver", ["lp", "hungarian"])


def brute_force(cost, capacity, slots, previous, handover_cost):
    """The fewest unserved, and then the least objective, over every assignment."""
    n, k = cost.shape
    best = (np.inf, np.inf)
    for choice in product(range(k + 1), repeat=n):
        load = np.bincount(choice, minlength=k + 1)
        total = sum(cost[i, j] for i, j in enumerate(choice) if j < k)
        total += sum(slots[j, min(m, slots.shape[1] - 1)] for j in range(k) for m in range(load[j]))
        total += handover_cost * sum(
            was >= 0 and was != now and capacity[was] > 0 and cost[i, was] < np.inf
            for i, (was, now) in enumerate(zip(previous, choice, strict=True))
        )
        if total < np.inf and (load[:k] <= capacity).all():
            best = min(best, (load[k], total))
    return best


@BASELINES
def test_tables_and_load_costs_agree_with_brute_force(solver, seeds):
    for seed in seeds(60):
        rng = np.random.default_rng(seed)
        n, k = rng.integers(1, 5), rng.integers(1, 4)
        cost = rng.integers(-3, 4, (n, k)) + rng.choice([0, 1]) * rng.random((n, k))
        cost[rng.random((n, k)) < 0.25] = np.inf
        capacity = rng.choice([0, 1, 2, np.inf], k)
        slots = np.sort(rng.integers(-2, 4, (k, rng.integers(1, 4)))) * rng.choice([0.0, 1, 1])
        previous, handover_cost = rng.integers(-1, k, n), rng.choice([0, 1.5])
        linked = np.nonzero(cost < np.inf)
        solution = ox.solve_table(
            csr_array((cost[linked], linked), (n, k)) if seed % 2 else cost,
            capacity,
            load_cost=slots if slots.any() else None,
            solver=solver,
            overflow="drop",
            previous=previous,
            handover_cost=handover_cost,
        )
        expected = brute_force(cost, capacity, slots, previous, handover_cost)
        assert (solution.unserved, solution.objective) == pytest.approx(expected), seed
        assert solution.gap < 1e-12


@BASELINES
@pytest.mark.parametrize("alpha", [4, 6])
def test_one_far_terminal_leaves_the_others_optimal(solver, alpha):
    rng = np.random.default_rng(1)
    terminals, stations = rng.uniform(0, 2000, (120, 2)), rng.uniform(0, 2000, (10, 2))
    terminals[0] = 8e6, 6e6
    solution = ox.solve(terminals, stations, alpha=alpha, solver=solver)
    cost = cdist(terminals[1:], stations[solution.assignment[1:]]) ** alpha
    assert np.trace(cost) == pytest.approx(cost[linear_sum_assignment(cost)].sum(), rel=1e-12)
    assert np.abs(solution.weights).max() < cost.max()


@BASELINES
def test_the_memory_guard_respects_a_container(solver, monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 10**6)
    with pytest.raises(ox.InputError, match=r"over half of the 0\.0 GB available"):
        ox.solve(np.zeros((500, 2)), np.ones((5, 2)), solver=solver)


@pytest.mark.parametrize("solver", ["lp", "hungarian"])
@pytest.mark.parametrize("huge", [1e20, 1e100])
def test_costs_that_drown_the_others_give_the_optimum_or_a_refusal(solver, huge):
    cost = [[1, 2, huge], [2, 1.5, huge], [huge] * 3, [1, 3, huge]]
    try:
        assignment = ox.solve_table(cost, [1, 1, 2], solver=solver).assignment
    except ox.InputError as error:
        assignment = str(error)
    assert "could not prove" in assignment if isinstance(assignment, str) else assignment[1] == 1
