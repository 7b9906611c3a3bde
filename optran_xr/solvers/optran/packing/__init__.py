"""The solver for `split=False`, which serves every terminal whole at one station.

This is the generalised assignment problem, which is NP-hard. So the answer is not proved optimal,
and comes with a bound on its gap.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.solvers.chain_arrays import State
from optran_xr.solvers.links import Distances
from optran_xr.solvers.optran import exact
from optran_xr.solvers.problem import UNSERVED
from optran_xr.solvers.shortage import at_snapshot, too_large
from optran_xr.solvers.snapshot import Snapshot, measure
from optran_xr.solvers.solution import Solution

_FEWEST_CHOICES = 8
_TABLE_SIZE = 30_000  # up to this many links, every terminal may choose among all stations
_ROUNDING = 1e-12


def solve(snapshot: Snapshot, weights: Floats | None) -> Solution:
    """Solve with splitting allowed, round that optimum, repair the overloads, and improve."""
    capacity = snapshot.capacity * (1 + _ROUNDING)
    large = np.flatnonzero(snapshot.demand > capacity.min(where=capacity > 0, initial=np.inf))
    oversized = large[_best_with_room(snapshot, large, capacity) == UNSERVED]
    if len(oversized) and snapshot.options.overflow == "raise":
        raise too_large(snapshot.problem, 0, oversized)
    demand = snapshot.demand.copy()
    demand[oversized] = 0
    relaxed = _solve_relaxation(snapshot, demand)
    assignment, least = _pack(snapshot, relaxed, oversized, capacity)
    # The search could swap the last packing for an equally good one, at the price of needless
    # handovers. So the last one is kept if it still fits and is no worse.
    before = np.where(snapshot.could_keep < 0, UNSERVED, snapshot.could_keep)
    staying = np.where(demand > 0, before, assignment)
    if (_room(snapshot, staying, capacity) >= 0).all() and _no_worse(snapshot, staying, assignment):
        assignment = staying
    _serve_all_who_fit(snapshot, assignment, capacity)
    return _solution_with_gap(snapshot, relaxed, assignment, least)


def _solve_relaxation(snapshot: Snapshot, demand: Floats) -> Solution:
    """The optimum with splitting allowed. It starts cold, so equal snapshots are packed alike."""
    state = State(assignment=snapshot.could_keep if snapshot.options.handover_cost else None)
    relaxed = replace(
        snapshot.problem,
        demand=demand[None],
        total_demand=demand.sum(keepdims=True),
        options=replace(snapshot.options, split=True, tolerance=0.0),
    )
    return exact.solve_all(relaxed, state).solution(0)


def _pack(
    snapshot: Snapshot, relaxed: Solution, oversized: Integers, capacity: Floats
) -> tuple[Integers, Floats]:
    """A packing, and each terminal's least cost − weight at any station."""
    from optran_xr.solvers.optran.packing.search import pack
    from optran_xr.solvers.optran.packing.shortlist import shortlist

    everyone, stations = np.arange(len(snapshot.terminals)), len(snapshot.stations)
    width = min(stations, max(_FEWEST_CHOICES, _TABLE_SIZE // len(everyone)))
    choices, value, least = shortlist(snapshot, everyone, relaxed.weights, capacity, width)
    assignment = relaxed.assignment.copy()
    assignment[oversized] = UNSERVED
    movable = np.flatnonzero((snapshot.demand > 0) & (value[:, 0] < np.inf))
    choices, value, demand = choices[movable], value[movable], snapshot.demand[movable, None]
    cost = value + relaxed.weights[choices]
    regret = value - least[movable, None]
    if snapshot.options.overflow == "drop":  # station number `stations` stands for being unserved
        leaving = snapshot.leaving_cost[movable]
        dropping = leaving + relaxed.drop_price - least[movable]
        if np.isnan(relaxed.drop_price):  # nobody had to be dropped, so make it a last resort
            dropping[:] = 1e3 * stations * (regret.max(where=regret < np.inf, initial=0) or 1)
        added = (
            (choices, np.full(len(cost), stations, np.int32)),
            (cost, leaving),
            (regret, dropping),
        )
        columns: list[Any] = [np.column_stack(pair) for pair in added]
        order = columns[-1].argsort(axis=1, kind="stable")
        choices, cost, regret = (np.take_along_axis(each, order, 1) for each in columns)
    # A terminal starts where its largest share is, or at its best choice if that is not listed.
    start = np.where(assignment < 0, stations, assignment)[movable, None]
    chosen = ((choices == start) & (cost < np.inf)).argmax(axis=1)
    limits, weights = np.append(capacity, np.inf), np.append(relaxed.weights, 0)
    if not pack(choices, cost * demand, regret * demand, demand[:, 0], limits, weights, chosen):
        raise at_snapshot(
            snapshot.problem,
            0,
            "no packing of whole terminals within the capacities was found, though one may exist. "
            "Raise the capacity or the headroom, or pass split=True or overflow='drop'.",
        )
    packed = np.take_along_axis(choices, chosen[:, None], 1)[:, 0]
    assignment[movable] = np.where(packed == stations, UNSERVED, packed)
    return assignment, least


def _best_with_room(snapshot: Snapshot, terminals: Integers, room: Floats) -> Integers:
    from optran_xr.solvers.optran.packing.shortlist import shortlist

    station, value, _ = shortlist(snapshot, terminals, np.zeros(len(room)), room, 1)
    return np.where(value < np.inf, station, UNSERVED)[:, 0]


def _room(snapshot: Snapshot, assignment: Integers, capacity: Floats) -> Floats:
    return capacity - np.bincount(assignment - UNSERVED, snapshot.demand, len(capacity) + 2)[2:]


def _costs(snapshot: Snapshot, terminals: Integers, assignment: Integers) -> tuple[Floats, Floats]:
    """The link cost and the handover cost of these terminals, per unit of demand."""
    station = assignment[terminals]
    link = np.where(station >= 0, snapshot.link_costs(terminals, station.clip(0)), 0)
    left = snapshot.could_keep[terminals] != station
    return link, snapshot.leaving_cost[terminals] * left


def _no_worse(snapshot: Snapshot, first: Integers, second: Integers) -> bool:
    """Whether `first` serves more demand than `second`, or as much at no higher cost.

    Only the terminals on which they differ are summed, since one far terminal would swamp a total.
    """
    differing = np.flatnonzero(first != second)
    demand = snapshot.demand[differing]
    unserved = [demand @ (each[differing] < 0) for each in (first, second)]
    if abs(unserved[0] - unserved[1]) > _ROUNDING * sum(unserved):
        return bool(unserved[0] < unserved[1])
    cost, other = (demand * np.add(*_costs(snapshot, differing, each)) for each in (first, second))
    changed = np.abs(cost - other) > _ROUNDING * np.abs(cost)
    return bool((cost - other)[changed].sum() <= _ROUNDING * np.abs(cost[changed]).sum())


def _serve_all_who_fit(snapshot: Snapshot, assignment: Integers, capacity: Floats) -> None:
    """Serve each unserved terminal that fits anywhere. The search saw only its best stations."""
    waiting = np.flatnonzero(assignment == UNSERVED)
    while len(waiting):
        room = _room(snapshot, assignment, capacity)
        waiting = waiting[
            (assignment[waiting] == UNSERVED) & (snapshot.demand[waiting] <= room.max())
        ]
        best = _best_with_room(snapshot, waiting, room)
        waiting, best = waiting[best >= 0], best[best >= 0]
        for terminal, station in zip(waiting, best, strict=True):
            if snapshot.demand[terminal] <= room[station]:
                assignment[terminal] = station
                room[station] -= snapshot.demand[terminal]


def _solution_with_gap(
    snapshot: Snapshot, relaxed: Solution, assignment: Integers, least: Floats
) -> Solution:
    """The Solution for a packing, with its gap to the lower bound that the relaxation gives."""
    weights, price = relaxed.weights, relaxed.drop_price
    solution = measure(
        snapshot,
        assignment,
        weights,
        status="feasible",
        iterations=relaxed.iterations,
        drop_price=price,
    )
    link, leaving = _costs(snapshot, np.arange(len(assignment)), assignment)
    value = link + leaving - np.append(weights, [-price, 0])[assignment]
    regret = value - np.fmin(least, snapshot.leaving_cost + price)
    counts = (least < np.inf) & (regret > 0)  # regret is NaN if unserved without a price
    above = snapshot.demand[counts] @ regret[counts]
    above -= weights[weights < 0] @ np.maximum(snapshot.capacity - solution.load, 0)[weights < 0]
    size = snapshot.demand @ (np.abs(link) + leaving)
    # Distances are never negative, so a total of 0 is optimal whatever the weights say.
    no_gap = above == 0 or (size == 0 and isinstance(snapshot.problem.links, Distances))
    return replace(solution, gap=0.0 if no_gap else float(above / size) if size else np.inf)
