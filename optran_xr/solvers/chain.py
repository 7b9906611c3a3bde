"""Chains: consecutive snapshots, each solved warm from the one before."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.methods import Method, Solver, find_solver
from optran_xr.solvers.chain_arrays import Chain, State, count_handovers
from optran_xr.solvers.cost_tables import cost_of_load
from optran_xr.solvers.heuristics import apply_rule
from optran_xr.solvers.optran import exact, transposed
from optran_xr.solvers.problem import ABSENT, UNSERVED
from optran_xr.solvers.shortage import check_total_capacity
from optran_xr.solvers.snapshots import Labels, RadioArrays, Snapshots, prepare
from optran_xr.solvers.stepwise import solve_stepwise

__all__ = [
    "Chain",
    "Labels",
    "RadioArrays",
    "Snapshots",
    "State",
    "prepare",
    "prepare_for",
    "rejoin",
    "solve_chain",
]


def prepare_for(
    method: Method,
    *arrays: Any,
    labels: Labels = Labels(),  # noqa: B008
    cost: Any = None,
    radio: RadioArrays | None = None,
) -> Snapshots:
    """`prepare` under a method's options and costs. `arrays` are its arguments up to `demand`."""
    x, y, station_x, station_y, capacity, demand = arrays
    return prepare(
        *(x, y, station_x, station_y, capacity, demand, method.options, labels),
        cost=cost if method.cost == "table" else None,
        load_cost=method.load_cost,
        radio=radio,
        by_rate=method.cost == "rate",
    )


def solve_chain(
    snapshots: Snapshots,
    method: Method | str,
    state: State = State(),  # noqa: B008
    settings: Mapping[str, Any] | None = None,
) -> Chain:
    """Solve every snapshot in order, starting from what the snapshot before them left.

    A solver's name will do for a method; `settings` go with it.
    """
    if isinstance(method, str):
        method = Method(method, find_solver(method), snapshots.options, settings or {})
        method.solver.check(snapshots.options.asked(snapshots.demand is not None), settings)
    solver = method.solver
    if solver.is_rule:
        chain = apply_rule(snapshots, method, state)
    elif snapshots.by_rate:
        return _solve_by_rate(snapshots, method, state)
    else:
        if not solver.ignores_capacity:
            check_total_capacity(snapshots)
        if solver.compiled and (snapshots.options.split or snapshots.demand is None):
            chain = _solve_from_the_quicker_side(snapshots, solver, state)
        elif solver.takes_chains:
            chain = solver.run(snapshots, state)
        else:
            chain = solve_stepwise(snapshots, solver, state, method.settings)
    chain.arrays["objective"][:] = _objective(snapshots, chain, state.assignment)
    return chain


def _solve_from_the_quicker_side(snapshots: Snapshots, solver: Solver, state: State) -> Chain:
    """Each snapshot decides for itself, so that chunking changes nothing."""
    if snapshots.demand is None or not (exchanged := transposed.pays(snapshots)).any():
        return exact.solve_all(snapshots, state)
    parts, ends = [], [0, *(np.flatnonzero(np.diff(exchanged)) + 1), len(snapshots)]
    for start, stop in pairwise(ends):
        if exchanged[start]:
            stand_in = replace(solver, function=transposed.solve)
            parts.append(solve_stepwise(snapshots[start:stop], stand_in, state, {}))
        else:
            parts.append(exact.solve_all(snapshots[start:stop], state))
        state = parts[-1].state
    return Chain.joined(parts)


def _solve_by_rate(snapshots: Snapshots, method: Method, state: State) -> Chain:
    """Each snapshot's links become its table when its turn comes, so that only one is held."""
    parts = []
    for index in range(len(snapshots)):
        stop_if_interrupted()
        snapshot, links = snapshots[index : index + 1], snapshots.channel(index).offered()
        # Nothing can be done for a terminal without a link, so the solver is not told of it.
        unlinked = (np.diff(links.indptr) == 0) & ~np.isnan(snapshot.x + snapshot.y)
        demand = unlinked * (1.0 if snapshot.demand is None else snapshot.demand)
        tabled = replace(
            snapshot,
            x=np.where(unlinked, np.nan, snapshot.x + 0 * snapshot.y),
            demand=None if snapshot.demand is None else snapshot.demand - demand,
            total_demand=snapshot.total_demand - demand.sum(),
            cost=[links],
            by_rate=False,
        )
        chain = solve_chain(tabled, method, state)
        chain.arrays["assignment"][unlinked] = UNSERVED
        chain.arrays["unserved"] += demand.sum()
        state = chain.state = chain.state_after(0)
        parts.append(chain)
    return Chain.joined(parts)


def _objective(snapshots: Snapshots, chain: Chain, first: Integers | None) -> Floats:
    objective = chain.arrays["energy"]
    if snapshots.slot_costs is not None:
        objective = objective + cost_of_load(snapshots.slot_costs, chain.arrays["load"])
    if snapshots.options.handover_cost:
        objective = objective + snapshots.options.handover_cost * _leavers(snapshots, chain, first)
    return objective


def _leavers(snapshots: Snapshots, chain: Chain, first: Integers | None) -> Floats:
    """How many terminals of each snapshot left a station that they could have kept."""
    arrays, now = chain.arrays, chain.arrays["assignment"]
    before = np.vstack(
        [np.full(now.shape[1], ABSENT, np.int32) if first is None else first, now[:-1]]
    )
    left: Any = (before != now) & (now != ABSENT)
    if "share_terminal" in arrays:  # a share pays its fraction
        snapshot, slot = np.nonzero(arrays["share_terminal"] >= 0)
        shared = (snapshot, arrays["share_terminal"][snapshot, slot])
        moved = arrays["share_station"][snapshot, slot] != before[shared]
        left = left.astype(np.float64)
        left[shared] = 0
        np.add.at(left, shared, arrays["share_fraction"][snapshot, slot] * moved)
    snapshot, terminal = np.nonzero((left > 0) & (before >= 0))
    pays = np.isfinite(snapshots.link_costs(snapshot, terminal, before[snapshot, terminal]))
    if snapshots.demand is not None:
        pays &= snapshots.demand[snapshot, terminal] > 0
    return np.bincount(snapshot, left[snapshot, terminal] * pays, len(now)).astype(np.float64)


def rejoin(chain: Chain, snapshots: Snapshots, method: Method | str, state: State) -> Chain:
    """Make a chain that was solved from nothing equal to one that started from `state`.

    The optimum does not depend on the start, but the choice among tied optima follows the previous
    assignment. So solve again from the first snapshot until the two chains agree: from there on
    they do.
    """
    if state.assignment is None or not len(snapshots):
        return chain
    solver = find_solver(method) if isinstance(method, str) else method.solver
    arrays = {name: values.copy() for name, values in chain.arrays.items() if name != "assignment"}
    assignment = arrays["assignment"] = chain.arrays["assignment"]
    arrays["handovers"][0] = count_handovers(state.assignment, assignment[0])
    start, length = 0, 1
    while solver.compiled and start < len(snapshots):
        span = slice(start, start + length)
        warm = chain.state_after(start)._replace(assignment=state.assignment)
        again = solve_chain(snapshots[span], method, warm)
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
