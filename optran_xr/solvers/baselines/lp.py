"""The assignment as a linear program, solved by HiGHS through SciPy.

Q. Huangfu and J. A. J. Hall, "Parallelizing the dual revised simplex method", Mathematical
Programming Computation 10(1), 2018.
"""

import numpy as np
from scipy.optimize import OptimizeResult, linprog
from scipy.sparse import csc_array, hstack, vstack

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InfeasibleError, InputError
from optran_xr.solvers.baselines.program import Program, build_program, most_links, require_memory
from optran_xr.solvers.baselines.refinement import solve_until_proved
from optran_xr.solvers.snapshot import Snapshot
from optran_xr.solvers.solution import Solution

_BYTES_PER_LINK = 1500
_INFEASIBLE = 2
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9}


def solve(snapshot: Snapshot, weights: Floats | None) -> Solution:
    """Solve one snapshot, with a variable for each link and for each run of equal slot costs."""
    require_memory("lp", snapshot, _BYTES_PER_LINK * most_links(snapshot))
    return solve_until_proved("lp", snapshot, build_program(snapshot, _most_served), _plan)


def _plan(program: Program) -> tuple[Floats, int]:
    unit, rows, columns = program.demand.mean(), len(program.demand), len(program.capacity)
    per_terminal, per_station = _sums(program.row, rows), _sums(program.column, columns)
    if program.slot_cost.any():
        slots = -_sums(rows + program.slot_column, rows + columns)
        widths = np.append(np.full(len(program.cost), np.inf), program.slot_width / unit)
        arguments = {
            "c": np.append(program.cost, program.slot_cost),
            "A_eq": hstack([vstack([per_terminal, per_station]), slots]),
            "b_eq": np.append(program.demand / unit, np.zeros(columns)),
            "bounds": np.column_stack([np.zeros(len(widths)), widths]),
        }
    else:
        arguments = {"c": program.cost, "A_eq": per_terminal, "b_eq": program.demand / unit}
        arguments |= {"A_ub": per_station, "b_ub": program.capacity / unit}
    # Capacities as inequalities, the interior-point method and no presolve are far faster than the
    # defaults. On badly scaled costs that method may never end, and the simplex takes over.
    for method, most_iterations in (("highs-ipm", 1000), ("highs-ds", None)):
        settings = {"presolve": False, "maxiter": most_iterations, **_TOLERANCES}
        if (answer := linprog(**arguments, method=method, options=settings)).success:
            plan = answer.x[: len(program.cost)] * unit / program.demand[program.row]
            plan[plan < 1e-11] = 0
            if (total := np.bincount(program.row, plan)).all():
                return plan / total[program.row], answer.nit
    raise _failure(answer)


def _sums(place: Integers, places: int) -> csc_array:
    """The matrix whose row p sums the variables i that have place[i] == p."""
    return csc_array((np.ones(len(place)), place, np.arange(len(place) + 1)), (places, len(place)))


def _most_served(program: Program) -> float:
    unit = program.demand.mean()
    sums = _sums(program.row, len(program.demand)), _sums(program.column, len(program.capacity))
    answer = linprog(
        -np.ones(len(program.row)),
        A_ub=vstack(sums),
        b_ub=np.concatenate([program.demand, program.capacity]) / unit,
        method="highs-ipm",
        options=_TOLERANCES,
    )
    if not answer.success:
        raise _failure(answer)
    return float(-answer.fun * unit)


def _failure(answer: OptimizeResult) -> Exception:
    if answer.status == _INFEASIBLE:
        return InfeasibleError(
            "HiGHS found that the stations cannot serve every terminal. Raise the capacity, "
            "or pass overflow='drop'."
        )
    return InputError(
        f"The solver 'lp' could not prove an optimum ({answer.message}). The costs or demands "
        "may differ by too many orders of magnitude for HiGHS. Use the solver 'optran'."
    )
