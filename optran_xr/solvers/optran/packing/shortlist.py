"""Each terminal's best few stations under given weights, among those that have room for it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.compiling.jit import entry_point
from optran_xr.solvers.links import DenseTable, Distances
from optran_xr.solvers.snapshot import Snapshot

_CELLS_AT_ONCE = 1 << 16


class Shortlist(NamedTuple):
    """A row for each terminal, best station first. Costs are per unit of demand, with handovers."""

    station: Integers
    value: Floats  # cost − weight; inf where the row has run out of stations
    least: Floats  # the least value at any station that is on, with room or not


def shortlist(
    snapshot: Snapshot, terminals: Integers, weights: Floats, room: Floats, width: int
) -> Shortlist:
    count = len(terminals)
    found = Shortlist(
        np.zeros((count, width), np.int32), np.full((count, width), np.inf), np.empty(count)
    )
    previous = snapshot.could_keep[terminals]
    each = (snapshot.demand[terminals], previous, snapshot.leaving_cost[terminals], *found)
    weights = np.where(snapshot.capacity > 0, weights, -np.inf)
    for rows, costs, stations, starts in _links(snapshot, terminals):
        _keep_best(costs, stations, starts, weights, room, *(array[rows] for array in each))
    return found


def _links(
    snapshot: Snapshot, terminals: Integers
) -> Iterator[tuple[slice, Floats, Integers, Integers]]:
    """The links of a few terminals at a time, as the parts of a CSR array.

    For a dense table the array of stations is empty, since every row has all of them.
    """
    given, stations = snapshot.problem.links, len(snapshot.stations)
    if not isinstance(given, DenseTable | Distances):
        links = given.table()[terminals]
        yield slice(None), links.data, links.indices.astype(np.int32), links.indptr.astype(np.intp)
        return
    length = 1 + _CELLS_AT_ONCE // stations
    sites, options = np.ascontiguousarray(snapshot.stations.T), snapshot.options
    for first in range(0, len(terminals), length):
        rows = slice(first, first + length)
        if isinstance(given, DenseTable):
            costs = given.cost[0, terminals[rows]]
        else:
            costs = _squared_distances(
                snapshot.terminals[terminals[rows]], sites, options.squared_range
            )
            if options.alpha != 2:
                costs **= options.alpha / 2
        yield rows, costs.ravel(), np.empty(0, np.int32), np.arange(0, costs.size + 1, stations)


@entry_point(None)
def _squared_distances(terminals: Floats, sites: Floats, squared_range: float) -> Floats:
    squares = np.empty((len(terminals), sites.shape[1]))
    for terminal in range(len(terminals)):
        x, y = terminals[terminal, 0], terminals[terminal, 1]
        for station in range(sites.shape[1]):
            east, north = x - sites[0, station], y - sites[1, station]
            squared = east * east + north * north
            squares[terminal, station] = squared if squared <= squared_range else np.inf
    return squares


@entry_point(None)
def _keep_best(
    costs: Floats,
    stations: Integers,
    starts: Integers,
    weights: Floats,
    room: Floats,
    demand: Floats,
    previous: Integers,
    leaving: Floats,
    listed: Integers,
    values: Floats,
    least: Floats,
) -> None:
    last = listed.shape[1] - 1
    for row in range(len(demand)):
        worst = lowest = np.inf
        for link in range(starts[row], starts[row + 1]):
            station = stations[link] if len(stations) else link - starts[row]
            value = costs[link] + (station != previous[row]) * leaving[row] - weights[station]
            if value < worst:
                lowest = min(lowest, value)
                if demand[row] <= room[station]:
                    place = last
                    while place and values[row, place - 1] > value:
                        values[row, place] = values[row, place - 1]
                        listed[row, place] = listed[row, place - 1]
                        place -= 1
                    values[row, place], listed[row, place] = value, station
                    worst = values[row, last]
        least[row] = lowest
