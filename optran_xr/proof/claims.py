"""What each status claims of a plan, and the check of that claim.

Weights bound every plan within capacity from below (weak duality). A plan meets that bound if
every terminal is at its least cost − weight, and minus each station's weight lies between the
cost of its last slot and of its next. Without a load cost: w ≤ 0, and w = 0 where there is room.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Flags, Floats
from optran_xr.proof.plan import ROUNDING, UNSERVED, FlawError, Plan
from optran_xr.proof.regret import Regret

_DEFAULT_MAX_ERROR = 1e-4
# Results without `objective` do not record the `max_error` that they were given.
_UNRECORDED_MAX_ERROR = 0.1


class Claim(NamedTuple):
    """`check` is given the weights of the snapshot before, where those are known. It returns the
    relative gap of what it proved optimal, or None."""

    check: Callable[[Plan, Floats | None], float | None]
    meaning: str


def check_claim(plan: Plan, weights_before: Floats | None) -> tuple[str, float]:
    """Hold a plan to its status, and the status to the method. Returns it, and a proved gap."""
    status, solver = str(plan.row["status"]), plan.method.solver
    if status not in CLAIMS:
        shown = repr(status).replace("{", "{{").replace("}", "}}")
        raise FlawError(f"the status {shown} is unknown: the result is damaged or unfinished")
    if status not in solver.statuses:
        raise FlawError(
            f"the status is {status!r}, but this solver only gives "
            + " or ".join(map(repr, solver.statuses))
        )
    return status, CLAIMS[status].check(plan, weights_before) or 0.0


def _optimal(plan: Plan, _: Floats | None) -> float:
    plan.check_load(plan.capacity, "capacity")
    stored, limit = plan.row["weight"], plan.method.solver.gap_limit
    lowest, highest = _bounds_of_weights(plan, limit)
    weights = np.where(np.isfinite(stored), np.clip(stored, lowest, highest), stored)
    regret = Regret(plan, weights, limit)
    if (plan.on & (weights != stored)).any():
        slack = 1e-6 * regret.typical_cost if plan.snapshots == 1 else 0.0
        _require_priced(plan, plan.on & (np.abs(weights - stored) > slack))
    _require_dropped_by_choice(plan, regret)
    _require_most_served(plan, regret.stranded)
    if not regret.dropping:
        _require_all_served(plan, regret.stranded)
    regret.require_optimal(lowest, highest)
    if not abs(plan.row["gap"]) <= limit:
        raise FlawError(f"the status is 'optimal', but the stored gap is {plan.row['gap']:.3g}")
    costly = plan.size > 0
    return float(
        np.max(plan.total(plan.amount * regret.gain)[costly] / plan.size[costly], initial=0)
    )


def _feasible(plan: Plan, _: Floats | None) -> None:
    if plan.options.split or "demand" not in plan.row:
        raise FlawError("the status is 'feasible', which only split=False gives, with demands")
    plan.check_load(plan.capacity, "capacity")
    weights = plan.row["weight"]
    regret = Regret(plan, weights, ROUNDING)
    _require_priced(plan, plan.on & (weights > 0))
    _require_dropped_by_choice(plan, regret)
    _require_none_fits(plan, regret.stranded)
    priced = plan.has_room & (weights < 0)
    above = regret.beyond_rounding() - weights[priced] @ (plan.capacity - plan.load)[priced]
    # No distance is less than nothing, whatever the weights say.
    size = plan.size.item()
    cheapest = above == 0 or (size == 0 and plan.method.cost == "distance")
    proved = 0.0 if cheapest else above / size if size else np.inf
    if not proved <= plan.row["gap"] * (1 + 1e-6):
        raise FlawError(
            f"the gap is stored as {plan.row['gap']:.6g}, but the weights only prove {proved:.6g}"
        )


def _bounded(plan: Plan, _: Floats | None) -> None:
    """The plan is one of those that the bound is for. `bounds` checks that, across snapshots."""
    plan.check_load(plan.capacity, "capacity")
    _require_no_bound(plan)
    unserved, stranded = plan.terminal[~plan.served], np.zeros(len(plan.terminal), bool)
    for place, *_rest in plan.costs.links(unserved):
        stranded[np.flatnonzero(~plan.served)[place]] = True
    _require_all_served(plan, stranded)


def _kept(plan: Plan, weights_before: Floats | None) -> None:
    if not plan.options.tolerance > 0:
        raise FlawError("the status is 'kept', which only a tolerance gives")
    plan.check_load(plan.capacity * (1 + plan.options.tolerance), "capacity with tolerance")
    if weights_before is not None:
        changed = plan.on & (plan.row["weight"] != weights_before)
        if changed.any():
            raise FlawError("the weight of {station} was not kept", station=changed.argmax())
    _require_by_weights(plan)


def _converged(plan: Plan, _: Floats | None) -> None:
    _require_by_weights(plan)
    error, limit = _load_error(plan), _max_error(plan)
    if not error <= (_UNRECORDED_MAX_ERROR if limit is None else limit * (1 + 1e-6) + 1e-24):
        raise FlawError(
            f"the status is 'converged', but the load error is {error:.3g}, above "
            + (
                f"the {_UNRECORDED_MAX_ERROR} allowed where a result does not record max_error"
                if limit is None
                else f"max_error={limit:g}"
            )
        )


def _not_converged(plan: Plan, _: Floats | None) -> None:
    _require_by_weights(plan)
    error = _load_error(plan)
    if error < (_max_error(plan) or 0) * (1 - 1e-6):
        raise FlawError(f"the status is 'not_converged', but the load error is only {error:.3g}")


def _unconstrained(plan: Plan, _: Floats | None) -> None:
    if plan.row["weight"].any():
        raise FlawError("the status is 'unconstrained', but there are weights")
    if plan.method.cost == "rate":
        _require_no_bound(plan)
        _require_strongest(plan)
    else:
        _require_by_weights(plan, "at the nearest")


def _heuristic(plan: Plan, _: Floats | None) -> None:
    _require_no_bound(plan)


def _infeasible(plan: Plan, weights_before: Floats | None) -> None:
    """A sweep puts it in place of the status that the solver gave, so one of those must hold."""
    dropped = plan.terminal[~plan.served]
    if plan.method.cost == "rate":  # a terminal without any link is no shortage
        dropped = dropped[: any(len(found[0]) for found in plan.costs.links(dropped))]
    if not (len(dropped) and plan.options.overflow == "drop"):
        raise FlawError("the status is 'infeasible', but no demand was dropped")
    flaws = []
    for status in plan.method.solver.statuses:
        if status not in ("infeasible", "heuristic"):
            try:
                CLAIMS[status].check(plan, weights_before)
            except FlawError as flaw:
                flaws.append(flaw)
            else:
                return
    raise flaws[0]


def _bounds_of_weights(plan: Plan, limit: float) -> tuple[Floats, Floats]:
    last, following = plan.slot_cost(plan.load), plan.slot_cost(plan.load + 1)
    lowest = np.where(plan.has_room, -following - limit * np.abs(following), -np.inf)
    free = (plan.load == 0) & (plan.method.load_cost is not None)
    return lowest, np.where(free, np.inf, -last + limit * np.abs(last))


def _require_priced(plan: Plan, wrong: Flags) -> None:
    if not wrong.any():
        return
    station = wrong.argmax()
    weight = plan.row["weight"][station]
    if plan.method.load_cost is not None:
        last, following = (plan.slot_cost(plan.load + more)[station] for more in (0, 1))
        slots = f"its last slot costs {last:.6g} and its next {following:.6g}"
        text = f"has the weight {weight:.6g}, but {slots}"
    elif weight > 0:
        text = f"has the weight {weight:.6g} > 0"
    else:
        text = "has room, but its weight is not 0"
    raise FlawError(f"{{station}} {text}", station=station)


def _require_by_weights(plan: Plan, rule: str = "elsewhere under the stored weights") -> None:
    """Every terminal with a link is where the weights send it."""
    _require_no_bound(plan)
    regret = Regret(plan, plan.row["weight"], ROUNDING)
    _require_dropped_by_choice(plan, regret)
    _require_all_served(plan, regret.stranded)
    regret.require_followed(rule)


def _require_no_bound(plan: Plan) -> None:
    for name in ("gap", "drop_price"):
        if not np.isnan(plan.row[name]):
            raise FlawError(f"{name} is stored as {plan.row[name]:.6g}, but this status has none")


def _require_dropped_by_choice(plan: Plan, regret: Regret) -> None:
    """Under a radio, a terminal without any link is no fault of the plan."""
    dropped = regret.stranded if plan.method.cost == "rate" else ~plan.served
    if plan.options.overflow != "drop" and dropped.any():
        raise FlawError("{terminal} is unserved, though not dropped", plan.terminal[dropped][0])


def _require_all_served(plan: Plan, stranded: Flags) -> None:
    if stranded.any():
        raise FlawError(
            "{terminal} is unserved at no drop_price, although it reaches a station",
            plan.terminal[stranded][0],
        )


def _require_most_served(plan: Plan, stranded: Flags) -> None:
    """No chain of moves along links leads from unserved demand to a station with room."""
    unseen, moving = plan.on.copy(), stranded
    while moving.any() and (plan.has_room & unseen).any():
        found = np.zeros(len(unseen) - UNSERVED, bool)
        for _, station, _ in plan.costs.links(plan.terminal[moving]):
            found[station] = unseen[station]
        if (found[:UNSERVED] & plan.has_room).any():
            raise FlawError(
                "more could be served: moves within range lead from unserved demand to {station}, "
                "which has room",
                station=(found[:UNSERVED] & plan.has_room).argmax(),
            )
        unseen &= ~found[:UNSERVED]
        moving = found[plan.station] & (plan.amount > 0)


def _require_none_fits(plan: Plan, stranded: Flags) -> None:
    # Rounding decides nothing: a fit is exact, as whole numbers are, or has something to spare.
    room = np.where(plan.on, plan.capacity - plan.load, 0)
    terminals = plan.terminal[stranded & (plan.amount <= room.max())]
    for place, station, _ in plan.costs.links(terminals):
        fits = plan.demand[terminals[place]] <= room[station]
        if fits.any():
            raise FlawError(
                "{terminal} is unserved, although it fits at {station}",
                terminals[place[fits][0]],
                station[fits][0],
            )


def _require_strongest(plan: Plan) -> None:
    assert plan.radio is not None
    channel = plan.radio.channel
    for terminals, rsrp in channel.levels():
        station = plan.assignment[terminals]
        own = rsrp[station % channel.shape[2], np.arange(len(station))]
        weaker = np.where(station >= 0, own, -np.inf) < rsrp.max(axis=0) - ROUNDING
        if weaker.any():
            place = weaker.argmax()
            raise FlawError(
                "{terminal} is not at {station}, which it hears best",
                terminals[place],
                rsrp[:, place].argmax(),
            )


def _max_error(plan: Plan) -> float | None:
    if "objective" not in plan.row:
        return None
    return float(plan.method.settings.get("max_error", _DEFAULT_MAX_ERROR))


def _load_error(plan: Plan) -> float:
    """The mean of ((capacity − load) / capacity)² at which the paper's solvers stop."""
    counted = plan.on & ~_crashed(plan)
    if not (counted.any() and plan.present.any()):
        return 0.0
    total, weights = plan.demand.sum(), plan.row["weight"][counted]
    capacity = np.where(plan.on, np.minimum(plan.capacity, 2 * (total or 1.0)), 0)
    error = 1 - plan.load[counted] / capacity[counted]
    if capacity.sum() > total * (1 + ROUNDING):  # then room at the top weight is no error
        error[(weights == weights.max()) & (error > 0)] = 0
    return float(np.mean(error**2))


def _crashed(plan: Plan) -> Flags:
    """The stations that the settings took out of a simulated network, and that serve nobody."""
    crashed = np.zeros(len(plan.on), bool)
    if "objective" in plan.row:
        placed = np.flatnonzero(np.isfinite(plan.station_x + plan.station_y))
        named = [int(station) for station in plan.method.settings.get("crash") or ()]
        crashed[placed] = np.isin(np.arange(len(placed)), named)
    elif "messages" in plan.method.solver.counters:  # the settings are not recorded
        crashed = plan.row["weight"] == plan.row["weight"][plan.on].min(initial=0)
    return crashed & (plan.load == 0)


CLAIMS: Mapping[str, Claim] = {
    "optimal": Claim(_optimal, "proved optimal"),
    "feasible": Claim(_feasible, "within capacity and their stated gap"),
    "bounded": Claim(_bounded, "planned over the whole trace"),
    "kept": Claim(_kept, "within the tolerance on kept weights"),
    "converged": Claim(_converged, "true to their weights"),
    "not_converged": Claim(_not_converged, "true to their weights but not converged"),
    "unconstrained": Claim(_unconstrained, "at the nearest or strongest station"),
    "heuristic": Claim(_heuristic, "heuristic, with true sums"),
    "infeasible": Claim(_infeasible, "infeasible, with demand left unserved"),
}
