"""Gradient ascent on the weights (the paper's section IV-B)."""

from optran_xr.arrays import Floats
from optran_xr.solvers.paper.ascent import after_step, climb, line_search
from optran_xr.solvers.paper.instance import Instance, Partition, check_setting
from optran_xr.solvers.snapshot import Snapshot
from optran_xr.solvers.solution import Solution


def solve(
    snapshot: Snapshot,
    weights: Floats | None,
    *,
    step: float | None = None,
    max_error: float = 1e-4,
    max_iterations: int = 2000,
    domain: object = None,
) -> Solution:
    """Raise each station's weight in proportion to the load that it lacks.

    Parameters
    ----------
    step : float, optional
        A fixed step, as in the paper. By default a line search finds each step.
    max_error, max_iterations, domain
        As for `newton`. The paper measures loads as areas, and the domain's area converts them.
    """
    if step is not None:
        check_setting("step", step, 1e-12, 1e3)
    instance = Instance(snapshot, domain)
    length = 0.1

    def advance(current: Partition) -> Partition | None:
        nonlocal length
        # The paper's step moves the height of a plane, and a weight changes by twice as much.
        direction = 2 * instance.shortfall(current) / instance.density
        if step is not None:
            return after_step(instance, current, step * direction)
        following, length = line_search(instance, current, direction, length)
        return following

    last = climb(instance, weights, advance, max_error, max_iterations)
    return instance.solution("gradient", last, max_error)
