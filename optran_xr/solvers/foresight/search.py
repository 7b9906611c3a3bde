"""The search in one window: raise the bound as the temperature falls, then find a plan near it."""

from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.solvers.foresight import recovery
from optran_xr.solvers.foresight.ascent import Priced, raise_bound
from optran_xr.solvers.foresight.window import PlanCosts, PlanningWindow

_FIRST_TEMPERATURE = 1 / 4  # in handovers
_COOLING = 3
_MOST_TEMPERATURES = 30
_MOST_SHORTLISTS = 4  # at one temperature
_ROUNDING = 1e-12


class Outcome(NamedTuple):
    """A plan, whose first row is the past, and the prices that bound its cost from below."""

    plan: Integers
    costs: PlanCosts
    priced: Priced


def search(window: PlanningWindow, max_gap: float) -> Outcome:
    """Aim for a gap of at most `max_gap` of the avoidable cost."""
    costs = window.costs(window.free_plan)
    best = Outcome(window.free_plan, costs, _priced(window, window.free_prices))
    unavoidable = costs.total.sum() - window.handover_cost * costs.handovers.sum()
    rounding = _ROUNDING * (np.abs(costs.energy).sum() + np.abs(costs.total - costs.energy).sum())

    def gap() -> float:
        return best.costs.total.sum() + window.lag - bounds(window, best.priced).sum()

    def is_within(share: float) -> bool:
        return gap() <= share * (best.costs.total.sum() - unavoidable) + rounding

    def better(plan: Integers) -> Outcome:
        other = best._replace(plan=plan, costs=window.costs(plan))
        return min(best, other, key=lambda each: each.costs.total.sum())

    if not window.handover_cost or is_within(0):
        return best
    priced, temperature = _cooled(window, best.priced, unavoidable, max_gap, rounding)
    best = best._replace(priced=priced)
    if not is_within(0):
        best = better(recovery.follow_prices(window, priced))
    if not is_within(0):
        best = better(recovery.settle_exactly(window, priced, best.plan, gap()))
    # Each is slower than the one before, and the last is kept for a plan that is far off.
    for stride, share in ((4, max_gap), (1, 3 * max_gap)):
        if not is_within(share):
            best = better(recovery.follow_and_reprice(window, priced, stride, temperature))
    return best


def bounds(window: PlanningWindow, priced: Priced) -> Floats:
    """What each snapshot of the problem adds to the bound."""
    return (priced.paths.added + window.loads.least(priced.prices))[1:]


def _priced(window: PlanningWindow, prices: Floats, iterations: int = 0) -> Priced:
    return Priced(prices, window.links.shortest_paths(prices, window.handover_cost), iterations)


def _cooled(
    window: PlanningWindow, priced: Priced, unavoidable: float, max_gap: float, rounding: float
) -> tuple[Priced, float]:
    """The best prices, once a lower temperature no longer pays; and the last temperature."""
    temperature = _FIRST_TEMPERATURE * window.handover_cost
    best, highest, last = priced.prices, bounds(window, priced).sum(), -np.inf
    for _ in range(_MOST_TEMPERATURES):
        for _ in range(_MOST_SHORTLISTS):
            priced = raise_bound(
                window.links, window.loads, priced, window.handover_cost, temperature
            )
            if not window.cover(priced.prices):
                break
            priced = _priced(window, priced.prices, priced.iterations)
        bound = bounds(window, priced).sum()
        if bound >= highest:
            best, highest = priced.prices, bound
        # What is still to be gained is about half of what the last step gained, or less.
        allowed = max_gap / 3 * (highest - unavoidable) + rounding
        if abs(bound - last) <= allowed and bound >= highest - allowed:
            break
        last, temperature = bound, temperature / _COOLING
    if best is not priced.prices:
        window.cover(best)
        priced = _priced(window, best, priced.iterations)
    return priced, temperature
