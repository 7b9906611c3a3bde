"""The transport problem that `lp` and `hungarian` solve, and the Solution for a plan of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import psutil

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.solvers.links import SparseTable
from optran_xr.solvers.problem import UNSERVED
from optran_xr.solvers.shortage import out_of_reach
from optran_xr.solvers.snapshot import Snapshot, measure
from optran_xr.solvers.solution import Shares, Solution


class Program(NamedTuple):
    """A transport problem as a list of links, sorted by row, and of slots, sorted by cost.

    A row is a terminal that has demand and reaches some station. A column is a station. Under
    overflow="drop" a last column stands for being unserved, and its capacity is the least demand
    that must be dropped. A slot is one unit of a column's capacity, with its load cost. Consecutive
    slots of equal cost form one entry, and `slot_width` counts them.
    """

    terminals: Integers
    demand: Floats
    row: Integers
    column: Integers
    cost: Floats
    capacity: Floats
    slot_column: Integers
    slot_width: Floats
    slot_cost: Floats

    def least_in_row(self, values: Floats) -> Floats:
        """For each link, the least of `values` over the links of its row."""
        starts = np.searchsorted(self.row, np.arange(len(self.demand)))
        return np.minimum.reduceat(values, starts)[self.row]


def require_memory(solver: str, snapshot: Snapshot, needed: float) -> None:
    """Refuse a problem that would exhaust the machine or its container, before it is built."""
    from distributed import system

    room = system.MEMORY_LIMIT - psutil.Process().memory_info().rss
    available = max(min(psutil.virtual_memory().available, room), 0)
    needed += 48 * len(snapshot.stations) ** 2
    if needed > available / 2:
        raise InputError(
            f"The solver {solver!r} needs about {needed / 1e9:,.1f} GB for "
            f"{len(snapshot.terminals):,} terminals and {len(snapshot.stations):,} stations, over "
            f"half of the {available / 1e9:,.1f} GB available. Use 'optran', which finds the same "
            "optimum in little memory, or fewer terminals."
        )


def most_links(snapshot: Snapshot) -> int:
    """An upper bound on the number of links, for the estimate of memory."""
    links = snapshot.problem.links
    return (
        links.cost.nnz
        if isinstance(links, SparseTable)
        else snapshot.ids.size * len(snapshot.stations)
    )


def build_program(snapshot: Snapshot, most_served: Callable[[Program], float]) -> Program:
    """The Program of a snapshot.

    `most_served` finds the most demand that can be served. It is called only when demand may be
    dropped and some links are missing.
    """
    terminal, column, cost = _links(snapshot)
    reaches = np.bincount(terminal, minlength=len(snapshot.terminals)) > 0
    if snapshot.options.overflow == "raise" and not reaches.all():
        raise out_of_reach(snapshot.problem, 0, np.flatnonzero(~reaches))
    counts = reaches & (snapshot.demand > 0)
    rows, kept = np.flatnonzero(counts), counts[terminal]
    demand, row = snapshot.demand[rows], (np.cumsum(counts) - 1)[terminal[kept]]
    column, cost, stations = column[kept], cost[kept], len(snapshot.stations)
    # Cap the capacity at one more than can reach the station, so that it is finite and a station
    # without a limit never counts as full.
    capacity = np.minimum(snapshot.capacity, np.bincount(column, demand[row], stations) + 1)
    program = Program(rows, demand, row, column, cost, capacity, *_slots(snapshot, capacity))
    if snapshot.options.overflow == "raise" or not len(rows):
        return program
    complete = len(cost) == len(rows) * np.count_nonzero(capacity)
    unserved = demand.sum() - (capacity.sum() if complete else most_served(program))
    if unserved <= 1e-12 * demand.sum():
        return program
    ends = np.cumsum(np.bincount(row))
    return program._replace(
        row=np.insert(row, ends, np.arange(len(rows))),
        column=np.insert(column, ends, stations),
        cost=np.insert(cost, ends, snapshot.leaving_cost[rows]),
        capacity=np.append(capacity, unserved),
        slot_column=np.append(program.slot_column, stations),
        slot_width=np.append(program.slot_width, unserved),
        slot_cost=np.append(program.slot_cost, 0.0),
    )


def _links(snapshot: Snapshot) -> tuple[Integers, Integers, Floats]:
    """The terminal, station and cost of every link to a station that is on."""
    terminal, station = snapshot.problem.link_table().tocoo().coords
    terminal, station = terminal.astype(np.intp), station.astype(np.intp)
    return terminal, station, snapshot.unit_costs(terminal, station)


def _slots(snapshot: Snapshot, capacity: Floats) -> tuple[Integers, Floats, Floats]:
    """The column, width and cost of each run of slots. A station that is off has one of width 0."""
    costs = np.zeros((1, 1)) if snapshot.slot_costs is None else snapshot.slot_costs
    count = np.clip(np.ceil(capacity), 1, costs.shape[1]).astype(np.intp)
    column, place = np.repeat(np.arange(len(count)), count), places_within(count)
    width = np.where(place == count[column] - 1, capacity[column] - place, 1.0)
    return column, width, costs[column % len(costs), place]


def places_within(lengths: Integers) -> Integers:
    """Each element's index within its run: 0, 1, 2, 0, 1 for runs of length 3 and 2."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def solution_of(
    snapshot: Snapshot, program: Program, plan: Floats, weights: Floats, gap: float, iterations: int
) -> Solution:
    """The Solution for a plan, which gives the share of its terminal that each link carries."""
    stations = len(snapshot.stations)
    label = np.append(np.arange(stations), UNSERVED).astype(np.int32)
    used = np.flatnonzero(plan)
    row, column, fraction = program.row[used], program.column[used], plan[used]
    largest = np.lexsort((-fraction, row))[np.searchsorted(row, np.arange(len(program.demand)))]
    assignment = np.full(len(snapshot.terminals), UNSERVED)
    assignment[program.terminals] = label[column[largest]]
    idle = np.flatnonzero(snapshot.demand == 0)
    assignment[idle] = _assign_without_demand(snapshot, idle, weights[:stations])
    shared = np.bincount(row)[row] > 1
    return measure(
        snapshot,
        assignment,
        weights[:stations],
        status="optimal",
        iterations=iterations,
        gap=gap,
        shares=Shares(
            program.terminals[row[shared]].astype(np.int32), label[column[shared]], fraction[shared]
        ),
        drop_price=0.0 - weights[-1] if len(weights) > stations else np.nan,
    )


def _assign_without_demand(snapshot: Snapshot, idle: Integers, weights: Floats) -> Integers:
    """Send terminals of demand 0 to their best station, or keep them if a handover costs."""
    value = snapshot.unit_costs(idle[:, None], np.arange(len(weights))) - weights
    value[:, snapshot.capacity == 0] = np.inf
    best = np.where(np.isfinite(value).any(axis=1), value.argmin(axis=1), UNSERVED)
    stays = (snapshot.could_keep[idle] >= 0) & (snapshot.options.handover_cost > 0)
    return np.where(stays, snapshot.could_keep[idle], best)
