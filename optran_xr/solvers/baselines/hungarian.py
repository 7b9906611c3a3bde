"""Minimum-cost matching of terminals to slots, one slot for each unit of a station's capacity."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from optran_xr.errors import InfeasibleError
from optran_xr.solvers.baselines.table import (
    Table,
    largest_weights,
    require_memory,
    solution_of,
    tabulate,
)
from optran_xr.solvers.problem import Floats, Indices, Problem
from optran_xr.solvers.solution import Solution


def solve(problem: Problem, weights: Floats | None) -> Solution:
    """A matching has no duals to show, so its weights are worked out from the answer."""
    terminals, stations = len(problem.terminals), len(problem.stations)
    slots = max(np.minimum(problem.capacity, terminals).sum(), terminals)
    require_memory(
        "hungarian", problem, 16 * terminals * slots + 48 * (terminals + stations) * stations
    )
    table = tabulate(problem, _most_served)
    station_of_slot = _slots(table)
    try:
        row, slot = linear_sum_assignment(table.cost[:, station_of_slot])
    except ValueError:
        row = slot = np.empty(0, np.intp)
    if len(row) < len(table.terminals):
        raise InfeasibleError("no matching within range serves every terminal.")
    plan = np.zeros(table.cost.shape)
    plan[row, station_of_slot[slot]] = 1
    return solution_of(problem, table, plan, largest_weights(table, plan), len(row))


def _slots(table: Table) -> Indices:
    count = np.minimum(table.capacity, len(table.terminals)).astype(int)
    return np.repeat(np.arange(len(count), dtype=np.int32), count)


def _most_served(table: Table) -> float:
    in_range = csr_array(np.isfinite(table.cost)[:, _slots(table)])
    return float(np.count_nonzero(maximum_bipartite_matching(in_range) >= 0))
