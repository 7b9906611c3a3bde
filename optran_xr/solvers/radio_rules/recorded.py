"""Each terminal takes the station that served it when its log was recorded."""

from dataclasses import replace

import numpy as np

from optran_xr.arrays import Integers
from optran_xr.errors import InputError
from optran_xr.solvers.chain_arrays import State
from optran_xr.solvers.problem import ABSENT, UNSERVED, Problem


def rule(problem: Problem, state: State) -> tuple[Integers, None]:
    """Replay the trace's `serving`, so that the real network is measured as any method is.

    A terminal is unserved while the log names no serving station, or one that it has no link to:
    because that station was not heard, is off, or is not among the stations.
    """
    if problem.recorded is None:
        raise InputError(
            "The method 'recorded' replays the trace's variable `serving`, the index of a station "
            "over (time, terminal), and this trace has none. open_measurements gives it if the log "
            "marks its serving cell: name that column with columns={'serving': ...}, or list it "
            "first in columns={'cell': [...], 'rsrp': [...]}."
        )
    named = (problem.recorded >= 0) & (problem.recorded < problem.capacity.shape[1])
    snapshot, terminal = np.nonzero(problem.present & named)
    station = problem.recorded[snapshot, terminal].astype(np.int32)
    any_link = replace(problem, links=problem.links.unrestricted())
    linked = np.isfinite(any_link.link_costs(snapshot, terminal, station))
    assignment = np.where(problem.present, UNSERVED, ABSENT).astype(np.int32)
    assignment[snapshot[linked], terminal[linked]] = station[linked]
    return assignment, None
