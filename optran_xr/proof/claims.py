"""What each status claims of a plan, and the check of that claim.

Weights w ≤ 0 bound every plan within capacity from below (weak duality). This plan lies above that
bound by what terminals lose by not being at their least cost − w, plus −w for each unit of room.
Summing those terms, none negative, gives the gap without the cancellation of primal − dual.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from optran_xr.proof import kernels
from optran_xr.proof.plan import ROUNDING, UNSERVED, FlawError, Floats, Plan, Positions

# What is left of a difference of two numbers of size 1 that were each summed from a few terms.
_NOISE = 1e-13


class Context(NamedTuple):
    """What the snapshot before left, where that is known, and the gap that counts as none."""

    previous: Positions | None
    weights: Floats | None
    gap_limit: float


class Regret(NamedTuple):
    """For each part, its demand times how far its cost − weight is above the terminal's least."""

    by_part: Floats
    objective: float
    noise: float
    stranded: Any  # the parts that are unserved although they reach a station


def regret(plan: Plan, weights: Floats, previous: Positions | None, drop_price: float) -> Regret:
    """Compare every part with every station. A `drop_price` of NaN rules out being unserved."""
    if not np.isfinite(weights[plan.on]).all():
        raise FlawError("a weight is not a finite number")
    # Only differences of weights matter here, and a large common part would drown the distances.
    level = weights[plan.on].max(initial=-np.inf) if plan.on.any() else 0.0
    unserved_weight = -drop_price - level if np.isfinite(drop_price) else -np.inf
    weight_of = np.append(np.where(plan.on, weights - level, 0), [unserved_weight, 0])
    own_weight = weight_of[plan.station]
    best = np.where(plan.served, plan.loss - own_weight, np.inf)
    _lower(plan, best, weight_of[:UNSERVED])
    counts = np.isfinite(best) & (plan.amount > 0)
    best = np.minimum(best, -unserved_weight)
    cost = plan.loss
    if plan.rules.handover_cost > 0 and previous is not None:
        was = previous[plan.terminal]
        staying = plan.path_loss(plan.terminal, was)
        bound = (was >= 0) & np.isfinite(staying) & counts
        leaving = np.zeros(len(was))
        leaving[bound] = plan.rules.handover_cost / plan.demand[plan.terminal[bound]]
        best = np.where(bound, np.minimum(best + leaving, staying - weight_of[was]), best)
        cost = cost + leaving * (plan.station != was)
    stranded = counts & ~plan.served
    counts &= np.isfinite(own_weight)
    own_weight, best = np.where(counts, own_weight, 0), np.where(counts, best, 0)
    amount = plan.amount * counts
    return Regret(
        amount * np.maximum(cost - own_weight - best, 0),
        float((plan.amount * cost).sum()),
        _NOISE * float((amount * (cost + np.abs(own_weight))).sum()),
        stranded,
    )


def _lower(plan: Plan, best: Floats, weights: Floats) -> None:
    stations = np.column_stack([plan.station_x, plan.station_y, weights])[plan.on]
    x, y = plan.x[plan.terminal], plan.y[plan.terminal]
    if plan.rules.alpha == 2:
        kernels.lower_by_square(best, x, y, stations, plan.squared_range)
    else:
        kernels.lower_by_power(best, x, y, stations, plan.squared_range, plan.rules.alpha)


def _require_best(plan: Plan, found: Regret, limit: float, rule: str) -> None:
    if found.stranded.any() and np.isnan(plan.row["drop_price"]):
        raise FlawError(
            "{terminal} is unserved at no drop_price, although it reaches a station",
            plan.terminal[found.stranded][0],
        )
    if not found.by_part.sum() <= limit * found.objective + found.noise:
        part = found.by_part.argmax()
        where = "at {station}" if plan.served[part] else "unserved"
        raise FlawError(
            f"{{terminal}} is {where}, but would do better by {found.by_part[part]:.6g} {rule}",
            plan.terminal[part],
            plan.station[part],
        )


def _priced_room(plan: Plan) -> Floats:
    """What each station's unused capacity adds to the gap."""
    weights = plan.row["weight"]
    if (weights[plan.on] > 0).any():
        station = (plan.on & (weights > 0)).argmax()
        raise FlawError(f"{{station}} has the weight {weights[station]:.6g} > 0", station=station)
    priced = _has_room(plan) & (weights < 0)
    return np.where(priced, plan.capacity - plan.load, 0) * np.where(priced, -weights, 0)


def _has_room(plan: Plan) -> Any:
    return plan.on & (plan.capacity > plan.load + plan.margin)


def _require_most_served(plan: Plan, stranded: Any) -> None:
    """No chain of moves within range leads from unserved demand to a station with room."""
    stations = np.column_stack([plan.station_x, plan.station_y])
    has_room, unseen, moving = _has_room(plan), plan.on.copy(), stranded
    while moving.any() and (has_room & unseen).any():
        terminals = plan.terminal[moving]
        found = np.zeros(len(unseen) - UNSERVED, bool)
        found[:UNSERVED][unseen] = kernels.reached(
            plan.x[terminals], plan.y[terminals], stations[unseen], plan.squared_range
        )
        if (found[:UNSERVED] & has_room).any():
            raise FlawError(
                "more could be served: moves within range lead from unserved demand to {station}, "
                "which has room",
                station=(found[:UNSERVED] & has_room).argmax(),
            )
        unseen &= ~found[:UNSERVED]
        moving = found[plan.station] & (plan.amount > 0)


def _optimal(plan: Plan, context: Context) -> float:
    plan.check_load(plan.capacity, "capacity")
    room = _priced_room(plan)
    found = regret(plan, plan.row["weight"], context.previous, plan.row["drop_price"])
    _require_most_served(plan, found.stranded)
    _require_best(plan, found, context.gap_limit, "elsewhere under the stored weights")
    gap = found.by_part.sum() + room.sum()
    if not gap <= context.gap_limit * found.objective + found.noise:
        raise FlawError("{station} has room, but its weight is not 0", station=room.argmax())
    if not abs(plan.row["gap"]) <= context.gap_limit:
        raise FlawError(f"the status is 'optimal', but the stored gap is {plan.row['gap']:.3g}")
    return gap / found.objective if found.objective else 0.0


def _feasible(plan: Plan, context: Context) -> float:
    if plan.rules.split:
        raise FlawError("the status is 'feasible', which only split=False gives")
    plan.check_load(plan.capacity, "capacity")
    found = regret(plan, plan.row["weight"], context.previous, plan.row["drop_price"])
    gap = found.by_part.sum() + _priced_room(plan).sum() - found.noise
    stored = plan.row["gap"]
    # No plan costs less than nothing, whatever the weights say.
    if found.objective > 0 and not gap <= (stored + 1e-7) * found.objective:
        raise FlawError(
            f"the gap is stored as {stored:.6g}, but the weights only prove "
            f"{gap / found.objective:.6g}"
        )
    return 0.0


def _kept(plan: Plan, context: Context) -> float:
    if not plan.rules.tolerance > 0:
        raise FlawError("the status is 'kept', which only a tolerance gives")
    plan.check_load(plan.capacity * (1 + plan.rules.tolerance), "capacity with tolerance")
    if context.weights is not None:
        changed = plan.on & (plan.row["weight"] != context.weights)
        if changed.any():
            raise FlawError("the weight of {station} was not kept", station=changed.argmax())
    return _by_weights(plan, context)


def _by_weights(plan: Plan, context: Context) -> float:
    found = regret(plan, plan.row["weight"], context.previous, plan.row["drop_price"])
    _require_best(plan, found, ROUNDING, "elsewhere under the stored weights")
    return 0.0


def _nearest(plan: Plan, context: Context) -> float:
    if plan.row["weight"].any() or not np.isnan(plan.row["drop_price"]):
        raise FlawError("the status is 'unconstrained', but there are weights")
    _require_best(plan, regret(plan, plan.row["weight"], None, np.nan), ROUNDING, "at the nearest")
    return 0.0


# Each check returns the relative gap of what it proved optimal, or 0.
CLAIMS: Mapping[str, Callable[[Plan, Context], float]] = {
    "optimal": _optimal,
    "feasible": _feasible,
    "kept": _kept,
    "converged": _by_weights,
    "not_converged": _by_weights,
    "unconstrained": _nearest,
}
