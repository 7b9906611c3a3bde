"""The `optran` solver: the Python side of the compiled chain."""

import numpy as np

from optran_xr.arrays import Floats
from optran_xr.errors import VerificationError
from optran_xr.solvers.chain_arrays import Chain, State
from optran_xr.solvers.optran import compiled
from optran_xr.solvers.optran.kernels import outcomes
from optran_xr.solvers.problem import UNSERVED, Problem
from optran_xr.solvers.shortage import group_is_short, out_of_reach
from optran_xr.solvers.solution import Shares, total_overload

_STATUS = np.array(["optimal", "kept", "optimal"], object)


def solve_all(problem: Problem, state: State) -> Chain:
    """The optimum of every snapshot, with shared terminals where there is demand."""
    return run_to_the_end(problem, state, outcomes.SOLVE)


def run_to_the_end(problem: Problem, state: State, task: int) -> Chain:
    """A task's answer to every snapshot, or the error that says why one has none."""
    chain, measures, done = _run(problem, state, task)
    if done == len(problem):
        return chain
    outcome = measures[done, outcomes.OUTCOME]
    if outcome == outcomes.OUT_OF_REACH:
        stranded = np.flatnonzero(chain.arrays["assignment"][done] == UNSERVED)
        raise out_of_reach(problem, done, stranded)
    if outcome == outcomes.SHORT:
        group = np.flatnonzero(chain.arrays["load"][done])
        raise group_is_short(problem, done, group, measures[done, outcomes.UNSERVED])
    raise VerificationError(
        f"optran could not prove an optimum: {problem.labels.when(done)}the duality gap is "
        f"{measures[done, outcomes.GAP]:.1e}. The costs span more digits than a float holds; look "
        "for stray positions or an extreme handover_cost."
    )


def keep(snapshot: Problem, state: State) -> Chain | None:
    """One snapshot assigned by the last weights, if that is within the tolerance."""
    if snapshot.options.tolerance == 0 or state.weights is None:
        return None
    chain, _, done = _run(snapshot, state, outcomes.ONLY_KEEP)
    return chain if done else None


def _run(problem: Problem, state: State, task: int) -> tuple[Chain, Floats, int]:
    chain, measures, done = compiled.run(problem, state, task)
    arrays = chain.arrays
    arrays["status"][:done] = _STATUS[measures[:done, outcomes.OUTCOME].astype(int)]
    if "share_terminal" in arrays:
        _sort_shares(chain)
    arrays["overload"][:] = total_overload(arrays["load"], problem.capacity)
    return chain, measures, done


def _sort_shares(chain: Chain) -> None:
    """By terminal and station, empty slots last, so that the order owes nothing to the start."""
    terminal, station = chain.arrays["share_terminal"], chain.arrays["share_station"]
    order = np.lexsort((station, terminal.view(np.uint32)))
    for name in Shares._fields:
        chain.arrays[f"share_{name}"] = np.take_along_axis(chain.arrays[f"share_{name}"], order, 1)
