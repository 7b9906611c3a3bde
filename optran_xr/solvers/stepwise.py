"""The chain for the solvers that see one snapshot at a time."""

from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter

import numpy as np

from optran_xr.arrays import Integers
from optran_xr.errors import InfeasibleError
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.methods import Solver
from optran_xr.solvers.chain_arrays import Chain, State, count_handovers
from optran_xr.solvers.optran import exact
from optran_xr.solvers.problem import ABSENT, UNSERVED, Problem
from optran_xr.solvers.shortage import at_snapshot
from optran_xr.solvers.snapshot import Snapshot, measure
from optran_xr.solvers.solution import Solution


def solve_stepwise(
    problem: Problem, solver: Solver, state: State, settings: Mapping[str, object]
) -> Chain:
    """Hand the solver each snapshot in turn."""
    chain = Chain.blank(problem, state, solver.counters)
    run = solver.run  # imported before any clock starts
    for index in range(len(problem)):
        stop_if_interrupted()
        started = perf_counter()
        alone = problem[index : index + 1]
        if kept := exact.keep(alone, chain.state):
            for name, values in kept.arrays.items():
                chain.arrays[name][index] = values[0]
        else:
            snapshot = Snapshot(alone, 0, chain.state)
            weights = chain.state.weights if "weights" in solver.honours else None
            try:
                if len(snapshot.ids) and snapshot.capacity.any():
                    solution = run(snapshot, weights, **settings)
                else:
                    solution = _serve_nobody(snapshot, solver)
            except InfeasibleError:
                _explain_shortage(alone, solver)
                raise
            _record(chain, index, solution, snapshot.ids)
        chain.arrays["seconds"][index] = perf_counter() - started
        chain.state = chain.state_after(index)
    chain.arrays["handovers"][:] = count_handovers(state.assignment, chain.arrays["assignment"])
    return chain


def _serve_nobody(snapshot: Snapshot, solver: Solver) -> Solution:
    if len(snapshot.ids) and snapshot.options.overflow == "raise":
        message = "no station is on. Turn one on, or pass overflow='drop'."
        raise at_snapshot(snapshot.problem, 0, message)
    # An empty station's weight is minus the cost of its first slot.
    first_slots = 0.0 if snapshot.slot_costs is None else snapshot.slot_costs[:, 0]
    return measure(
        snapshot,
        np.full(len(snapshot.ids), UNSERVED),
        np.zeros(len(snapshot.stations)) - (first_slots if solver.exact else 0.0),
        status=solver.statuses[0],
        iterations=0,
        gap=0.0 if solver.exact else np.nan,
    )


def _explain_shortage(alone: Problem, solver: Solver) -> None:
    """Let the compiled solver raise its error, which names the stations that are short."""
    if solver.exact and alone.options.overflow == "raise":
        try:
            exact.solve_all(replace(alone, options=replace(alone.options, split=True)), State())
        except InfeasibleError as shortage:
            raise shortage from None


def _record(chain: Chain, index: int, solution: Solution, present: Integers) -> None:
    arrays = chain.arrays
    arrays["assignment"][index] = ABSENT
    arrays["assignment"][index, present] = solution.assignment
    arrays["weight"][index] = solution.weights
    measures = ("load", "energy", "gap", "overload", "unserved", "drop_price", "iterations")
    for name in (*measures, "status"):
        arrays[name][index] = getattr(solution, name)
    for name in chain.counters:
        arrays[name][index] = solution.counters.get(name, 0)
    if parts := len(solution.shares.terminal):
        arrays["share_terminal"][index, :parts] = present[solution.shares.terminal]
        arrays["share_station"][index, :parts] = solution.shares.station
        arrays["share_fraction"][index, :parts] = solution.shares.fraction
    chain.last_history = solution.history
