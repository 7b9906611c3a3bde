"""From prices to a plan that keeps every capacity.

A plan is over (time, terminal). Its first row, like the first snapshot of its links, is the past.
"""

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.interrupts import stop_if_interrupted
from optran_xr.solvers.foresight.ascent import Priced, raise_bound
from optran_xr.solvers.foresight.paths import LinkList
from optran_xr.solvers.foresight.program import best_plan
from optran_xr.solvers.foresight.window import PlanningWindow

_LONGEST_DETOUR = 2.0  # in handovers
_SNAPSHOTS_REPRICED = 32
# HiGHS settles so many alternatives in a fraction of a second, and thrice as many can take minutes.
_MOST_ALTERNATIVES = 300


def follow_prices(window: PlanningWindow, priced: Priced) -> Integers:
    """Go through time with the exact solver, on cost + the cost to go + a handover for leaving."""
    links, plan = window.links, window.free_plan.copy()
    likely = _likely(window, priced)
    onward = links.where(likely).costing(priced.paths.ahead[likely])
    _fill(plan, window, range(1, len(plan)), onward[1:], priced.prices[1:])
    return plan


def follow_and_reprice(
    window: PlanningWindow, priced: Priced, stride: int, temperature: float
) -> Integers:
    """`follow_prices`, with the prices ahead found again after every `stride` snapshots.

    The best prices leave terminals tied between paths, and count on a mix of them that no plan can
    take. Once some ties are broken, new prices tell the others how to make room.
    """
    plan, handover_cost = window.free_plan.copy(), window.handover_cost
    likely = _likely(window, priced)
    links, ahead = window.links.where(likely), priced.paths.ahead[likely]
    for first in range(1, len(plan), stride):
        stop = min(first + _SNAPSHOTS_REPRICED, len(plan))
        last = slice(*links.starts[[(stop - 1) * links.terminals, stop * links.terminals]])
        past, end = LinkList.of_assignment(plan[first - 1]), links[stop - 1 : stop]
        part = LinkList.joined([past, links[first : stop - 1], end.costing(ahead[last])])
        loads, prices = window.loads[first - 1 : stop], priced.prices[first - 1 : stop]
        own = Priced(prices, part.shortest_paths(prices, handover_cost))
        for warmth in (3, 1) if first > 1 else ():
            own = raise_bound(part, loads, own, handover_cost, warmth * temperature)
        snapshots = range(first, min(first + stride, stop))
        _fill(plan, window, snapshots, part.costing(own.paths.ahead)[1:], own.prices[1:])
    return plan


def _likely(window: PlanningWindow, priced: Priced) -> Flags:
    """The links that a good plan may use, and those of one plan that is known to fit."""
    likely = priced.paths.detour <= _LONGEST_DETOUR * window.handover_cost
    likely[window.links.links_of(window.free_plan)] = True
    return likely


def _fill(
    plan: Integers, window: PlanningWindow, snapshots: range, onward: LinkList, prices: Floats
) -> None:
    """`onward`, whose costs include the cost to go, and `prices` begin with those snapshots."""
    for place, snapshot in enumerate(snapshots):
        stop_if_interrupted()
        now = onward[place : place + 1]
        leaves = now.station != plan[snapshot - 1, now.row]
        now = now.costing(window.handover_cost * leaves)
        plan[snapshot] = window.best_stations(snapshot, now, prices[place])


def settle_exactly(window: PlanningWindow, priced: Priced, plan: Integers, gap: float) -> Integers:
    """The optimum, if few enough links could be in a better plan. Otherwise this plan.

    A plan costs at least the bound plus its terminals' detours, so no better one has a link whose
    detour is longer than this one's gap.
    """
    links, allowed = window.links, priced.paths.detour <= gap
    allowed[links.links_of(plan)] = True
    if np.count_nonzero(allowed) - np.count_nonzero(plan >= 0) > _MOST_ALTERNATIVES:
        return plan
    choice = LinkList.joined([LinkList.of_assignment(plan[0]), links.where(allowed)[1:]])
    chosen, best = best_plan(choice, window.loads, window.handover_cost), plan.copy()
    if chosen is not None:
        best.ravel()[choice.row[chosen]] = choice.station[chosen]
    return best
