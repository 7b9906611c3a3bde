"""Local search over whole terminals, by ejection chains.

In an ejection chain a terminal moves to another station. If it does not fit there, it pushes out a
second terminal, and so on until one fits. A single move and a swap are the shortest chains. On
their use for this problem see M. Yagiura, T. Ibaraki and F. Glover, "An Ejection Chain Approach for
the Generalized Assignment Problem", INFORMS Journal on Computing 16(2), 2004.

The *regret* of a choice is its cost − weight above the terminal's best, and chains are tried in
order of regret. A terminal's choices and a station's members are both sorted by it, so the queue
needs to hold only the next of each.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from optran_xr.arrays import Floats, Integers
from optran_xr.compiling.blocks import Record, RecordBlock
from optran_xr.compiling.jit import entry_point, inlined, kernel

_NONE = -1
_PATIENCE = 60  # how many more moves are tried after the first chain that works
_SWEEPS = 4
_RESTART_BUDGET = 10_000  # divided by the number of choices, this gives the number of restarts

# One step of a chain, stored with the terminal that is pushed out: the move that pushes it, the
# range of demands that would make room for that move, and the chain's sums so far. `column` is the
# terminal's own move that waits in the queue.
_STEP = np.dtype(
    [(name, np.intp) for name in ("pusher", "pusher_column", "column")]
    + [(name, np.float64) for name in ("least_demand", "most_demand", "regret", "cost", "dropped")]
)


class Packing(NamedTuple):
    choices: Integers  # (terminal, column): a station; the last station is "unserved"
    cost: Floats
    regret: Floats  # cost − weight above the terminal's best, rising along a row
    demand: Floats
    chosen: Integers  # the column that each terminal has taken
    room: Floats
    first_member: Integers  # the members of a station are a list, in order of `_move_regret`
    next_member: Integers
    steps: RecordBlock  # one for each terminal, and a spare
    tried_from: Floats  # a station's members of this demand or more have been pushed out
    queue: Integers  # a binary heap of terminals from index 1 on; index 0 holds its size
    priority: Floats
    random_state: Integers


@entry_point(None)
def pack(
    choices: Integers,
    cost: Floats,
    regret: Floats,
    demand: Floats,
    capacity: Floats,
    weights: Floats,
    chosen: Integers,
) -> bool:
    """Change `chosen` until no station is over capacity, then improve it. False means failure."""
    terminals, stations = len(demand), len(capacity)
    packing = Packing(
        choices,
        cost,
        regret,
        demand,
        chosen,
        room=capacity.copy(),
        first_member=np.full(stations, _NONE),
        next_member=np.full(terminals, _NONE),
        steps=np.empty(terminals + 1, _STEP),
        tried_from=np.empty(stations),
        queue=np.zeros(terminals + 1, np.intp),
        priority=np.empty(terminals + 1),
        random_state=np.ones(1, np.intp),
    )
    order = np.array([-_move_regret(packing, terminal) for terminal in range(terminals)])
    for terminal in np.argsort(order, kind="mergesort"):
        _enter(packing, terminal, chosen[terminal])
    if not _repair(packing, min(5000, 20 + 2_000_000 // max(choices.size, 1))):
        return False
    best = chosen.copy()
    # A small problem can afford many restarts, each from the best packing after two random moves.
    for attempt in range(1 + _RESTART_BUDGET // max(choices.size, 100)):
        for _ in range(2 if attempt and terminals else 0):
            _move_at_random(packing, _random_below(packing, terminals))
        if _repair(packing, 3):
            for _ in range(_SWEEPS):
                if not _improve(packing, weights):
                    break
            if attempt == 0 or _is_better_than(packing, best):
                best = chosen.copy()
        for terminal in range(terminals):
            if best[terminal] != chosen[terminal]:
                _move(packing, terminal, best[terminal])
    return True


@inlined
def _station(packing: Packing, terminal: int) -> Any:
    return packing.choices[terminal, packing.chosen[terminal]]


@inlined
def _move_regret(packing: Packing, terminal: int) -> float:
    """The regret of a terminal's best move."""
    own, other = packing.chosen[terminal], int(packing.chosen[terminal] == 0)
    if other == packing.regret.shape[1]:
        return np.inf
    return packing.regret[terminal, other] - packing.regret[terminal, own]


@inlined
def _change(packing: Packing, terminal: int, old: int, new: int) -> tuple[float, float]:
    """The change in unserved demand and in cost. Compared as a pair, service outranks cost."""
    unserved, choices = len(packing.room) - 1, packing.choices
    dropped = int(choices[terminal, new] == unserved) - int(choices[terminal, old] == unserved)
    extra_cost = packing.cost[terminal, new] - packing.cost[terminal, old]
    return dropped * packing.demand[terminal], extra_cost


@kernel
def _is_better_than(packing: Packing, other: Integers) -> bool:
    dropped = cost = 0.0
    for terminal in range(len(other)):
        change = _change(packing, terminal, other[terminal], packing.chosen[terminal])
        dropped, cost = dropped + change[0], cost + change[1]
    return (dropped, cost) < (0.0, 0.0)


@kernel
def _enter(packing: Packing, terminal: int, column: int) -> None:
    station, packing.chosen[terminal] = packing.choices[terminal, column], column
    packing.room[station] -= packing.demand[terminal]
    before, after = _NONE, packing.first_member[station]
    while after != _NONE and _move_regret(packing, after) < _move_regret(packing, terminal):
        before, after = after, packing.next_member[after]
    packing.next_member[terminal] = after
    _link(packing, station, before, terminal)


@inlined
def _link(packing: Packing, station: int, before: int, member: int) -> None:
    if before == _NONE:
        packing.first_member[station] = member
    else:
        packing.next_member[before] = member


@kernel
def _move(packing: Packing, terminal: int, column: int) -> None:
    station = _station(packing, terminal)
    packing.room[station] += packing.demand[terminal]
    before, member = _NONE, packing.first_member[station]
    while member != terminal:
        before, member = member, packing.next_member[member]
    _link(packing, station, before, packing.next_member[terminal])
    _enter(packing, terminal, column)


@inlined
def _random_below(packing: Packing, limit: int) -> Any:
    """Lehmer's random number generator. Its fixed seed makes the packing repeatable."""
    packing.random_state[0] = packing.random_state[0] * 48271 % 2147483647
    return packing.random_state[0] % limit


@kernel
def _move_at_random(packing: Packing, terminal: int) -> None:
    usable = 0
    for column in range(packing.cost.shape[1]):
        usable += packing.cost[terminal, column] < np.inf
    _move(packing, terminal, _random_below(packing, usable))


@njit
def _repair(packing: Packing, random_moves: int) -> bool:
    """Relieve the most overloaded station until none is. If no chain helps, make a random move."""
    while packing.room.min() < 0:
        station = packing.room.argmin()
        first = packing.first_member[station]
        if first == _NONE:
            return False
        if not _best_chain(packing, first, np.inf):
            if random_moves == 0:
                return False
            random_moves -= 1
            members = [
                each for each in range(len(packing.demand)) if _station(packing, each) == station
            ]
            _move_at_random(packing, members[_random_below(packing, len(members))])
    return True


@njit
def _improve(packing: Packing, weights: Floats) -> bool:
    """Try chains from the terminals that stand to gain most, and say whether any gained.

    A chain can gain only by lowering regret, or by filling room at a station of negative weight.
    """
    waste = np.where(weights < 0, packing.room, 0.0) * -weights
    most, improved, chains = waste.max(), False, 50 + 2 * len(weights)
    promise = np.zeros(len(packing.demand))
    for terminal in range(len(promise)):
        own = packing.chosen[terminal]
        for column in range(packing.choices.shape[1]):
            gain = packing.regret[terminal, own] - packing.regret[terminal, column]
            if gain + most <= promise[terminal]:
                break
            if column != own:
                gain += waste[packing.choices[terminal, column]]
                promise[terminal] = max(promise[terminal], gain)
    promising = np.flatnonzero(promise)
    for terminal in promising[np.argsort(-promise[promising], kind="mergesort")[:chains]]:
        improved |= _best_chain(packing, terminal, most)
    member = packing.first_member[-1]
    while member != _NONE:  # the unserved
        terminal, member, fits = member, packing.next_member[member], False
        for column in range(packing.choices.shape[1]):
            if column != packing.chosen[terminal] and packing.cost[terminal, column] < np.inf:
                fits |= packing.room[packing.choices[terminal, column]] >= packing.demand[terminal]
        if chains > 0 or fits:
            chains -= 1
            improved |= _best_chain(packing, terminal, np.inf)
    return improved


@kernel
def _best_chain(packing: Packing, first: int, most_regret: float) -> bool:
    """Carry out the best chain that starts at terminal `first`, and say whether there was one.

    The chain must lower the cost or the unserved demand, unless the terminal's station is
    overloaded. In that case the station's later members may start a chain too, and the best chain
    is the cheapest per unit of overload removed.
    """
    source = _station(packing, first)
    overload, steps = -packing.room[source], packing.steps
    for station in range(len(packing.room)):
        packing.tried_from[station] = np.inf
    packing.queue[0] = 0
    start = steps[first]
    start.pusher, start.least_demand, start.most_demand = _NONE, 0.0, np.inf
    start.regret = start.cost = start.dropped = 0.0
    _offer(packing, first, 0, most_regret)
    best, last, last_column, patience = (np.inf, np.inf), _NONE, _NONE, _PATIENCE
    while packing.queue[0] and patience:
        patience -= last != _NONE or overload <= 0
        regret, terminal = _pop(packing)
        step, own = steps[terminal], packing.chosen[terminal]
        column = step.column
        if column == (own == 0) and (step.pusher != _NONE or overload > 0):
            member = _ejectable(packing, packing.next_member[terminal], step, most_regret)
            if member != _NONE:
                steps[member] = step
                _offer(packing, member, 0, most_regret)
        _offer(packing, terminal, column + 1, most_regret)
        station, head = packing.choices[terminal, column], _head(packing, terminal, column)
        if head == _NONE:
            continue
        dropped, cost = _change(packing, terminal, own, column)
        dropped, cost = dropped + step.dropped, cost + step.cost
        need = packing.demand[terminal] - packing.room[station]
        relief = packing.demand[head] - (packing.demand[terminal] if station == source else 0.0)
        if station != source and need > 0:
            pushing = steps[len(packing.demand)]
            pushing.least_demand, pushing.most_demand = need, packing.tried_from[station]
            pushing.pusher, pushing.pusher_column = terminal, column
            pushing.regret, pushing.cost, pushing.dropped = regret, cost, dropped
            if need < packing.tried_from[station]:
                packing.tried_from[station] = need
                member = _ejectable(packing, packing.first_member[station], pushing, most_regret)
                if member != _NONE:
                    steps[member] = pushing
                    _offer(packing, member, 0, most_regret)
        elif overload > 0 and relief > 1e-9 * packing.demand[head]:
            removed = min(relief, overload)
            if (dropped / removed, cost / removed) < best:
                best, last, last_column = (dropped / removed, cost / removed), terminal, column
        elif overload <= 0 and relief >= overload:
            rounding = 1e-12 * abs(packing.cost[terminal, own])
            if (dropped, cost) < best and (dropped, cost) < (0.0, -rounding):
                best, last, last_column = (dropped, cost), terminal, column
    terminal, column = last, last_column
    while terminal != _NONE:
        _move(packing, terminal, column)
        terminal, column = steps[terminal].pusher, steps[terminal].pusher_column
    return last != _NONE


@inlined
def _ejectable(packing: Packing, member: int, step: Record, most_regret: float) -> int:
    """From this member on, the first whose leaving makes the room that the step needs."""
    while member != _NONE and step.regret + _move_regret(packing, member) <= most_regret:
        if step.least_demand <= packing.demand[member] < step.most_demand:
            return member
        member = packing.next_member[member]
    return _NONE


@kernel
def _offer(packing: Packing, terminal: int, column: int, most_regret: float) -> None:
    """Queue the terminal's first move from this column on."""
    own, step = packing.chosen[terminal], packing.steps[terminal]
    column += column == own
    if column >= packing.cost.shape[1] or packing.cost[terminal, column] == np.inf:
        return
    regret = step.regret + (packing.regret[terminal, column] - packing.regret[terminal, own])
    if regret <= most_regret:
        step.column, queue, priority = column, packing.queue, packing.priority
        place = queue[0] = queue[0] + 1
        while place > 1 and priority[place >> 1] > regret:
            queue[place], priority[place] = queue[place >> 1], priority[place >> 1]
            place >>= 1
        queue[place], priority[place] = terminal, regret


@inlined
def _pop(packing: Packing) -> tuple[float, int]:
    queue, priority = packing.queue, packing.priority
    top, end, place = (priority[1], queue[1]), queue[0], 1
    while 2 * place < end:
        child = 2 * place
        if child + 1 < end and priority[child + 1] < priority[child]:
            child += 1
        if priority[end] <= priority[child]:
            break
        queue[place], priority[place] = queue[child], priority[child]
        place = child
    queue[place], priority[place], queue[0] = queue[end], priority[end], end - 1
    return top


@inlined
def _head(packing: Packing, terminal: int, column: int) -> int:
    """The first terminal of the chain that this move extends, or _NONE if it revisits a station."""
    station = packing.choices[terminal, column]
    while packing.steps[terminal].pusher != _NONE:
        if _station(packing, terminal) == station:
            return _NONE
        terminal = packing.steps[terminal].pusher
    return terminal
