"""The solver `foresight`: one window of time after another, each looking beyond what it settles.

A window hands on each terminal's shortest paths so far, and not only its station. So the windows'
bounds add up to the one that the stored weights give for the whole trace, in a single pass.

The bound is the Lagrangian relaxation of the stations' loads (M. L. Fisher, "The Lagrangian
relaxation method for solving integer programming problems", Management Science 27, 1981). It gives
the weights of Ni, Su, Gao and Gu (INFOCOM 2016) a value in every snapshot.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.solvers.chain import objective_of
from optran_xr.solvers.chain_arrays import Chain, State
from optran_xr.solvers.foresight.paths import LinkList
from optran_xr.solvers.foresight.search import bounds, search
from optran_xr.solvers.foresight.threads import one_blas_thread
from optran_xr.solvers.foresight.window import PlanningWindow, every_link
from optran_xr.solvers.problem import ABSENT, UNSERVED, Problem
from optran_xr.traces.files import progress_bar

MAX_GAP = 1e-3
_LINKS_IN_SIGHT = 1 << 25
_FEWEST_IN_SIGHT, _MOST_IN_SIGHT = 128, 2048  # snapshots


@dataclass(frozen=True)
class Windows:
    """Each window settles `length` snapshots and sees `overlap` more. The last settles all it sees.

    They follow from the settings and the scene's size alone, so chunks cannot change a result.
    """

    length: int
    overlap: int
    max_gap: float

    @classmethod
    def of(cls, terminals: int, stations: int, settings: Mapping[str, Any]) -> "Windows":
        """Under the settings of `solve`, checked."""
        fitting = _LINKS_IN_SIGHT // max(1, terminals * stations)
        usual = min(max(fitting, _FEWEST_IN_SIGHT), _MOST_IN_SIGHT) * 3 // 4
        length = _count(settings, "window", usual, least=1)
        overlap = _count(settings, "overlap", -(-length // 3), least=0)
        max_gap = settings.get("max_gap", MAX_GAP)
        is_number = isinstance(max_gap, Real) and not isinstance(max_gap, bool)
        if not (is_number and 0 <= max_gap <= 1):
            raise InputError(f"foresight: max_gap must be a share from 0 to 1, not {max_gap!r}.")
        return cls(length, overlap, float(max_gap))

    def spans(self, first: int, end: int) -> Iterator[tuple[slice, int]]:
        """From `first` to the `end` of the trace: what each sees, and how many it settles."""
        while end - first > self.length + self.overlap:
            yield slice(first, first + self.length + self.overlap), self.length
            first += self.length
        if first < end:
            yield slice(first, end), end - first


class Past(NamedTuple):
    """What a window hands on.

    `paths` is one snapshot. It has the stations at which a terminal's path could end for less than
    a handover more than its shortest, each with that extra cost.
    """

    assignment: Integers
    paths: LinkList

    @classmethod
    def at_start(cls, previous: Integers | None, terminals: int) -> "Past":
        assignment = np.full(terminals, ABSENT) if previous is None else previous
        return cls(assignment.astype(np.int32), LinkList.of_assignment(assignment))

    def after(self, problem: Problem, weights: Floats, assignment: Integers) -> "Past":
        """What windows that stored these answers handed on. Nothing is solved again."""
        paths, handover_cost = self.paths, problem.options.handover_cost
        for span, links in every_link(problem):
            links = LinkList.joined([paths, links])
            prices = np.vstack([np.zeros(weights.shape[1]), -weights[span]])
            paths = _ends(links, links.forward(prices, handover_cost)[1], handover_cost)
        return Past(assignment[-1].astype(np.int32), paths)


def solve(
    problem: Problem,
    state: State,
    *,
    window: int | None = None,
    overlap: int | None = None,
    max_gap: float = MAX_GAP,
) -> Chain:
    """The plan of a whole trace in memory."""
    terminals, stations = problem.x.shape[1], problem.capacity.shape[1]
    settings = {"window": window, "overlap": overlap, "max_gap": max_gap}
    windows = Windows.of(terminals, stations, settings)
    past = Past.at_start(state.assignment, terminals)
    return Chain.joined(list(plan_trace(problem.__getitem__, len(problem), past, windows)))


def plan_trace(
    problem_during: Callable[[slice], Problem], snapshots: int, past: Past, windows: Windows
) -> Iterator[Chain]:
    """What each window settles. Several windows that take a while get a progress bar."""
    spans = list(windows.spans(0, snapshots))
    wanted = None if len(spans) > 1 else False
    with progress_bar(wanted, desc="foresight", total=snapshots, unit=" snapshots") as bar:
        for span, count in spans:
            chain, past = plan_window(problem_during(span), count, past, windows.max_gap)
            bar.update(count)
            yield chain


def plan_window(problem: Problem, count: int, past: Past, max_gap: float) -> tuple[Chain, Past]:
    """Plan the problem, and settle its first `count` snapshots."""
    started, settled = perf_counter(), problem[:count]
    chain = Chain.blank(settled, State(), bounded=True)
    arrays = chain.arrays
    if len(past.assignment):
        window = PlanningWindow(problem, past.paths, past.assignment)
        with one_blas_thread():
            plan, costs, priced = search(window, max_gap)
        arrays["assignment"][:] = plan[1 : count + 1]
        arrays["weight"] -= priced.prices[1 : count + 1]
        arrays["bound"][:] = bounds(window, priced)[:count]
        for name in ("load", "energy", "handovers"):
            arrays[name][:] = getattr(costs, name)[:count]
        arrays["unserved"][:] = (arrays["assignment"] == UNSERVED).sum(axis=1)
        arrays["objective"][:] = objective_of(settled, chain, past.assignment)
        arrays["iterations"][0] = priced.iterations
        ends = _ends(window.links[: count + 1], priced.paths.behind, window.handover_cost)
        past = Past(plan[count].copy(), ends)
    arrays["status"][:] = "bounded"
    arrays["gap"][:] = arrays["drop_price"][:] = np.nan
    arrays["seconds"][:] = (perf_counter() - started) / count
    chain.state = chain.state_after(-1)
    return chain, past


def _ends(links: LinkList, behind: Floats, handover_cost: float) -> LinkList:
    """`Past.paths` after the last snapshot of these links."""
    last, stop = links[len(links) - 1 :], len(links.cost)
    extra = behind[stop - len(last.cost) : stop]
    ends = LinkList(last.terminals, last.starts, last.station, extra)
    return ends.where((extra < handover_cost) | (extra == 0))


def _count(settings: Mapping[str, Any], name: str, default: int, least: int) -> int:
    value = settings.get(name)
    if value is None:
        return default
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            f"foresight: {name} must be a whole number of snapshots from {least} on, not {value!r}."
        )
    return int(value)
