"""`split=False`: every terminal whole at one station. NP-hard, so the answer is not proved."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from optran_xr.errors import InfeasibleError
from optran_xr.solvers.chain_arrays import State
from optran_xr.solvers.optran import exact
from optran_xr.solvers.problem import UNSERVED, Floats, Problem
from optran_xr.solvers.snapshots import prepare
from optran_xr.solvers.solution import Solution, measure

Positions = NDArray[np.intp]

_FEWEST_CHOICES = 8
_TABLE_SIZE = 100_000  # a problem this small offers every station to every terminal
_ROUNDING = 1e-12


def solve(problem: Problem, weights: Floats | None) -> Solution:
    """Round the optimum with shares, repair the overloads, and improve while anything helps."""
    from optran_xr.compiling.jit import announcing  # loads numba
    from optran_xr.solvers.optran.packing.search import pack

    relaxed = _relaxed(problem)
    stations = len(problem.stations)
    # Station number `stations` stands for being unserved.
    start = np.where(relaxed.assignment < 0, stations, relaxed.assignment)
    movable = np.flatnonzero(problem.amounts > 0)
    demand = problem.amounts[movable]
    choices, cost, regret = _choices(problem, relaxed, movable, start[movable])
    capacity = np.append(problem.capacity * (1 + _ROUNDING), np.inf)
    chosen = np.zeros(len(movable), np.intp)
    with announcing("its search for split=False"):
        fits = pack(choices, cost, regret, demand, capacity, np.append(relaxed.weights, 0), chosen)
    if not fits:
        raise InfeasibleError(
            "no packing of whole terminals within the capacities was found, though one may exist. "
            "Raise the capacity or the headroom, or pass split=True or overflow='drop'."
        )
    assignment = relaxed.assignment.copy()
    packed = np.take_along_axis(choices, chosen[:, None], 1)[:, 0]
    assignment[movable] = np.where(packed == stations, UNSERVED, packed)
    solution = _bounded(problem, relaxed, assignment)
    if problem.previous is not None:
        # The search is no optimiser: left alone, it could trade one packing for its equal.
        assignment[movable] = np.where(problem.previous < 0, UNSERVED, problem.previous)[movable]
        staying = _bounded(problem, relaxed, assignment)
        no_worse = staying.unserved <= solution.unserved and staying.gap <= solution.gap + _ROUNDING
        if no_worse and (staying.load <= capacity[:-1]).all():
            return staying
    return solution


def _relaxed(problem: Problem) -> Solution:
    """From cold, which is a small part of the time, so that equal snapshots are packed alike."""
    state = State(assignment=problem.previous if problem.options.handover_cost else None)
    options = replace(problem.options, split=True, tolerance=0.0, headroom=0.0)
    x, y = problem.terminals.T[:, None]
    station_x, station_y = problem.stations.T
    snapshot = prepare(x, y, station_x, station_y, problem.capacity, problem.demand, options)
    return exact.solve_all(snapshot, state).solution(0)


def _values(problem: Problem, relaxed: Solution, terminals: Positions) -> tuple[Floats, Floats]:
    """Cost and cost − weight, per unit of demand, at every station and unserved."""
    cost = problem.cost(terminals[:, None], np.arange(len(problem.stations)))
    cost[:, problem.capacity == 0] = np.inf
    cost = np.column_stack([cost, problem.leaving_cost[terminals]])
    price = np.inf if np.isnan(relaxed.drop_price) else relaxed.drop_price
    return cost, cost - np.append(relaxed.weights, -price)


def _blocks(problem: Problem, count: int) -> list[slice]:
    rows = 1 + _TABLE_SIZE // len(problem.stations)
    return [slice(first, first + rows) for first in range(0, count, rows)]


def _choices(
    problem: Problem, relaxed: Solution, terminals: Positions, start: Positions
) -> tuple[Positions, Floats, Floats]:
    """A row for each terminal: where it starts, its next best stations, and being unserved.

    Beside them what each costs (inf if ruled out), and how far above its best under the weights.
    """
    stations = len(problem.stations)
    width = min(stations, max(_FEWEST_CHOICES, _TABLE_SIZE // max(len(terminals), 1)))
    choices = np.full((len(terminals), width + 2), stations)
    choices[:, 0] = start
    cost, regret = np.empty((2, *choices.shape))
    for rows in _blocks(problem, len(terminals)):
        all_costs, values = _values(problem, relaxed, terminals[rows])
        choices[rows, 1:-1] = np.argpartition(values[:, :-1], width - 1)[:, :width]
        cost[rows] = np.take_along_axis(all_costs, choices[rows], 1)
        least = np.nan_to_num(values.min(axis=1, keepdims=True), posinf=0)
        regret[rows] = np.take_along_axis(values, choices[rows], 1) - least
    # Serving comes before saving, so being unserved costs more than any chain of moves.
    dear = 1e3 * stations * (cost[np.isfinite(cost)].max(initial=0) or 1)
    unserved = choices == stations
    cost[unserved] += dear if problem.options.overflow == "drop" else np.inf
    regret[unserved] = np.minimum(regret[unserved], dear)
    cost[:, 1:][choices[:, 1:] == choices[:, :1]] = np.inf
    demand = problem.amounts[terminals, None]
    return choices, cost * demand, regret * demand


def _bounded(problem: Problem, relaxed: Solution, assignment: NDArray[np.int32]) -> Solution:
    """The Solution of a packing, with its gap to the bound that the relaxed weights give."""
    solution = measure(
        problem,
        assignment,
        relaxed.weights,
        status="feasible",
        iterations=relaxed.iterations,
        drop_price=relaxed.drop_price,
    )
    priced = relaxed.weights < 0
    above = -relaxed.weights[priced] @ np.maximum(problem.capacity - solution.load, 0)[priced]
    objective = 0.0
    terminals = np.flatnonzero(problem.amounts > 0)
    for rows in _blocks(problem, len(terminals)):
        cost, values = _values(problem, relaxed, terminals[rows])
        own = np.arange(len(cost)), np.maximum(assignment[terminals[rows]], -1)
        demand = problem.amounts[terminals[rows]]
        counts = np.isfinite(values[own]) & np.isfinite(values[:, :-1]).any(axis=1)
        above += (demand[counts] * (values[own][counts] - values[counts].min(axis=1))).sum()
        objective += (demand * cost[own]).sum()
    return replace(solution, gap=float(above / objective) if objective else 0.0)
