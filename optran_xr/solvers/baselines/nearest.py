"""Send every terminal to its nearest station, or over its cheapest link, whatever the capacity."""

import numpy as np

from optran_xr.solvers.chain_arrays import Chain, State
from optran_xr.solvers.optran import exact
from optran_xr.solvers.optran.kernels.outcomes import NEAREST
from optran_xr.solvers.problem import Problem


def solve(problem: Problem, state: State) -> Chain:
    """Run the exact solver's first pass with weights of 0. Stations that are off stay unused."""
    unweighted = State(np.zeros(problem.capacity.shape[1]), state.assignment)
    chain = exact.run_to_the_end(problem, unweighted, NEAREST)
    chain.arrays["status"][:], chain.arrays["gap"][:] = "unconstrained", np.nan
    return chain
