"""The chain for solvers that take one Problem at a time."""

from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from optran_xr.arrays import Integers
from optran_xr.errors import InfeasibleError
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.methods import Solver
from optran_xr.solvers.chain_arrays import Chain, State, count_handovers
from optran_xr.solvers.optran import exact
from optran_xr.solvers.problem import ABSENT, UNSERVED, Problem
from optran_xr.solvers.shortage import TooLargeError, at_snapshot, out_of_reach, too_large
from optran_xr.solvers.snapshots import Snapshots
from optran_xr.solvers.solution import Solution, measure


def solve_stepwise(
    snapshots: Snapshots, solver: Solver, state: State, settings: Mapping[str, Any]
) -> Chain:
    """Hand the solver each snapshot in turn, cut down to who is there."""
    chain = Chain.blank(snapshots, state, solver.counters)
    run = solver.run  # imported before any clock starts
    for index in range(len(snapshots)):
        stop_if_interrupted()
        started = perf_counter()
        snapshot = snapshots[index : index + 1]
        if kept := exact.keep(snapshot, chain.state):
            for name, values in kept.arrays.items():
                chain.arrays[name][index] = values[0]
        else:
            present = snapshot.present(0)
            placed = np.flatnonzero(~np.isnan(snapshot.station_x[0] + snapshot.station_y[0]))
            problem = _problem(snapshot, present, placed, chain.state.assignment)
            weights = chain.state.weights if "weights" in solver.honours else None
            try:
                if _is_void(problem, solver):
                    solution = _serve_nobody(problem, solver)
                else:
                    solution = run(
                        problem, None if weights is None else weights[placed], **settings
                    )
            except InfeasibleError as error:
                raise _explained(error, snapshot, solver, present) from None
            _record(chain, index, solution, present, placed)
        assignment = chain.arrays["assignment"][index]
        chain.arrays["handovers"][index] = count_handovers(chain.state.assignment, assignment)
        chain.arrays["seconds"][index] = perf_counter() - started
        chain.state = chain.state_after(index)
    return chain


def _problem(
    snapshot: Snapshots, present: Integers, placed: Integers, before: Integers | None
) -> Problem:
    links = None if snapshot.cost is None else snapshot.cost[0]
    if links is not None and links.shape != (len(present), len(placed)):
        links = links[present][:, placed]
    slot_costs = snapshot.slot_costs
    problem = Problem(
        np.column_stack([snapshot.x[0, present], snapshot.y[0, present]]),
        np.column_stack([snapshot.station_x[0, placed], snapshot.station_y[0, placed]]),
        snapshot.capacity[0, placed],
        None if snapshot.demand is None else snapshot.demand[0, present],
        options=snapshot.options,
        links=np.ascontiguousarray(links) if isinstance(links, np.ndarray) else links,
        slot_costs=slot_costs if slot_costs is None or len(slot_costs) == 1 else slot_costs[placed],
    )
    if before is None:
        return problem
    # The two spare entries at the end catch the codes for absent and unserved.
    renumbered = np.full(snapshot.capacity.shape[1] + 2, -1, np.int32)
    renumbered[placed] = np.where(problem.capacity > 0, np.arange(len(placed)), -1)
    previous = renumbered[before[present]]
    had = np.flatnonzero(previous >= 0)
    previous[had[np.isinf(problem.path_loss(had, previous[had]))]] = -1
    return replace(problem, previous=previous)


def _is_void(problem: Problem, solver: Solver) -> bool:
    usable = len(problem.stations) if solver.ignores_capacity else problem.capacity.any()
    return not (len(problem.terminals) and usable)


def _serve_nobody(problem: Problem, solver: Solver) -> Solution:
    if len(problem.terminals) and problem.options.overflow == "raise":
        raise InfeasibleError("no station is on. Turn one on, or pass overflow='drop'.")
    # An empty station's weight is minus the cost of its first slot.
    first_slots = 0.0 if problem.slot_costs is None else problem.slot_costs[:, 0]
    return measure(
        problem,
        np.full(len(problem.terminals), UNSERVED),
        np.zeros(len(problem.stations)) - (first_slots if solver.exact else 0.0),
        status=solver.statuses[0],
        iterations=0,
        gap=0.0 if solver.exact else np.nan,
    )


def _explained(
    error: InfeasibleError, snapshot: Snapshots, solver: Solver, present: Integers
) -> InfeasibleError:
    """A solver's refusal, with the time and with the labels of who is at fault."""
    if isinstance(error, exact.OutOfReachError):
        return out_of_reach(snapshot, 0, present[error.terminals])
    if solver.exact and snapshot.options.overflow == "raise":
        try:
            exact.solve_all(
                replace(snapshot, options=replace(snapshot.options, split=True)), State()
            )
        except InfeasibleError as shortage:
            return shortage
    if isinstance(error, TooLargeError):
        return too_large(snapshot, 0, present[error.terminals])
    return at_snapshot(snapshot, 0, str(error))


def _record(
    chain: Chain, index: int, solution: Solution, present: Integers, placed: Integers
) -> None:
    arrays = chain.arrays
    station_of = np.append(placed, [UNSERVED, ABSENT])
    arrays["assignment"][index] = ABSENT
    arrays["assignment"][index, present] = station_of[solution.assignment]
    arrays["weight"][index, placed] = solution.weights
    arrays["load"][index, placed] = solution.load
    for name in ("energy", "gap", "overload", "unserved", "drop_price", "iterations", "status"):
        arrays[name][index] = getattr(solution, name)
    for name in chain.counters:
        arrays[name][index] = solution.counters.get(name, 0)
    if parts := len(solution.shares.terminal):
        arrays["share_terminal"][index, :parts] = present[solution.shares.terminal]
        arrays["share_station"][index, :parts] = station_of[solution.shares.station]
        arrays["share_fraction"][index, :parts] = solution.shares.fraction
    chain.last_history = solution.history
