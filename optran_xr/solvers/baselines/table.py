"""The dense table of costs that `lp` and `hungarian` solve, and the way back from a plan on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import psutil
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.solvers.optran.exact import OutOfReachError
from optran_xr.solvers.problem import UNSERVED, Floats, Problem
from optran_xr.solvers.solution import Shares, Solution, measure


class Table(NamedTuple):
    """Rows are the terminals with demand that reach a station. With dropping, the last column is
    a station that stands for being unserved, and holds the least that must be."""

    terminals: NDArray[np.intp]
    cost: Floats
    demand: Floats
    capacity: Floats


def require_memory(solver: str, problem: Problem, needed: float) -> None:
    """Refuse a problem that would exhaust the machine, before anything is built."""
    available = psutil.virtual_memory().available
    if needed > available / 2:
        raise InputError(
            f"The solver {solver!r} needs about {needed / 1e9:,.1f} GB for "
            f"{len(problem.terminals):,} terminals and {len(problem.stations):,} stations, over "
            f"half of the {available / 1e9:,.1f} GB available. Use 'optran', which finds the same "
            "optimum in little memory, or fewer terminals."
        )


def tabulate(problem: Problem, most_served: Callable[[Table], float]) -> Table:
    """The table of a problem. `most_served` is asked only where a range makes that a question."""
    cost = _costs(problem, np.arange(len(problem.terminals)))
    reaches = np.isfinite(cost).any(axis=1)
    if problem.options.overflow == "raise" and not reaches.all():
        raise OutOfReachError(np.flatnonzero(~reaches))
    rows = np.flatnonzero(reaches & (problem.amounts > 0))
    total = problem.amounts[rows].sum()
    table = Table(rows, cost[rows], problem.amounts[rows], np.minimum(problem.capacity, total + 1))
    if problem.options.overflow == "raise" or not len(rows):
        return table
    served = table.capacity.sum() if problem.options.max_range is None else most_served(table)
    if total - served <= 1e-12 * total:
        return table
    return table._replace(
        cost=np.column_stack([table.cost, problem.leaving_cost[rows]]),
        capacity=np.append(table.capacity, total - served),
    )


def _costs(problem: Problem, terminals: NDArray[np.intp]) -> Floats:
    cost = problem.cost(terminals[:, None], np.arange(len(problem.stations)))
    cost[:, problem.capacity == 0] = np.inf
    return cost


def solution_of(
    problem: Problem, table: Table, plan: Floats, weights: Floats, iterations: int
) -> Solution:
    """The Solution of a plan of fractions over the table, with the gap that `weights` prove."""
    stations = len(problem.stations)
    label = np.append(np.arange(stations), UNSERVED).astype(np.int32)
    assignment = np.full(len(problem.terminals), UNSERVED)
    assignment[table.terminals] = label[plan.argmax(axis=1)]
    idle = np.flatnonzero(problem.amounts == 0)
    assignment[idle] = _place_idle(problem, idle, weights[:stations])
    row, column = np.nonzero(plan)
    shared = np.count_nonzero(plan, axis=1)[row] > 1
    fraction = plan[row, column]
    primal = (table.demand[row] * fraction) @ table.cost[row, column]
    dual = table.demand @ (table.cost - weights).min(axis=1) + weights @ table.capacity
    return measure(
        problem,
        assignment,
        weights[:stations],
        status="optimal",
        iterations=iterations,
        gap=max(float((primal - dual) / primal), 0.0) if primal else 0.0,
        shares=Shares(
            table.terminals[row[shared]].astype(np.int32), label[column[shared]], fraction[shared]
        ),
        drop_price=-weights[-1] if len(weights) > stations else np.nan,
    )


def _place_idle(problem: Problem, idle: NDArray[np.intp], weights: Floats) -> NDArray[np.integer]:
    """Terminals of no demand go where the weights say, unless leaving costs something."""
    value = _costs(problem, idle) - weights
    best = np.where(np.isfinite(value).any(axis=1), value.argmin(axis=1), UNSERVED)
    if problem.previous is None or problem.options.handover_cost == 0:
        return best
    return np.where(problem.previous[idle] >= 0, problem.previous[idle], best)


def largest_weights(table: Table, plan: Floats) -> Floats:
    """The largest weights of at most 0 under which an optimal plan is a power diagram."""
    columns = len(table.capacity)
    row, column = np.nonzero(plan)
    cheapest_move = np.full((columns, columns), np.inf)
    np.minimum.at(cheapest_move, column, table.cost[row] - table.cost[row, column][:, None])
    weights = np.zeros(columns)
    for _ in range(columns):  # Bellman-Ford: moves can gain, cycles of them cannot
        lowered = np.minimum(weights, (weights[:, None] + cheapest_move).min(axis=0))
        if np.array_equal(lowered, weights):
            break
        weights = lowered
    return weights
