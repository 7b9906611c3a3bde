"""Chains: consecutive snapshots, each solved warm from the one before."""

from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.methods import Method
from optran_xr.solvers.chain_arrays import Chain, State, count_handovers, stations_before
from optran_xr.solvers.cost_tables import cost_of_load
from optran_xr.solvers.links import Rates
from optran_xr.solvers.problem import ABSENT, UNSERVED, Problem
from optran_xr.solvers.rules import apply_rule
from optran_xr.solvers.shortage import check_total_capacity
from optran_xr.solvers.stepwise import solve_stepwise

if TYPE_CHECKING:
    from optran_xr.radio.channel import Channel


def solve_chain(problem: Problem, method: Method, state: State = State()) -> Chain:  # noqa: B008
    """Solve every snapshot in order, starting from what the snapshot before them left."""
    if problem.channel is None:
        return _solve_span(problem, method, state)
    return solve_together([problem], [method], [state])[0]


def solve_together(
    problems: Sequence[Problem], methods: Sequence[Method], states: Sequence[State]
) -> list[Chain]:
    """`solve_chain` for one method, or for several that have the same trace and radio.

    The channel is computed a short span at a time, so that it takes little memory, and once for
    all methods. Each method's `seconds` gets an equal share of the time that this takes.
    """
    if problems[0].channel is None:
        return list(map(_solve_span, problems, methods, states))
    states, parts = list(states), []
    for span in problems[0].channel.spans():
        stop_if_interrupted()
        pieces = _sharing_channels([problem[span] for problem in problems])
        channels = {id(piece.channel): piece.channel for piece in pieces}.values()
        if len(methods) == 1 and not methods[0].solver.is_rule:  # it reads the channel only once
            pieces[0].channel.keeps_blocks = False  # type: ignore[union-attr]
        share = sum(map(_seconds_to_compute, channels)) / len(pieces)  # type: ignore[arg-type]
        parts.append(list(map(_solve_span, pieces, methods, states)))
        for channel in channels:
            channel.warn_of_holes()  # type: ignore[union-attr]
        for chain in parts[-1]:
            chain.arrays["seconds"] += share / len(chain.capacity)
        states = [chain.state for chain in parts[-1]]
    return [Chain.joined(chains) for chains in zip(*parts, strict=True)]


def _sharing_channels(problems: list[Problem]) -> list[Problem]:
    """Methods have the same channel unless their own capacities turn different stations off."""
    if len(problems) == 1:
        return problems
    channels: dict[bytes, Channel] = {}
    return [
        each.with_channel(channels.setdefault((each.capacity > 0).tobytes(), each.channel))  # type: ignore[arg-type]
        for each in problems
    ]


def _seconds_to_compute(channel: "Channel") -> float:
    channel.compute()
    return channel.seconds


def _solve_span(problem: Problem, method: Method, state: State) -> Chain:
    if method.solver.is_rule:
        chain = apply_rule(problem, method, state)
    elif isinstance(problem.links, Rates):
        chain = _solve_on_offered_links(problem, problem.links, method, state)
    else:
        chain = _run_solver(problem, method, state)
    chain.arrays["objective"][:] = objective_of(problem, chain, state.assignment)
    return chain


def _run_solver(problem: Problem, method: Method, state: State) -> Chain:
    solver = method.solver
    if not solver.ignores_capacity:
        check_total_capacity(problem)
    if solver.sees == "snapshot":
        return solve_stepwise(problem, solver, state, method.settings)
    return solver.run(problem, state, **method.settings)


def _solve_on_offered_links(problem: Problem, rates: Rates, method: Method, state: State) -> Chain:
    """Nothing can be done for a terminal without a radio link, so the solver is not told of it."""
    started = perf_counter()
    tabled = replace(problem, links=rates.offered, channel=None)
    unlinked = problem.present & (np.diff(rates.table().indptr) == 0).reshape(problem.x.shape)
    seconds = perf_counter() - started
    chain = _run_solver(tabled.without(unlinked), method, state)
    chain.arrays["seconds"] += seconds / len(problem)
    if unlinked.any():
        chain.arrays["assignment"][unlinked] = UNSERVED
        amounts = unlinked if problem.demand is None else unlinked * problem.demand
        chain.arrays["unserved"] += amounts.sum(axis=1)
        chain.state = chain.state_after(-1)
    return chain


def objective_of(problem: Problem, chain: Chain, first: Integers | None) -> Floats:
    objective = chain.arrays["energy"]
    if problem.slot_costs is not None:
        objective = objective + cost_of_load(problem.slot_costs, chain.arrays["load"])
    if problem.options.handover_cost:
        objective = objective + problem.options.handover_cost * _leavers(problem, chain, first)
    return objective


def _leavers(problem: Problem, chain: Chain, first: Integers | None) -> Floats:
    """How many terminals of each snapshot left a station that they could have kept."""
    arrays, now = chain.arrays, chain.arrays["assignment"]
    before = stations_before(first, now)
    left: np.ndarray = (before != now) & (now != ABSENT)
    if "share_terminal" in arrays:  # a share pays its fraction
        snapshot, slot = np.nonzero(arrays["share_terminal"] >= 0)
        shared = (snapshot, arrays["share_terminal"][snapshot, slot])
        moved = arrays["share_station"][snapshot, slot] != before[shared]
        left = left.astype(np.float64)
        left[shared] = 0
        np.add.at(left, shared, arrays["share_fraction"][snapshot, slot] * moved)
    snapshot, terminal = np.nonzero((left > 0) & (before >= 0))
    pays = np.isfinite(problem.link_costs(snapshot, terminal, before[snapshot, terminal]))
    if problem.demand is not None:
        pays &= problem.demand[snapshot, terminal] > 0
    return np.bincount(snapshot, left[snapshot, terminal] * pays, len(now)).astype(np.float64)


def rejoin(chain: Chain, problem: Problem, method: Method, state: State) -> Chain:
    """Make a chain that was solved from nothing equal to one that started from `state`.

    The optimum does not depend on the start, but the choice among tied optima follows the previous
    assignment. So solve again from the first snapshot until the two chains agree: from there on
    they do.
    """
    if state.assignment is None or not len(problem):
        return chain
    arrays = {name: values.copy() for name, values in chain.arrays.items() if name != "assignment"}
    assignment = arrays["assignment"] = chain.arrays["assignment"]
    arrays["handovers"][:1] = count_handovers(state.assignment, assignment[:1])
    start, length = 0, 1
    while method.solver.compiled and start < len(problem):
        span = slice(start, start + length)
        warm = chain.state_after(start)._replace(assignment=state.assignment)
        again = solve_chain(problem[span], method, warm)
        agreed = np.array_equal(again.arrays["assignment"][-1], assignment[span][-1])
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
