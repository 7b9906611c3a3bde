"""Independent answers: POT's network simplex, and an LP written from the documented rules."""

from typing import NamedTuple

import numpy as np
import ot
from scipy.optimize import linprog, milp
from scipy.sparse import eye_array, kron, vstack
from scipy.spatial.distance import cdist


def pot_energy(terminals, stations, capacity, demand=None, alpha=2.0):
    demand = np.ones(len(terminals)) if demand is None else np.asarray(demand, float)
    capacity = np.minimum(np.broadcast_to(capacity, len(stations)), demand.sum()).astype(float)
    cost = cdist(terminals, stations, "sqeuclidean") ** (alpha / 2)
    # A spare terminal, free everywhere, takes up the room.
    supply = np.append(demand, max(capacity.sum() - demand.sum(), 0))
    padded = np.vstack([cost, np.zeros(len(stations))])
    plan, log = ot.emd(supply, capacity, padded / (cost.max() or 1), numItermax=10**9, log=True)
    assert log["warning"] is None
    return float((plan * padded).sum())


class Costs(NamedTuple):
    """Per unit of demand, over the stations and a last column for being unserved."""

    loss: np.ndarray
    leaving: np.ndarray
    allowed: np.ndarray


def costs_of(
    terminals, stations, capacity, demand, alpha=2.0, max_range=None, previous=None, handover_cost=0
):
    squared = cdist(terminals, np.nan_to_num(stations), "sqeuclidean")
    allowed = (squared <= (max_range or np.inf) ** 2) & (capacity > 0) & ~np.isnan(stations[:, 0])
    leaving = np.zeros((len(terminals), len(stations) + 1))
    for terminal, station in enumerate([] if previous is None else previous):
        if station >= 0 and allowed[terminal, station] and demand[terminal] > 0:
            leaving[terminal] = handover_cost / demand[terminal]
            leaving[terminal, station] = 0
    loss = np.pad(squared ** (alpha / 2), [(0, 0), (0, 1)])
    return Costs(loss, leaving, np.pad(allowed, [(0, 0), (0, 1)], constant_values=True))


def lp_optimum(costs, capacity, demand):
    """The least unserved demand, and the least objective that leaves no more."""
    terminals, columns = costs.loss.shape
    unit = demand.mean() or 1
    per_terminal = kron(eye_array(terminals), np.ones((1, columns)), format="csr")
    per_column = kron(np.ones((1, terminals)), eye_array(columns), format="csr")
    shared = {
        "A_eq": per_terminal,
        "b_eq": demand / unit,
        "bounds": np.column_stack(
            [0 * costs.loss.ravel(), np.where(costs.allowed, np.inf, 0).ravel()]
        ),
        "method": "highs-ds",
        "options": {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    }
    limits = np.minimum(capacity, demand.sum()) / unit
    first = linprog(per_column[[-1]].toarray()[0], per_column[:-1], limits, **shared)
    assert first.success
    cost = np.where(costs.allowed, costs.loss + costs.leaving, 0).ravel()
    scale = (np.median(cost[cost > 0]) if cost.any() else 1) / 1e3
    second = linprog(cost / scale, vstack([per_column]), np.append(limits, first.fun), **shared)
    assert second.success
    return first.fun * unit, second.fun * scale * unit


def plan_of(solution):
    """Fractions over the stations and a last column for being unserved."""
    stations = len(solution.weights)
    plan = np.zeros((len(solution.assignment), stations + 1))
    plan[np.arange(len(plan)), np.where(solution.assignment < 0, stations, solution.assignment)] = 1
    terminal, station, fraction = solution.shares
    plan[terminal] = 0
    plan[terminal, np.where(station < 0, stations, station)] = fraction
    return plan


def milp_energy(terminals, stations, capacity, demand, **options):
    """The least energy with whole terminals, or None if they cannot be packed."""
    n, k = len(terminals), len(stations)
    answer = milp(
        (cdist(terminals, stations, "sqeuclidean") * demand[:, None]).ravel(),
        constraints=[
            (kron(eye_array(n), np.ones((1, k))), 1, 1),
            (kron(demand[None], eye_array(k)), 0, capacity),
        ],
        integrality=1,
        bounds=(0, 1),
        options={"mip_rel_gap": 1e-9, **options},
    )
    return answer.fun
