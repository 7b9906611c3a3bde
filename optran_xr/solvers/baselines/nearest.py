"""Every terminal to its nearest station, whatever the capacity."""

import numpy as np
from scipy.spatial import KDTree

from optran_xr.solvers.optran.exact import OutOfReachError
from optran_xr.solvers.problem import UNSERVED, Floats, Problem
from optran_xr.solvers.solution import Solution, measure


def solve(problem: Problem, weights: Floats | None) -> Solution:
    """Ignores how much a station holds, but not that it is off."""
    everyone = np.arange(len(problem.terminals))
    on = np.flatnonzero(problem.capacity > 0)
    assignment = np.full(len(everyone), UNSERVED)
    if len(on):
        nearest = on[KDTree(problem.stations[on]).query(problem.terminals)[1]]
        in_range = np.isfinite(problem.path_loss(everyone, nearest))
        assignment[in_range] = nearest[in_range]
    if problem.options.overflow == "raise" and (assignment == UNSERVED).any():
        raise OutOfReachError(everyone[assignment == UNSERVED])
    no_weights = np.zeros(len(problem.stations))
    return measure(problem, assignment, no_weights, status="unconstrained", iterations=0)
