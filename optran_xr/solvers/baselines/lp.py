"""The linear program, solved by HiGHS."""

import numpy as np
from scipy.optimize import OptimizeResult, linprog
from scipy.sparse import csc_array, hstack, vstack

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InfeasibleError, InputError
from optran_xr.solvers.baselines.refinement import solve_until_proved
from optran_xr.solvers.baselines.table import Table, most_links, require_memory, tabulate
from optran_xr.solvers.problem import Problem
from optran_xr.solvers.solution import Solution

_BYTES_PER_LINK = 1500
_INFEASIBLE = 2
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9}


def solve(problem: Problem, weights: Floats | None) -> Solution:
    """One variable for each link, and one for each run of slots that cost the same."""
    require_memory("lp", problem, _BYTES_PER_LINK * most_links(problem))
    return solve_until_proved("lp", problem, tabulate(problem, _most_served), _plan)


def _plan(table: Table) -> tuple[Floats, int]:
    unit, rows, columns = table.demand.mean(), len(table.demand), len(table.capacity)
    per_terminal, per_station = _sums(table.row, rows), _sums(table.column, columns)
    if table.slot_cost.any():
        slots = -_sums(rows + table.slot_column, rows + columns)
        widths = np.append(np.full(len(table.cost), np.inf), table.slot_width / unit)
        program = {
            "c": np.append(table.cost, table.slot_cost),
            "A_eq": hstack([vstack([per_terminal, per_station]), slots]),
            "b_eq": np.append(table.demand / unit, np.zeros(columns)),
            "bounds": np.column_stack([np.zeros(len(widths)), widths]),
        }
    else:
        program = {"c": table.cost, "A_eq": per_terminal, "b_eq": table.demand / unit}
        program |= {"A_ub": per_station, "b_ub": table.capacity / unit}
    # Capacities as ≤ rows, interior point and no presolve: far faster than the defaults.
    # On wildly scaled costs the interior point can go round for ever; the simplex then takes over.
    for method, most_iterations in (("highs-ipm", 1000), ("highs-ds", None)):
        settings = {"presolve": False, "maxiter": most_iterations, **_TOLERANCES}
        if (answer := linprog(**program, method=method, options=settings)).success:
            plan = answer.x[: len(table.cost)] * unit / table.demand[table.row]
            plan[plan < 1e-11] = 0
            if (total := np.bincount(table.row, plan)).all():
                return plan / total[table.row], answer.nit
    raise _failure(answer)


def _sums(place: Integers, places: int) -> csc_array:
    """The matrix that sums variables by their place."""
    return csc_array((np.ones(len(place)), place, np.arange(len(place) + 1)), (places, len(place)))


def _most_served(table: Table) -> float:
    unit = table.demand.mean()
    sums = _sums(table.row, len(table.demand)), _sums(table.column, len(table.capacity))
    answer = linprog(
        -np.ones(len(table.row)),
        A_ub=vstack(sums),
        b_ub=np.concatenate([table.demand, table.capacity]) / unit,
        method="highs-ipm",
        options=_TOLERANCES,
    )
    if not answer.success:
        raise _failure(answer)
    return float(-answer.fun * unit)


def _failure(answer: OptimizeResult) -> Exception:
    if answer.status == _INFEASIBLE:
        return InfeasibleError("HiGHS found that the stations cannot serve every terminal.")
    return InputError(
        f"The solver 'lp' could not prove an optimum ({answer.message}). The costs or demands "
        "may span more than HiGHS resolves; use 'optran'."
    )
