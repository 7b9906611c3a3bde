"""The chain for a rule, which only says who goes where. Loads and costs are worked out here."""

from copy import deepcopy
from dataclasses import replace
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from optran_xr.arrays import Integers
from optran_xr.errors import InputError
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.methods import Method
from optran_xr.solvers.chain_arrays import BY_TERMINAL, Chain, State, count_handovers
from optran_xr.solvers.memory import Memory
from optran_xr.solvers.problem import ABSENT, UNSERVED, Problem
from optran_xr.solvers.snapshot import Snapshot
from optran_xr.solvers.solution import total_overload


def apply_rule(problem: Problem, method: Method, state: State) -> Chain:
    """Ask the rule for an assignment, check it, and measure it."""
    chain = Chain.blank(problem, state)
    arrays = chain.arrays
    if method.solver.sees == "chain":
        rule = method.solver.run  # imported before the clock starts
        started = perf_counter()
        arrays["assignment"], memory = rule(problem, state, **method.settings)
        arrays["seconds"][:] = (perf_counter() - started) / len(problem)
    else:
        memory = _ask_one_by_one(problem, method, chain)
    _measure(problem, method, chain)
    arrays["handovers"][:] = count_handovers(state.assignment, arrays["assignment"])
    arrays["status"][:] = method.solver.statuses[0]
    arrays["gap"][:] = arrays["drop_price"][:] = np.nan
    chain.state = chain.state_after(-1)._replace(memory=memory)
    return chain


def _ask_one_by_one(problem: Problem, method: Method, chain: Chain) -> Memory:
    """Call a function in each snapshot in which somebody can be served. Returns its memory."""
    # First, since loading the function also loads the classes that its memory may hold.
    rule, assignment = method.solver.run, chain.arrays["assignment"]
    # The state may be used again, by a task that is retried or a step that is refused.
    state = chain.state._replace(memory=deepcopy(dict(chain.state.memory or {})))
    assignment[:] = np.where(problem.present, UNSERVED, ABSENT)
    for index in range(len(problem)):
        stop_if_interrupted()
        shown, present = Snapshot(problem, index, state), np.flatnonzero(problem.present[index])
        if len(present) and problem.capacity[index].any():
            started = perf_counter()
            try:
                answer = rule(shown, **method.settings)
            except Exception as error:
                raise _failure(
                    problem, method, index, f"{type(error).__name__}: {error}"
                ) from error
            chain.arrays["seconds"][index] = perf_counter() - started
            assignment[index, present] = _checked(answer, problem, method, index, present)
        memory = shown.memory
        if BY_TERMINAL in memory:
            rows = np.asarray(memory[BY_TERMINAL], np.float64)
            if rows.shape[:1] != present.shape:
                fault = f"memory[{BY_TERMINAL!r}] needs a row for each terminal that is present."
                raise _failure(problem, method, index, fault)
            memory[BY_TERMINAL] = np.full((assignment.shape[1], *rows.shape[1:]), np.nan)
            memory[BY_TERMINAL][present] = rows
        state = State(assignment=assignment[index], memory=memory)
    return Memory(state.memory or {})


def _checked(
    chosen: ArrayLike | None, problem: Problem, method: Method, index: int, present: Integers
) -> Integers:
    stations, answer = problem.capacity.shape[1], np.asarray(chosen)
    wanted = f"a station's index from 0 to {stations - 1}, or -2"
    if answer.shape != present.shape or answer.dtype.kind not in "iuf":
        found = "None" if chosen is None else f"{answer.dtype} of shape {answer.shape}"
        fault = (
            f"it returned {found}. Return, for each of the {len(present)} terminals that are "
            f"present, {wanted}."
        )
        raise _failure(problem, method, index, fault)
    known = (answer == UNSERVED) | ((answer >= 0) & (answer < stations) & (answer % 1 == 0))
    if not known.all():
        terminal = problem.labels.names("terminal", present[known.argmin()])
        fault = f"it sent {terminal} to {answer[known.argmin()]}. Return {wanted}."
        raise _failure(problem, method, index, fault)
    return answer.astype(np.int32)


def _measure(problem: Problem, method: Method, chain: Chain) -> None:
    arrays, shape = chain.arrays, problem.capacity.shape
    assignment = arrays["assignment"]
    snapshot, terminal = np.nonzero(assignment >= 0)
    station = assignment[snapshot, terminal]
    # A rule may keep a link that is too weak to be offered to an exact solver.
    any_link = replace(problem, links=problem.links.unrestricted())
    cost = any_link.link_costs(snapshot, terminal, station)
    if not (linked := np.isfinite(cost)).all():
        first, names = linked.argmin(), problem.labels.names
        is_off = problem.capacity[snapshot[first], station[first]] == 0
        fault = (
            f"it sent {names('terminal', terminal[first])} to {names('station', station[first])}, "
            f"which {'is off (its snapshot.capacity is 0)' if is_off else 'it has no link to'}. "
            "Choose another, or -2."
        )
        raise _failure(problem, method, snapshot[first], fault)
    unserved, amount = assignment == UNSERVED, None
    if problem.demand is not None:
        unserved, amount = unserved * problem.demand, problem.demand[snapshot, terminal]
        cost *= amount
    load = np.bincount(snapshot * shape[1] + station, amount, shape[0] * shape[1])
    arrays["load"][:] = load.reshape(shape)
    arrays["energy"][:] = np.bincount(snapshot, cost, shape[0])
    arrays["unserved"][:] = unserved.sum(axis=1)
    arrays["overload"][:] = total_overload(arrays["load"], problem.capacity)


def _failure(problem: Problem, method: Method, snapshot: int, fault: str) -> InputError:
    return InputError(
        problem.labels.sentence(snapshot, f"the method {method.label!r} failed: {fault}")
    )
