"""Other exact solvers, each configured as someone who wants it to win would.

A peer builds its own cost matrix, as its user must.
"""

from typing import Any, NamedTuple

import numpy as np
import ot
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from scipy.spatial.distance import cdist

from benchmarks.workloads import Floats


class Question(NamedTuple):
    """A transport problem. With `dropping`, the last column stands for being unserved."""

    cost: Floats  # inf where a station is out of range
    demand: Floats
    capacity: Floats
    ceiling: float  # what stands in for inf, which POT does not take; 0 without a range


def pose(
    terminals: Floats,
    stations: Floats,
    capacity: Floats,
    demand: Floats | None = None,
    alpha: float = 2.0,
    max_range: float | None = None,
    overflow: str = "raise",
    previous: Any = None,
    handover_cost: float = 0.0,
) -> Question:
    cost = cdist(terminals, stations, "sqeuclidean")
    demand = np.ones(len(terminals)) if demand is None else demand
    if max_range is not None:
        cost[cost > max_range**2] = np.inf
    if alpha != 2:
        cost **= alpha / 2
    if handover_cost and previous is not None:
        cost += handover_cost
        cost[np.arange(len(cost)), previous] -= handover_cost
    if overflow == "drop":
        # Dearer than any chain of moves, so that as much as possible is served.
        dearest = cost.max() if max_range is None else max_range**alpha
        cost = np.column_stack([cost, np.full(len(cost), len(stations) * dearest)])
        capacity = np.append(capacity, demand.sum())
    return Question(cost, demand, capacity, 4 * len(stations) * (max_range or 0) ** alpha)


class Plan(NamedTuple):
    terminal: Any
    station: Any
    amount: Floats
    duals: Any = None


def pot(question: Question, duals: Any = None) -> Plan:
    """POT's network simplex; warm if given the stations' duals of the snapshot before."""
    cost, demand, capacity, _ = question
    if question.ceiling:
        cost = np.minimum(cost, question.ceiling)
    if (room := capacity.sum() - demand.sum()) > 1e-9 * demand.sum():
        cost, demand = np.vstack([cost, np.zeros(len(capacity))]), np.append(demand, room)
    if duals is not None:
        # Terminals come and go, so theirs follow from the stations'.
        # On the whole that is also a faster start than their own old ones.
        duals = ((cost - duals).min(axis=1), duals)
    plan, log = ot.emd(
        demand,
        capacity,
        cost,
        numItermax=10**10,
        log=True,
        potentials_init=duals,
        center_dual=False,
    )
    assert log["warning"] is None
    terminal, station = np.nonzero(plan[: len(question.demand)])
    return Plan(terminal, station, plan[terminal, station], log["v"])


def or_tools(question: Question) -> Plan:
    """OR-Tools' cost-scaling min-cost flow, on costs rounded to nine digits."""
    cost, demand, capacity, _ = question
    terminal, station = np.nonzero(np.isfinite(cost))
    return flow(terminal, station, cost[terminal, station], demand, capacity)


def flow(terminal: Any, station: Any, cost: Floats, demand: Floats, capacity: Floats) -> Plan:
    """The same on a list of links."""
    terminals, stations = len(demand), len(capacity)
    scale = 1000 if (np.append(demand, capacity) % 1).any() else 1  # flows must be whole
    supply = np.rint(demand * scale).astype(np.int64)
    sink = terminals + stations
    graph = SimpleMinCostFlow()
    arcs = graph.add_arcs_with_capacity_and_unit_cost(
        terminal,
        terminals + station,
        supply[terminal],
        np.rint(cost * (1e9 / np.abs(cost).max())).astype(np.int64),
    )
    graph.add_arcs_with_capacity_and_unit_cost(
        terminals + np.arange(stations),
        np.full(stations, sink),
        np.rint(capacity * scale).astype(np.int64),
        np.zeros(stations, np.int64),
    )
    graph.set_nodes_supplies(
        np.append(np.arange(terminals), sink), np.append(supply, -supply.sum())
    )
    assert graph.solve() == graph.OPTIMAL
    amount = graph.flows(arcs)
    used = amount > 0
    return Plan(terminal[used], station[used], amount[used] / scale)


def energy(plan: Plan, terminals: Floats, stations: Floats, alpha: float = 2.0) -> float:
    served = plan.station < len(stations)
    offsets = terminals[plan.terminal[served]] - stations[plan.station[served]]
    return float(plan.amount[served] @ (offsets**2).sum(axis=1) ** (alpha / 2))
