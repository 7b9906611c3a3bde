"""Few terminals, each spread over many stations: the same problem with the roles exchanged.

A shared terminal ties all its stations to each other, and the graph of stations grows dense. So
each station's capacity becomes a demand, to be placed at the terminals or left over.
"""

from dataclasses import replace

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.errors import InfeasibleError
from optran_xr.options import Options
from optran_xr.solvers.chain_arrays import State
from optran_xr.solvers.optran import exact
from optran_xr.solvers.problem import UNSERVED, Problem
from optran_xr.solvers.snapshots import Snapshots, prepare
from optran_xr.solvers.solution import Shares, Solution, measure, parts_of

_FEWEST_STATIONS = 48
_MOST_PAIRS = 30_000_000
_ROUNDING = 1e-10
# Or rounding would pick between equal shares, and so cause handovers.
_CLEARLY_LESS = 1 - 5e-10


def pays(snapshots: Snapshots) -> Flags:
    """For each snapshot, whether its terminals would fill three times their number of stations."""
    if snapshots.capacity.shape[1] < _FEWEST_STATIONS:
        return np.zeros(len(snapshots), bool)
    terminals = np.count_nonzero(~np.isnan(snapshots.x + snapshots.y), axis=1)
    on, total = np.count_nonzero(snapshots.capacity, axis=1), snapshots.total_demand
    held = np.minimum(snapshots.capacity, total[:, None]).sum(axis=1)
    filled = on * np.minimum(total, held) / np.where(held > 0, held, 1)
    return (filled >= np.maximum(3 * terminals, _FEWEST_STATIONS)) & (terminals * on <= _MOST_PAIRS)


def solve(problem: Problem, weights: Floats | None = None) -> Solution:
    """The optimum, from cold, so that equal snapshots get equal answers."""
    demand, (terminals, stations) = problem.amounts, (len(problem.terminals), len(problem.stations))
    # Being unserved costs a handover too, so count costs from there.
    cost = problem.cost(np.arange(terminals), np.arange(stations)[:, None]) - problem.leaving_cost
    supply = np.minimum(problem.capacity, 2 * demand.sum())
    rows, columns = np.zeros((1, stations)), np.zeros(terminals)
    exchanged = prepare(
        rows, rows, columns, columns, demand, supply[None], Options(overflow="drop"), cost=[cost]
    )
    answer = exact.solve_all(exchanged, State()).solution(0)
    shortfall = np.where(answer.load < demand * (1 - _ROUNDING), demand - answer.load, 0.0)
    value = (cost - answer.weights)[:, demand > 0].min(axis=1)
    level = answer.drop_price
    if np.isnan(level):
        level = value.max(where=(value < np.inf) & (supply > 0), initial=-np.inf)
    weights = np.minimum(value - level, 0.0)

    station, terminal, fraction = parts_of(answer.assignment, answer.shares)
    amount, short = supply[station] * fraction, np.flatnonzero(shortfall)
    used = (terminal >= 0) & (amount > 0)
    terminal = np.append(terminal[used], short)
    station = np.append(station[used], np.full(len(short), UNSERVED))
    amount = np.append(amount[used], shortfall[short])
    order = np.lexsort((station.astype(np.uint32), terminal))
    fraction = amount / np.bincount(terminal, amount)[terminal]
    parts = Shares(terminal[order], station[order], fraction[order])

    offers = np.where(supply[:, None] > 0, cost - weights[:, None], np.inf)
    assignment = _main_stations(problem, parts, offers)
    reached = offers.min(axis=0) < np.inf
    if problem.options.overflow == "raise" and (len(short) or not reached.all()):
        raise InfeasibleError("the stations cannot serve every terminal.")
    shared = np.bincount(parts.terminal)[parts.terminal] > 1
    solution = measure(
        problem,
        assignment,
        weights,
        status="optimal",
        iterations=answer.iterations,
        gap=answer.gap,
        shares=Shares(parts.terminal[shared], parts.station[shared], parts.fraction[shared]),
    )
    return replace(solution, drop_price=level) if reached[short].any() else solution


def _main_stations(problem: Problem, parts: Shares, offers: Floats) -> Integers:
    """Each terminal's largest share, or without demand its best offer; on a tie, where it was."""
    count = len(problem.terminals)
    previous = np.full(count, -1) if problem.previous is None else problem.previous
    least = offers.min(axis=0)
    stays = (offers[previous, np.arange(count)] <= least) | (problem.held_to is not None)
    main = np.where(least < np.inf, offers.argmin(axis=0), UNSERVED)
    main = np.where(stays & (previous >= 0), previous, main)
    largest = np.zeros(count)
    np.maximum.at(largest, parts.terminal, parts.fraction)
    among = np.flatnonzero(parts.fraction >= largest[parts.terminal] * _CLEARLY_LESS)
    among = among[np.argsort(parts.station[among] != previous[parts.terminal[among]], stable=True)]
    terminals, first = np.unique(parts.terminal[among], return_index=True)
    main[terminals] = parts.station[among[first]]
    return main.astype(np.int32)
