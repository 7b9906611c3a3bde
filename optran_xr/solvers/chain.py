"""Chains: consecutive snapshots, each solved warm from the one before."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from optran_xr.solvers.chain_arrays import Chain, State, count_handovers
from optran_xr.solvers.optran import exact
from optran_xr.solvers.problem import Options
from optran_xr.solvers.registry import find_solver
from optran_xr.solvers.shortage import check_total_capacity
from optran_xr.solvers.snapshots import Labels, Snapshots, prepare
from optran_xr.solvers.stepwise import solve_stepwise

__all__ = [
    "Chain",
    "Labels",
    "Snapshots",
    "State",
    "depends_on_history",
    "prepare",
    "rejoin",
    "solve_chain",
]


def solve_chain(
    snapshots: Snapshots,
    solver_name: str,
    state: State = State(),  # noqa: B008
    settings: Mapping[str, Any] | None = None,
) -> Chain:
    """Solve every snapshot in order, starting from what the snapshot before them left."""
    solver = find_solver(solver_name)
    asked = snapshots.options.asked(snapshots.demand is not None)
    solver.check(asked, settings)
    if not solver.ignores_capacity:
        check_total_capacity(snapshots)
    if solver.name == "optran" and "split" not in asked:
        return exact.solve_all(snapshots, state)
    return solve_stepwise(snapshots, solver, state, settings or {})


def depends_on_history(solver_name: str, options: Options, has_demand: bool) -> bool:
    """Whether a chunk has to wait for the state of the chunk before it."""
    solver = find_solver(solver_name)
    if solver.ignores_capacity:
        return False
    # A solver that stops at a tolerance ends somewhere else from another start.
    return not solver.exact or bool(
        options.asked(has_demand) & {"handover_cost", "tolerance", "split"}
    )


def rejoin(
    chain: Chain,
    snapshots: Snapshots,
    solver_name: str,
    state: State,
    settings: Mapping[str, Any] | None = None,
) -> Chain:
    """Make a chain that was solved from nothing equal to one that started from `state`.

    The optimum does not depend on the start, but the choice among tied optima follows the previous
    assignment. So solve again from the seam until the two chains agree: from there on they do.
    """
    if state.assignment is None or not len(snapshots):
        return chain
    arrays = {name: values.copy() for name, values in chain.arrays.items() if name != "assignment"}
    assignment = arrays["assignment"] = chain.arrays["assignment"]
    arrays["handovers"][0] = count_handovers(state.assignment, assignment[0])
    start, length = 0, 1
    while solver_name == "optran" and start < len(snapshots):
        span = slice(start, start + length)
        warm = chain.state_after(start)._replace(assignment=state.assignment)
        again = solve_chain(snapshots[span], solver_name, warm, settings)
        agreed = np.array_equal(again.state.assignment, assignment[span][-1])  # type: ignore[arg-type]
        if agreed and start == 0:
            break
        if start == 0:
            assignment = arrays["assignment"] = assignment.copy()
        for name, values in again.arrays.items():
            arrays[name][span] = values
        if agreed:
            break
        state, start, length = again.state, start + length, 2 * length
    joined = Chain(arrays, chain.capacity, state, chain.counters, chain.last_history)
    joined.state = joined.state_after(-1)
    return joined
