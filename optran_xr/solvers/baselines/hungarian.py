"""Minimum-cost matching of terminals to slots. A station has one slot per unit of capacity.

The solver keeps the name that the paper uses. The matching is SciPy's `linear_sum_assignment`: D.
F. Crouse, "On implementing 2D rectangular assignment algorithms", IEEE Transactions on Aerospace
and Electronic Systems 52(4), 2016.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from optran_xr.arrays import Floats
from optran_xr.errors import InfeasibleError
from optran_xr.solvers.baselines.program import Program, build_program, most_links, require_memory
from optran_xr.solvers.baselines.refinement import solve_until_proved
from optran_xr.solvers.snapshot import Snapshot
from optran_xr.solvers.solution import Solution


def solve(snapshot: Snapshot, weights: Floats | None) -> Solution:
    """Solve one snapshot. SciPy returns no duals, so the weights are derived from the matching."""
    terminals, stations = len(snapshot.terminals), len(snapshot.stations)
    slots = min(np.minimum(snapshot.capacity, terminals).sum(), most_links(snapshot)) + stations
    needed = 16 * terminals * max(slots, terminals) + 100 * most_links(snapshot)
    require_memory("hungarian", snapshot, needed)
    return solve_until_proved("hungarian", snapshot, build_program(snapshot, _most_served), _plan)


def _plan(program: Program) -> tuple[Floats, int]:
    cost = np.full((len(program.demand), len(program.capacity)), np.inf)
    cost[program.row, program.column] = program.cost
    column = _each_slot(program, program.slot_column)
    cost = cost[:, column]
    cost += _each_slot(program, program.slot_cost)
    try:
        row, slot = linear_sum_assignment(cost)
    except ValueError:
        row = slot = np.empty(0, np.intp)
    if len(row) < len(program.terminals):
        raise InfeasibleError(
            "The stations cannot serve every terminal over these links. Raise the capacity, "
            "or pass overflow='drop'."
        )
    return (program.column == column[slot][program.row]).astype(np.float64), len(row)


def _each_slot(program: Program, values: NDArray[Any]) -> NDArray[Any]:
    return np.repeat(values, program.slot_width.astype(np.intp))


def _most_served(program: Program) -> float:
    shape = (len(program.demand), len(program.capacity))
    linked = csr_array((np.ones(len(program.row), bool), (program.row, program.column)), shape)
    matched = maximum_bipartite_matching(linked[:, _each_slot(program, program.slot_column)])
    return float(np.count_nonzero(matched >= 0))
