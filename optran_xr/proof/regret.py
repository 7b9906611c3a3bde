"""Whether weights explain a plan: no terminal has a lower cost − weight somewhere else.

A terminal's regret is how much lower it could get. Each is held to a share of its own costs, never
of a total or a mean, which one far terminal or one huge weight would swamp.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.proof.plan import UNSERVED, FlawError, Plan

# How far a solver's weight may be off, as a share of its size: it is summed along a path.
_WEIGHT_ROUNDING = 1e-11
_ROUNDS_OF_MENDING = 20


class Moves(NamedTuple):
    """Parts that could go to another station, or unserved, and what that would gain."""

    part: Integers
    target: Integers
    gain: Floats
    allowed: Floats  # the gain that counts as a tie
    size: Floats  # of the two costs


class Regret:
    """Every part of a plan compared with every station. Gains are per unit of demand.

    Arrays over stations have two spare entries at the end, for the codes of unserved and absent.
    """

    def __init__(self, plan: Plan, weights: Floats, limit: float) -> None:
        price = plan.row["drop_price"]
        if not np.isfinite(weights[plan.on]).all() or np.isinf(price):
            raise FlawError("a weight is not a finite number")
        self.plan, self.limit, self.dropping = plan, limit, not np.isnan(price)
        self.weights = np.append(np.where(plan.on, weights, 0), [-price if self.dropping else 0, 0])
        own_weight = self.weights[plan.station]
        least = np.where(plan.served, plan.cost, np.inf)
        plan.costs.lower(least, plan.terminal, own_weight, self.weights[:UNSERVED])
        self.stranded = ~plan.served & (least < np.inf)  # unserved, although they have a link
        idle = plan.amount == 0
        if (self.stranded & idle).any():
            raise FlawError(
                "{terminal} is unserved, although it has a link and no demand",
                plan.terminal[self.stranded & idle][0],
            )
        if self.dropping:
            least = np.where(idle, least, np.minimum(least, own_weight - self.weights[UNSERVED]))
        gain = plan.cost - least
        if plan.options.handover_cost:
            returning = plan.cost - plan.staying + (self.weights[plan.was] - own_weight)
            leaves = (plan.was >= 0) & (plan.was != plan.station)
            gain = np.where(leaves, np.maximum(gain, returning + plan.leaving), gain - plan.leaving)
            gain[idle & (plan.was == plan.station)] = 0
        self.counted = plan.served | self.stranded & self.dropping
        self.gain = np.where(self.counted, np.maximum(gain, 0), 0)

    @cached_property
    def typical_cost(self) -> float:
        sizes = np.abs(self.plan.cost[self.plan.cost != 0])
        return float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 0.0

    def require_followed(self, rule: str) -> None:
        """Each terminal is where the weights send it, as far as their rounding can tell."""
        for moves in self._moves(self._suspects()):
            self._refuse(moves, moves.gain > moves.allowed + self._resolved(moves), rule)

    def beyond_rounding(self) -> float:
        """The sum of all regret, less what is rounding for each terminal."""
        beyond = np.zeros(len(self.gain))
        for moves in self._moves(self._suspects()):
            np.maximum.at(beyond, moves.part, moves.gain - moves.allowed - self._resolved(moves))
        return float(self.plan.amount @ beyond)

    def require_optimal(self, lowest: Floats, highest: Floats) -> None:
        """The weights prove the plan, or would within these bounds if they had not been rounded.

        Large weights have too few digits left for small costs. To forgive their rounding would
        let a wrong plan pass, and to hold it against the plan would refuse a right one. So look for
        the lost digits: corrections under which no terminal gains exist only for an optimum.
        """
        plan, rule = self.plan, "elsewhere under the stored weights"
        offences, suspects = [], self._suspects()
        if len(suspects) and plan.snapshots > 1:
            raise FlawError("only single snapshots can tell whether that is rounding")
        for moves in self._moves(suspects):
            # An optimum needs no weight beyond the sum of a path of its own costs.
            bounds = np.abs(np.append(lowest, highest))
            largest = (np.abs(plan.cost) + plan.leaving).max() + bounds[bounds < np.inf].max(
                initial=0
            )
            needed = np.minimum(self._weight_size(moves), 100 * len(plan.on) * largest)
            rounding = _WEIGHT_ROUNDING * needed + 1e-6 * self.typical_cost
            self._refuse(moves, moves.gain > moves.allowed + rounding, rule)
            offending = (moves.gain > moves.allowed) & (plan.amount[moves.part] > 0)
            if offending.any():
                offences.append(Moves._make(array[offending] for array in moves))
        if offences and not self._can_be_mended(lowest, highest, offences):
            self._refuse(offences[0], offences[0].gain > 0, rule)

    def _suspects(self) -> Integers:
        return np.flatnonzero(self.gain > self.limit * np.abs(self.plan.cost))

    def _moves(self, parts: Integers) -> Iterator[Moves]:
        plan = self.plan
        for place, station, cost in plan.costs.links(plan.terminal[parts]):
            yield self._weighed(parts[place], station, cost)
        if self.dropping and len(parts := parts[plan.amount[parts] > 0]):
            yield self._weighed(parts, np.full(len(parts), UNSERVED), np.zeros(len(parts)))

    def _weighed(self, part: Integers, target: Integers, cost: Floats) -> Moves:
        plan = self.plan
        source, was, leaving = plan.station[part], plan.was[part], plan.leaving[part]
        refund = leaving * (target == was) - leaving * (source == was)
        gain = plan.cost[part] - cost + (self.weights[target] - self.weights[source] + refund)
        size = np.abs(plan.cost[part]) + np.abs(cost)
        allowed = self.limit * size + 1e-12 * leaving
        # A sliver of a terminal that rounding left somewhere counts for what it is.
        demand, amount = plan.demand[plan.terminal[part]], plan.amount[part]
        allowed *= np.divide(demand, amount, out=np.ones(len(part)), where=amount > 0)
        return Moves(part, target, gain, allowed, size)

    def _weight_size(self, moves: Moves) -> Floats:
        source = self.plan.station[moves.part]
        return np.abs(self.weights[source]) + np.abs(self.weights[moves.target])

    def _resolved(self, moves: Moves) -> Floats:
        """The rounding of the weights, as long as it is small beside the costs."""
        rounding = _WEIGHT_ROUNDING * self._weight_size(moves)
        return np.minimum(rounding, 1e-4 * np.where(moves.size > 0, moves.size, self.typical_cost))

    def _refuse(self, moves: Moves, wrong: Flags, rule: str) -> None:
        if not wrong.any():
            return
        worst = np.where(wrong, moves.gain, -np.inf).argmax()
        part, gain, weight = moves.part[worst], moves.gain[worst], self._weight_size(moves)[worst]
        where = "at {station}" if self.plan.served[part] else "unserved"
        text = f"{{terminal}} is {where}, but would do better by {gain:.6g} {rule}"
        if gain <= _WEIGHT_ROUNDING * weight:
            text += (
                f". Weights of about {weight / 2:.1e} are too large to resolve its costs: look for "
                "a stray position, or a station that can only be filled from far away"
            )
        raise FlawError(text, self.plan.terminal[part], self.plan.station[part])

    def _can_be_mended(self, lowest: Floats, highest: Floats, offences: list[Moves]) -> bool:
        down = np.append(lowest, [-np.inf, 0]) - self.weights
        up = np.append(highest, [np.inf, 0]) - self.weights
        reach = max(moves.gain.max() for moves in offences)
        correction: Floats | None = np.zeros(len(self.weights))
        for _ in range(_ROUNDS_OF_MENDING):
            if correction is None:
                break
            reach = max(reach, np.abs(correction).max())
            settled, source, target, gain = self._close_calls(correction, 10 * reach)
            if settled:
                return True
            correction = _corrections(source, target, gain, down, up)
        return False

    def _close_calls(
        self, correction: Floats, reach: float
    ) -> tuple[bool, Integers, Integers, Floats]:
        """Whether no move gains once corrected; and the most gain for each pair of stations that
        comes within `reach` of it, with half of what is allowed taken off."""
        plan, nodes, settled = self.plan, len(correction), True
        pairs, gains = [], []
        for moves in self._moves(np.flatnonzero(self.counted & (plan.amount > 0))):
            source = plan.station[moves.part]
            shift = correction[moves.target] - correction[source]
            last_bit = np.minimum(1e-14 * np.abs(correction[source]), 1e-12 * self.typical_cost)
            settled &= bool((moves.gain + shift <= moves.allowed + last_bit).all())
            close = moves.gain > -reach
            keys = (source % nodes * nodes + moves.target % nodes)[close]
            pair, gain = _most_of_each(keys, (moves.gain - moves.allowed / 2)[close])
            pairs.append(pair)
            gains.append(gain)
        pair, gain = _most_of_each(np.concatenate(pairs), np.concatenate(gains))
        return settled, pair // nodes, pair % nodes, gain


def _most_of_each(keys: Integers, values: Floats) -> tuple[Integers, Floats]:
    keys, group = np.unique(keys, return_inverse=True)
    most = np.full(len(keys), -np.inf)
    np.maximum.at(most, group, values)
    return keys, most


def _corrections(
    source: Integers, target: Integers, gain: Floats, down: Floats, up: Floats
) -> Floats | None:
    """Values from `down` to `up` with gain + value[target] − value[source] ≤ 0, if there are any.

    This is Bellman-Ford twice: lower the targets as far as they may go, then raise the sources.
    """
    value = np.zeros(len(down))
    for tighten, moved, fixed, step in (
        (np.minimum, target, source, -gain),
        (np.maximum, source, target, gain),
    ):
        for _ in range(len(value) + 1):
            before = value.copy()
            tighten.at(value, moved, before[fixed] + step)
            value = np.maximum(value, down)
            if np.array_equal(value, before):
                break
    return value if np.array_equal(value, before) and (value <= up).all() else None
