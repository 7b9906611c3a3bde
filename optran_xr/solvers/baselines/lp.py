"""The linear program, solved by HiGHS."""

import numpy as np
from scipy.optimize import OptimizeResult, linprog
from scipy.sparse import csc_array, vstack

from optran_xr.errors import InfeasibleError, InputError
from optran_xr.solvers.baselines.table import Table, require_memory, solution_of, tabulate
from optran_xr.solvers.problem import Floats, Problem
from optran_xr.solvers.solution import Solution

_BYTES_PER_VARIABLE = 1500
_INFEASIBLE = 2
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9}
_PROVED_GAP = 1e-7


def solve(problem: Problem, weights: Floats | None) -> Solution:
    """One variable for each terminal and station in range; the weights are the duals."""
    require_memory(
        "lp", problem, _BYTES_PER_VARIABLE * problem.terminals.size / 2 * len(problem.stations)
    )
    table = tabulate(problem, _most_served)
    plan = np.zeros(table.cost.shape)
    if not len(table.terminals):
        return solution_of(problem, table, plan, np.zeros(len(table.capacity)), 0)
    row, column = np.nonzero(np.isfinite(table.cost))
    cost = table.cost[row, column]
    # HiGHS's tolerances are absolute, so the units decide what it can tell apart.
    unit_cost = (
        max(np.average(table.cost.min(axis=1), weights=table.demand), 1e-9 * cost.max()) or 1
    )
    unit_demand = table.demand.mean()
    per_terminal, per_station = _sums(table)
    # Capacities as ≤ rows, interior point and no presolve: far faster than the defaults.
    # On wildly scaled costs the interior point can go round for ever; the simplex then takes over.
    for method, most_iterations in (("highs-ipm", 1000), ("highs-ds", None)):
        answer = linprog(
            cost / unit_cost,
            A_ub=per_station,
            b_ub=table.capacity / unit_demand,
            A_eq=per_terminal,
            b_eq=table.demand / unit_demand,
            method=method,
            options={"presolve": False, "maxiter": most_iterations, **_TOLERANCES},
        )
        if not answer.success:
            continue
        plan[row, column] = answer.x * unit_demand / table.demand[row]
        plan[plan < 1e-11] = 0
        plan /= plan.sum(axis=1, keepdims=True)
        duals = np.minimum(answer.ineqlin.marginals, 0) * unit_cost
        solution = solution_of(problem, table, plan, duals + 0.0, answer.nit)
        if solution.gap <= _PROVED_GAP:
            return solution
    raise _failure(answer)


def _sums(table: Table) -> tuple[csc_array, csc_array]:
    """The matrices that sum the variables by terminal and by station."""
    row, column = np.nonzero(np.isfinite(table.cost))
    ones, starts = np.ones(len(row)), np.arange(len(row) + 1)
    return (
        csc_array((ones, row, starts), shape=(len(table.demand), len(row))),
        csc_array((ones, column, starts), shape=(len(table.capacity), len(row))),
    )


def _most_served(table: Table) -> float:
    per_terminal, per_station = _sums(table)
    unit_demand = table.demand.mean()
    answer = linprog(
        -np.ones(per_terminal.shape[1]),
        A_ub=vstack([per_terminal, per_station]),
        b_ub=np.concatenate([table.demand, table.capacity]) / unit_demand,
        method="highs-ipm",
        options=_TOLERANCES,
    )
    if not answer.success:
        raise _failure(answer)
    return float(-answer.fun * unit_demand)


def _failure(answer: OptimizeResult) -> Exception:
    if answer.status == _INFEASIBLE:
        return InfeasibleError("HiGHS found that the stations cannot serve every terminal.")
    return InputError(
        f"The solver 'lp' could not prove an optimum ({answer.message}). The costs or demands "
        "may span more than HiGHS resolves; use 'optran'."
    )
