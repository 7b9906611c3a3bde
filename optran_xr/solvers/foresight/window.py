"""A window of time as the search sees it: its links, and the exact solver for its snapshots.

Every array over time has one row more than the problem: the first is the past, whose prices are 0.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from optran_xr.arrays import Floats, Integers
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.options import Options
from optran_xr.solvers.chain_arrays import Chain, State, count_handovers
from optran_xr.solvers.foresight.loads import LoadCosts
from optran_xr.solvers.foresight.paths import LinkList
from optran_xr.solvers.links import Rates, Reach, SparseTable
from optran_xr.solvers.optran import exact
from optran_xr.solvers.problem import ABSENT, UNSERVED, Problem
from optran_xr.solvers.shortage import check_total_capacity

_LINKS_AT_ONCE = 1 << 19
# A link that costs two handovers more than the best, prices included, is on no shortest path. The
# shortlist goes further, so that it stays complete while the prices move apart by the difference.
_USELESS, _LISTED = 2.0, 3.5


def every_link(problem: Problem) -> Iterator[tuple[slice, LinkList]]:
    """All links that exist, a few snapshots at a time."""
    terminals = problem.x.shape[1]
    length = max(1, _LINKS_AT_ONCE // (terminals * problem.capacity.shape[1]))
    for first in range(0, len(problem), length):
        stop_if_interrupted()
        span = slice(first, min(first + length, len(problem)))
        part = problem[span]
        table = replace(part, links=part.links.unrestricted()).link_table()
        starts, station = table.indptr.astype(np.int64), table.indices.astype(np.int32, copy=False)
        yield span, LinkList(terminals, starts, station, np.ascontiguousarray(table.data))


class PlanCosts(NamedTuple):
    load: Integers
    energy: Floats
    handovers: Integers
    total: Floats


class PlanningWindow:
    """On construction, every snapshot is solved as if handovers were free.

    Attributes
    ----------
    free_plan, free_prices
        That optimum, with `previous` as its first row, and the prices that prove it.
    links : LinkList
        The links of `free_plan`, and all that can matter at the prices last given to `cover`.
    lag : float
        How much longer the paths that end in `previous` are than the shortest: part of any gap.
    """

    def __init__(self, problem: Problem, past: LinkList, previous: Integers) -> None:
        self.problem, self._past = problem, past
        self.handover_cost = problem.options.handover_cost
        capacity = np.vstack([np.zeros(problem.capacity.shape[1]), problem.capacity])
        self.loads = LoadCosts.of(capacity, problem.slot_costs, len(previous))
        self.free_plan = np.tile(previous, (len(capacity), 1))
        self.free_prices = np.zeros(capacity.shape)
        kept = past.links_of(previous)
        lost = np.count_nonzero(previous >= 0) - len(kept)
        self.lag = past.cost[kept].sum() + self.handover_cost * lost
        self._reach: Reach = problem.links.unrestricted().reach
        self._shortlist(self.free_prices, self._solving_freely())

    def cover(self, prices: Floats) -> bool:
        """Make `links` hold every link that can matter at these prices. True if they changed."""
        moved = np.ma.masked_array(prices - self._listed_at, self.loads.capacity == 0)
        apart = (moved.max(axis=1) - moved.min(axis=1)).filled(0)[self._incomplete]
        if not (apart > (_LISTED - _USELESS) * self.handover_cost).any():
            return False
        self._shortlist(prices, every_link(self.problem))
        return True

    def costs(self, plan: Integers) -> PlanCosts:
        """What a plan on the shortlist costs in each snapshot of the problem."""
        now, (snapshots, stations) = plan[1:], self.problem.capacity.shape
        snapshot, terminal = np.nonzero(now >= 0)
        cell = snapshot * stations + now[snapshot, terminal]
        load = np.bincount(cell, minlength=snapshots * stations).reshape(snapshots, stations)
        used = self.links.links_of(plan)
        used = used[len(used) - len(cell) :]  # without the past
        energy = np.bincount(snapshot, self.links.cost[used], snapshots).astype(np.float64)
        total = energy + self.loads.cost(np.arange(stations), load).sum(axis=1)
        handovers = count_handovers(plan[0], now)
        return PlanCosts(load, energy, handovers, total + self.handover_cost * handovers)

    def best_stations(self, snapshot: int, links: LinkList, prices: Floats) -> Integers:
        """The exact optimum of one snapshot on these links and their costs."""
        chain = self._optimum(slice(snapshot - 1, snapshot), links, State(-prices))
        return chain.arrays["assignment"][0]

    def _solving_freely(self) -> Iterator[tuple[slice, LinkList]]:
        """`every_link`, with `free_plan` and `free_prices` filled in before each span is given."""
        state, lowest = State(assignment=self.free_plan[0]), self.loads.slots[:, 0]
        for span, links in every_link(self.problem):
            chain = self._optimum(span, links, state)
            state, rows = chain.state, slice(span.start + 1, span.stop + 1)
            self.free_plan[rows] = chain.arrays["assignment"]
            prices = np.where(chain.capacity > 0, -chain.arrays["weight"], lowest)
            self.free_prices[rows] = np.maximum(prices, lowest)
            yield span, links

    def _shortlist(self, prices: Floats, spans: Iterator[tuple[slice, LinkList]]) -> None:
        parts, self._incomplete = [self._past], np.zeros(len(prices), bool)
        for span, links in spans:
            rows = slice(span.start + 1, span.stop + 1)
            listed = links.near_best(prices[rows], _LISTED * self.handover_cost)
            listed[links.links_of(self.free_plan[rows])] = True
            self._incomplete[rows] = not listed.all()
            parts.append(links.where(listed))
        self.links, self._listed_at = LinkList.joined(parts), prices.copy()

    def _optimum(self, span: slice, links: LinkList, state: State) -> Chain:
        problem = self.problem[span]
        shape = (len(links.starts) - 1, problem.capacity.shape[1])
        table = SparseTable(
            csr_array((links.cost, links.station, links.starts), shape), len(links), self._reach
        )
        unlinked = problem.present & (np.diff(links.starts) == 0).reshape(problem.x.shape)
        # Under a radio a hole in coverage is no error, and `score` asks the same of any costs.
        if isinstance(problem.links, Rates) or problem.options.overflow == "drop":
            problem = problem.without(unlinked)
        problem = replace(problem, links=table, options=Options(), channel=None)
        check_total_capacity(problem)
        chain = exact.solve_all(problem, state)
        assignment = chain.arrays["assignment"]
        assignment[unlinked & (assignment == ABSENT)] = UNSERVED
        return chain
