"""Few terminals, each spread over many stations: the same problem with the roles exchanged.

A shared terminal ties all its stations to each other, and the graph of stations grows dense. So
each station's capacity becomes a demand, to be placed at the terminals or left over.
"""

from dataclasses import replace

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.methods import Method
from optran_xr.options import Options
from optran_xr.solvers.chain_arrays import State
from optran_xr.solvers.optran import exact
from optran_xr.solvers.preparing import prepare
from optran_xr.solvers.problem import UNSERVED, Problem
from optran_xr.solvers.shortage import at_snapshot
from optran_xr.solvers.snapshot import Snapshot, measure
from optran_xr.solvers.solution import Shares, Solution, parts_of

_FEWEST_STATIONS = 48
_MOST_PAIRS = 30_000_000
_ROUNDING = 1e-10
# Without this margin, rounding would pick between equal shares, and so cause handovers.
_CLEARLY_LESS = 1 - 5e-10


def pays(problem: Problem) -> Flags:
    """For each snapshot, whether its terminals would fill three times their number of stations."""
    if problem.capacity.shape[1] < _FEWEST_STATIONS:
        return np.zeros(len(problem), bool)
    terminals = np.count_nonzero(problem.present, axis=1)
    on, total = np.count_nonzero(problem.capacity, axis=1), problem.total_demand
    held = np.minimum(problem.capacity, total[:, None]).sum(axis=1)
    filled = on * np.minimum(total, held) / np.where(held > 0, held, 1)
    return (filled >= np.maximum(3 * terminals, _FEWEST_STATIONS)) & (terminals * on <= _MOST_PAIRS)


def solve(snapshot: Snapshot, weights: Floats | None = None) -> Solution:
    """The optimum, from cold, so that equal snapshots get equal answers."""
    demand, (terminals, stations) = (
        snapshot.demand,
        (len(snapshot.terminals), len(snapshot.stations)),
    )
    # Being unserved costs a handover too, so count costs from there.
    cost = (
        snapshot.unit_costs(np.arange(terminals), np.arange(stations)[:, None])
        - snapshot.leaving_cost
    )
    supply = np.minimum(snapshot.capacity, 2 * demand.sum())
    rows, columns = np.zeros((1, stations)), np.zeros(terminals)
    method = Method(options=Options(overflow="drop"), cost="table")
    exchanged = prepare(
        rows, rows, columns, columns, demand, supply[None], method, links={"cost": cost}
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
    assignment = _main_stations(snapshot, parts, offers)
    reached = offers.min(axis=0) < np.inf
    if snapshot.options.overflow == "raise" and (len(short) or not reached.all()):
        raise at_snapshot(snapshot.problem, 0, "the stations cannot serve every terminal.")
    shared = np.bincount(parts.terminal)[parts.terminal] > 1
    solution = measure(
        snapshot,
        assignment,
        weights,
        status="optimal",
        iterations=answer.iterations,
        gap=answer.gap,
        shares=Shares(parts.terminal[shared], parts.station[shared], parts.fraction[shared]),
    )
    return replace(solution, drop_price=level) if reached[short].any() else solution


def _main_stations(snapshot: Snapshot, parts: Shares, offers: Floats) -> Integers:
    """Each terminal's largest share, or without demand its best offer; on a tie, where it was."""
    count = len(snapshot.terminals)
    previous = snapshot.could_keep
    least = offers.min(axis=0)
    stays = (offers[previous, np.arange(count)] <= least) | (snapshot.options.handover_cost > 0)
    main = np.where(least < np.inf, offers.argmin(axis=0), UNSERVED)
    main = np.where(stays & (previous >= 0), previous, main)
    largest = np.zeros(count)
    np.maximum.at(largest, parts.terminal, parts.fraction)
    among = np.flatnonzero(parts.fraction >= largest[parts.terminal] * _CLEARLY_LESS)
    among = among[np.argsort(parts.station[among] != previous[parts.terminal[among]], stable=True)]
    terminals, first = np.unique(parts.terminal[among], return_index=True)
    main[terminals] = parts.station[among[first]]
    return main.astype(np.int32)
