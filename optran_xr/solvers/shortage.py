"""Errors that say why the stations cannot serve everyone."""

import numpy as np

from optran_xr.arrays import Integers
from optran_xr.errors import InfeasibleError
from optran_xr.solvers.problem import Problem

_OR_DROP = "or pass overflow='drop' to serve as much as can be served."


def at_snapshot(problem: Problem, snapshot: int, clause: str) -> InfeasibleError:
    """An error whose sentence opens with the time, if there is one."""
    return InfeasibleError(problem.labels.sentence(snapshot, clause))


def check_total_capacity(problem: Problem) -> None:
    """Refuse the first snapshot with more demand than capacity."""
    if problem.options.overflow == "drop":
        return
    held = problem.capacity.sum(axis=1)
    short = problem.total_demand > held * (1 + 1e-13)
    if short.any():
        snapshot = int(short.argmax())
        raise at_snapshot(
            problem,
            snapshot,
            f"{_need(problem, problem.total_demand[snapshot])} but the stations hold "
            f"{held[snapshot]:.12g}. Raise the capacity, {_OR_DROP}",
        )


def out_of_reach(problem: Problem, snapshot: int, terminals: Integers) -> InfeasibleError:
    """Some terminals reach no station that is on."""
    reach = problem.links.reach
    return at_snapshot(
        problem,
        snapshot,
        f"{problem.labels.names('terminal', terminals)} can reach no station that is on"
        f"{reach.limit}. Turn one on, {reach.remedy}, {_OR_DROP}",
    )


def too_large(problem: Problem, snapshot: int, terminals: Integers) -> InfeasibleError:
    """With `split=False`, some terminals need more than any station that they reach holds."""
    assert problem.demand is not None
    stations = np.arange(problem.capacity.shape[1])
    costs = problem.link_costs(snapshot, terminals[0], stations)
    names, several = problem.labels.names, len(terminals) > 1
    return at_snapshot(
        problem,
        snapshot,
        f"{names('terminal', terminals)} fit{'' if several else 's'} no station: "
        f"{'the first' if several else 'it'} has a demand of "
        f"{problem.demand[snapshot, terminals[0]]:.12g}, and no station that it reaches holds "
        f"more than {problem.capacity[snapshot, costs < np.inf].max(initial=0):.12g}. "
        f"Raise a capacity, pass split=True, {_OR_DROP}",
    )


def group_is_short(
    problem: Problem, snapshot: int, stations: Integers, shortage: float
) -> InfeasibleError:
    """The terminals that reach only these stations need more than they hold."""
    held = problem.capacity[snapshot, stations].sum()
    reach = problem.links.reach
    return at_snapshot(
        problem,
        snapshot,
        f"{_need(problem, held + shortage)} from {problem.labels.names('station', stations)}, "
        f"with no other in range{reach.limit}, but the capacity there is {held:.12g}: short by "
        f"{shortage:.12g}. Raise that capacity, {reach.remedy}, {_OR_DROP}",
    )


def _need(problem: Problem, amount: float) -> str:
    if problem.demand is None:
        return f"{amount:.0f} terminal{' needs' if amount == 1 else 's need'} service"
    return f"a demand of {amount:.12g} needs service"
