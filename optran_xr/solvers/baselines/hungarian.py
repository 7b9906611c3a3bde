"""Minimum-cost matching of terminals to slots, one slot for each unit of a station's capacity."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from optran_xr.arrays import Floats
from optran_xr.errors import InfeasibleError
from optran_xr.solvers.baselines.refinement import solve_until_proved
from optran_xr.solvers.baselines.table import Table, most_links, require_memory, tabulate
from optran_xr.solvers.problem import Problem
from optran_xr.solvers.solution import Solution


def solve(problem: Problem, weights: Floats | None) -> Solution:
    """A matching has no duals to show, so its weights are worked out from the answer."""
    terminals, stations = len(problem.terminals), len(problem.stations)
    slots = min(np.minimum(problem.capacity, terminals).sum(), most_links(problem)) + stations
    needed = 16 * terminals * max(slots, terminals) + 100 * most_links(problem)
    require_memory("hungarian", problem, needed)
    return solve_until_proved("hungarian", problem, tabulate(problem, _most_served), _plan)


def _plan(table: Table) -> tuple[Floats, int]:
    cost = np.full((len(table.demand), len(table.capacity)), np.inf)
    cost[table.row, table.column] = table.cost
    column = _each_slot(table, table.slot_column)
    cost = cost[:, column]
    cost += _each_slot(table, table.slot_cost)
    try:
        row, slot = linear_sum_assignment(cost)
    except ValueError:
        row = slot = np.empty(0, np.intp)
    if len(row) < len(table.terminals):
        raise InfeasibleError("no matching on these links serves every terminal.")
    return (table.column == column[slot][table.row]).astype(np.float64), len(row)


def _each_slot(table: Table, values: NDArray[Any]) -> NDArray[Any]:
    return np.repeat(values, table.slot_width.astype(np.intp))


def _most_served(table: Table) -> float:
    shape = (len(table.demand), len(table.capacity))
    linked = csr_array((np.ones(len(table.row), bool), (table.row, table.column)), shape)
    matched = maximum_bipartite_matching(linked[:, _each_slot(table, table.slot_column)])
    return float(np.count_nonzero(matched >= 0))
