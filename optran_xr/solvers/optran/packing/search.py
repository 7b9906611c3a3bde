"""Local search over whole terminals, by ejection chains: one terminal moves to a station and, if it
does not fit, pushes out another, until the last fits. A move and a swap are the shortest chains."""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from optran_xr.compiling.jit import entry_point
from optran_xr.solvers.problem import Floats

Positions = NDArray[np.intp]

_NONE = -1
_PATIENCE = 60  # moves looked at after the first chain that works
_SWEEPS = 6
_EFFORT = 10_000


class Packing(NamedTuple):
    choices: Positions  # (terminal, column): a station
    cost: Floats
    regret: Floats  # cost − weight above the terminal's best, which steers the search
    demand: Floats
    chosen: Positions  # the column that each terminal has taken
    room: Floats
    first_member: Positions  # the members of a station are a linked list
    next_member: Positions
    pushed_by: Positions  # in the current search: the move (terminal, column) that ejects each
    cost_so_far: Floats
    dice: Positions


@entry_point(None)
def pack(
    choices: Positions,
    cost: Floats,
    regret: Floats,
    demand: Floats,
    capacity: Floats,
    weights: Floats,
    chosen: Positions,
) -> bool:
    """Change `chosen` until nothing is over capacity, then for the better. False if it fails."""
    terminals = len(demand)
    packing = Packing(
        choices,
        cost,
        regret,
        demand,
        chosen,
        capacity.copy(),
        np.full(len(capacity), _NONE),
        np.full(terminals, _NONE),
        np.empty((terminals, 2), np.intp),
        np.empty(terminals),
        np.ones(1, np.intp),
    )
    for terminal in range(terminals):
        _enter(packing, terminal, 0)
    if not _repair(packing, min(5000, 20 + 2_000_000 // max(choices.size, 1))):
        return False
    best, least = chosen.copy(), np.inf
    # A small problem has time to be shaken out of its local optimum, many times over.
    for attempt in range(1 + _EFFORT // max(choices.size, 100)):
        if attempt and terminals:
            for _ in range(2):
                _kick(packing, _roll(packing, terminals))
        if _repair(packing, 3):
            for _ in range(_SWEEPS):
                if not _improve(packing, weights):
                    break
            total = sum([cost[terminal, chosen[terminal]] for terminal in range(terminals)])
            if total < least:
                best, least = chosen.copy(), total
        for strayed in np.flatnonzero(best != chosen):
            _move(packing, strayed, best[strayed])
    return True


@njit
def _station(packing: Packing, terminal: int) -> Any:
    return packing.choices[terminal, packing.chosen[terminal]]


@njit
def _enter(packing: Packing, terminal: int, column: int) -> None:
    station, packing.chosen[terminal] = packing.choices[terminal, column], column
    packing.room[station] -= packing.demand[terminal]
    packing.next_member[terminal] = packing.first_member[station]
    packing.first_member[station] = terminal


@njit
def _members(packing: Packing, station: int) -> list[int]:
    members, member = [], packing.first_member[station]
    while member != _NONE:
        members.append(member)
        member = packing.next_member[member]
    return members


@njit
def _move(packing: Packing, terminal: int, column: int) -> None:
    station = _station(packing, terminal)
    packing.room[station] += packing.demand[terminal]
    member = packing.first_member[station]
    if member == terminal:
        packing.first_member[station] = packing.next_member[terminal]
    else:
        while packing.next_member[member] != terminal:
            member = packing.next_member[member]
        packing.next_member[member] = packing.next_member[terminal]
    _enter(packing, terminal, column)


@njit
def _roll(packing: Packing, sides: int) -> Any:
    """Lehmer's generator from a fixed seed: the same packing every time."""
    packing.dice[0] = packing.dice[0] * 48271 % 2147483647
    return packing.dice[0] % sides


@njit
def _kick(packing: Packing, terminal: int) -> None:
    columns = np.flatnonzero(packing.cost[terminal] < np.inf)
    _move(packing, terminal, columns[_roll(packing, len(columns))])


@njit
def _repair(packing: Packing, kicks: int) -> bool:
    """Relieve the most overloaded station, again and again. Where no chain does, force a move."""
    while packing.room.min() < 0:
        members = _members(packing, packing.room.argmin())
        if not _best_chain(packing, members, np.inf):
            if kicks == 0 or not members:
                return False
            kicks -= 1
            _kick(packing, members[_roll(packing, len(members))])
    return True


@njit
def _improve(packing: Packing, weights: Floats) -> bool:
    """All that can be gained is regret, and room that has a price. Start chains where most is."""
    waste = np.where(weights < 0, packing.room, 0.0) * -weights
    promise = np.zeros(len(packing.demand))
    for terminal in range(len(promise)):
        own = packing.chosen[terminal]
        for column in range(packing.choices.shape[1]):
            if column != own and packing.cost[terminal, column] < np.inf:
                gain = packing.regret[terminal, own] - packing.regret[terminal, column]
                gain += waste[packing.choices[terminal, column]]
                promise[terminal] = max(promise[terminal], gain)
    most, improved, chains = waste.max(), False, 50 + 2 * len(weights)
    for terminal in np.argsort(-promise)[:chains]:
        if promise[terminal] > 0:
            improved |= _best_chain(packing, [np.intp(terminal)], most)
    for terminal in _members(packing, len(weights) - 1):  # the unserved
        fits = packing.room[packing.choices[terminal]] >= packing.demand[terminal]
        reaches = packing.cost[terminal] < packing.cost[terminal, packing.chosen[terminal]]
        if chains > 0 or (fits & reaches).any():
            chains -= 1
            improved |= _best_chain(packing, [terminal], np.inf)
    return improved


@njit
def _best_chain(packing: Packing, starts: list[int], most_regret: float) -> bool:
    """Carry out the best chain found from these members of one station. If that is overloaded, best
    is cheapest for the overload removed; if not, a chain must save something."""
    source = _station(packing, starts[0])
    overload = -packing.room[source]
    # A station's members of this demand or more have been tried as the one to push out.
    tried_from = np.full(len(packing.room), np.inf)
    moves = [(0.0, 0, 0)][:0]
    for terminal in starts:
        packing.pushed_by[terminal, 0], packing.cost_so_far[terminal] = _NONE, 0.0
        _offer_moves(packing, moves, terminal, 0.0, most_regret)
    best, best_terminal, best_column, patience = np.inf, _NONE, _NONE, _PATIENCE
    while moves and patience:
        patience -= best_terminal != _NONE or overload <= 0
        regret, terminal, column = heapq.heappop(moves)
        station, head = packing.choices[terminal, column], _head(packing, terminal, column)
        if head == _NONE:
            continue
        own_cost = packing.cost[terminal, packing.chosen[terminal]]
        cost = packing.cost_so_far[terminal] + packing.cost[terminal, column] - own_cost
        need = packing.demand[terminal] - packing.room[station]
        relief = packing.demand[head] - (packing.demand[terminal] if station == source else 0.0)
        if station != source and need > 0:
            for member in _members(packing, station):
                if need <= packing.demand[member] < tried_from[station]:
                    packing.pushed_by[member, 0], packing.pushed_by[member, 1] = terminal, column
                    packing.cost_so_far[member] = cost
                    _offer_moves(packing, moves, member, regret, most_regret)
            tried_from[station] = min(tried_from[station], need)
        elif overload > 0 and relief > 1e-9 * packing.demand[head]:
            if cost / min(relief, overload) < best:
                best, best_terminal, best_column = cost / min(relief, overload), terminal, column
        elif overload <= 0 and relief >= overload and cost < min(best, -1e-12 * own_cost):
            best, best_terminal, best_column = cost, terminal, column
    terminal, column = best_terminal, best_column
    while terminal != _NONE:
        _move(packing, terminal, column)
        terminal, column = packing.pushed_by[terminal, 0], packing.pushed_by[terminal, 1]
    return best_terminal != _NONE


@njit
def _offer_moves(
    packing: Packing, moves: list[Any], terminal: int, so_far: float, most_regret: float
) -> None:
    own = packing.chosen[terminal]
    for column in range(packing.choices.shape[1]):
        regret = so_far + packing.regret[terminal, column] - packing.regret[terminal, own]
        if column != own and packing.cost[terminal, column] < np.inf and regret <= most_regret:
            heapq.heappush(moves, (regret, terminal, column))


@njit
def _head(packing: Packing, terminal: int, column: int) -> int:
    """The first terminal of the chain that this move extends; none if it revisits a station."""
    station = packing.choices[terminal, column]
    while packing.pushed_by[terminal, 0] != _NONE:
        if _station(packing, terminal) == station:
            return _NONE
        terminal = packing.pushed_by[terminal, 0]
    return terminal
