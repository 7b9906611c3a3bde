"""The solvers `optran` and `fair`: which of three routes each snapshot takes to its answer."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from optran_xr.methods import SOLVERS
from optran_xr.solvers.chain_arrays import Chain, State
from optran_xr.solvers.optran import exact, packing, transposed
from optran_xr.solvers.problem import Problem
from optran_xr.solvers.stepwise import solve_stepwise


def solve(problem: Problem, state: State) -> Chain:
    """The compiled chain, unless terminals must stay whole or each spreads over many stations."""
    if problem.demand is None:
        return exact.solve_all(problem, state)
    if not problem.options.split:
        return solve_stepwise(
            problem, replace(SOLVERS["optran"], function=packing.solve), state, {}
        )
    # Each snapshot decides for itself, so that chunking changes nothing.
    exchanged, parts = transposed.pays(problem), []
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(exchanged)) + 1), len(problem)]):
        if exchanged[start]:
            solver = replace(SOLVERS["optran"], function=transposed.solve)
            parts.append(solve_stepwise(problem[start:stop], solver, state, {}))
        else:
            parts.append(exact.solve_all(problem[start:stop], state))
        state = parts[-1].state
    return Chain.joined(parts)
