"""Each terminal takes the station that it hears best, whatever the load."""

from optran_xr.arrays import Integers
from optran_xr.solvers.chain_arrays import State
from optran_xr.solvers.problem import Problem


def rule(problem: Problem, state: State) -> tuple[Integers, None]:
    """The station with the greatest RSRP; of equals, the first. It remembers nothing."""
    assert problem.channel is not None
    return problem.channel.strongest(), None
