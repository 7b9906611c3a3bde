"""Turn the plan of a general solver into a proved optimum, by iterative refinement.

A general solver resolves costs only relative to the largest. Beside one huge cost it cannot tell
the others apart, and may return a plan that is not optimal. So weights are derived from the plan,
and every terminal is checked against them. If one could gain by moving, the problem is solved again
on cost − weight, with values that are too large to matter cut off.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.solvers.baselines.program import Program, places_within, solution_of
from optran_xr.solvers.snapshot import Snapshot
from optran_xr.solvers.solution import Solution

_MOST_ROUNDS = 6
_ROUNDING = 1e-13
_NEGLIGIBLE_ROOM = 1e-9
# A cost under this share of a weight is resolved too coarsely for the gap that is allowed.
_UNRESOLVED = 1e-4
# HiGHS's tolerances are absolute. Costs scaled to this size lose only their last three digits.
_LARGEST_SCALED_COST = 1e4


def solve_until_proved(
    name: str,
    snapshot: Snapshot,
    program: Program,
    plan_for: Callable[[Program], tuple[Floats, int]],
) -> Solution:
    """Solve and refine until the weights prove the plan optimal, or raise InputError.

    `plan_for` returns the share of its terminal that each link carries, and its iteration count.
    """
    weights, ceiling, steps = np.zeros(len(program.capacity)), np.inf, 0
    if not len(program.terminals):
        first_slot, _ = _marginal_slot_costs(program, np.zeros(len(weights)))
        return solution_of(snapshot, program, np.empty(0), 0.0 - first_slot, 0.0, 0)
    for _ in range(_MOST_ROUNDS):
        plan, more = plan_for(_reduced_costs(program, weights, ceiling))
        steps += more
        load: Any = np.bincount(program.column, plan * program.demand[program.row], len(weights))
        last_slot, next_slot = _marginal_slot_costs(program, load)
        own, other = _moves(program, plan)
        weights, _ = _lower_weights(program, own, other, 0.0 - last_slot)
        regret = _largest_regret(program, plan, weights, next_slot)
        if regret <= 0:
            if _hides_a_gain(program, own, other, weights):
                break
            gap = _gap(program, plan, weights, load)
            return solution_of(snapshot, program, plan, weights, gap, steps)
        ceiling = regret * max(1e3, 4 * len(weights))
    raise InputError(
        f"The solver {name!r} could not prove an optimum. The costs or demands may differ by too "
        "many orders of magnitude for it. Use the solver 'optran'."
    )


def _reduced_costs(program: Program, weights: Floats, ceiling: float) -> Program:
    """The program with cost − weight as its costs, cut off at `ceiling` and scaled.

    It has the same optimal plans, unless they use a cost that was cut off.
    """
    value = program.cost - weights[program.column]
    cost = np.minimum(value - program.least_in_row(value), ceiling)
    slot_cost = np.clip(program.slot_cost + weights[program.slot_column], -ceiling, ceiling)
    unit = max(cost.max(), np.abs(slot_cost).max()) or 1.0
    scale = 2.0 ** np.floor(np.log2(_LARGEST_SCALED_COST) - np.log2(unit))
    return program._replace(cost=cost * scale, slot_cost=slot_cost * scale)


def _marginal_slot_costs(program: Program, load: Floats) -> tuple[Floats, Floats]:
    """The cost of each column's last filled slot, and of its next slot.

    An empty column gives its first slot as the last, and a full column gives inf as the next.
    """
    first = np.searchsorted(program.slot_column, np.arange(len(load) + 1))
    count = np.minimum(np.rint(load), len(program.slot_cost)).astype(np.intp)
    last, following = (
        program.slot_cost[np.minimum(first[:-1] + place, first[1:] - 1)]
        for place in (np.maximum(count - 1, 0), count)
    )
    has_room = program.capacity - load > _NEGLIGIBLE_ROOM * np.maximum(
        program.capacity, load.mean()
    )
    return last, np.where(has_room, following, np.inf)


def _moves(program: Program, plan: Floats) -> tuple[Integers, Integers]:
    """Each link that the plan uses, paired with every link of the same terminal."""
    used = np.flatnonzero(plan)
    lengths = np.bincount(program.row)[program.row[used]]
    first = np.searchsorted(program.row, program.row[used])
    return np.repeat(used, lengths), np.repeat(first, lengths) + places_within(lengths)


def _hides_a_gain(program: Program, own: Integers, other: Integers, weights: Floats) -> bool:
    """Whether a cycle of moves gains, on costs so small that the weights' rounding hides them."""
    size = np.abs(program.cost[own]) + np.abs(program.cost[other])
    lost = (size < _UNRESOLVED * np.abs(weights[program.column[own]])) & (own != other)
    return not _lower_weights(program, own[lost], other[lost], np.zeros(len(weights)))[1]


def _lower_weights(
    program: Program, own: Integers, other: Integers, weights: Floats
) -> tuple[Floats, bool]:
    """Lower the weights until none of these moves gains, and say whether that succeeded.

    It fails only if some cycle of moves gains.
    """
    move, pair = (
        program.cost[other] - program.cost[own],
        (program.column[own], program.column[other]),
    )
    rounding = _ROUNDING * (np.abs(program.cost[other]) + np.abs(program.cost[own]))
    cheapest, cheapest_with_rounding = np.full((2, len(weights), len(weights)), np.inf)
    np.minimum.at(cheapest, pair, move)
    np.minimum.at(cheapest_with_rounding, pair, move + rounding)
    changed = np.arange(len(weights))
    for _ in range(len(weights)):  # Bellman-Ford
        start = weights[changed, None]
        gains = (start + _ROUNDING * np.abs(start) + cheapest_with_rounding[changed]).min(
            axis=0
        ) < weights
        if not gains.any():
            return weights, True
        weights = np.where(gains, (start + cheapest[changed]).min(axis=0), weights)
        changed = np.flatnonzero(gains)
    return weights, False


def _largest_regret(program: Program, plan: Floats, weights: Floats, next_slot: Floats) -> float:
    """The most that moving a terminal or filling a free slot could gain, beyond rounding."""
    value = program.cost - weights[program.column]
    rounding = 4 * _ROUNDING * (np.abs(program.cost) + np.abs(weights[program.column]))
    of_links = (value - rounding - program.least_in_row(value + rounding))[plan > 0]
    of_slots = -weights - next_slot - 4 * _ROUNDING * np.abs(weights)
    return float(max(of_links.max(), of_slots.max()))


def _gap(program: Program, plan: Floats, weights: Floats, load: Floats) -> float:
    """The relative duality gap, summed from terms that are all positive so that none cancel."""
    flow, value = plan * program.demand[program.row], program.cost - weights[program.column]
    before = places_within(np.bincount(program.slot_column))
    filled = np.clip(load[program.slot_column] - before, 0, program.slot_width)
    net = program.slot_cost + weights[program.slot_column]
    gap = flow @ (value - program.least_in_row(value))
    gap += np.where(net > 0, filled, filled - program.slot_width) @ net
    size = flow @ np.abs(program.cost) + filled @ np.abs(program.slot_cost)
    return float(gap / size) if size else 0.0
