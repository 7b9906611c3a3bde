"""What a solver is asked: one checked snapshot."""

from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.options import Options

# One snapshot's costs: an (n, k) array with inf for no link, or a csr_array of the links.
CostTable = Any

ABSENT = -1
UNSERVED = -2


def look_up(table: CostTable, terminal: Integers, station: Integers) -> Floats:
    """A table's costs for index arrays that broadcast together; inf where there is no link."""
    if isinstance(table, np.ndarray):
        return table[terminal, station]
    terminal, station = np.broadcast_arrays(terminal, station)
    if not table.nnz:
        return np.full(terminal.shape, inf)
    # Bisect each terminal's row, which is sorted by station.
    low, end = table.indptr[terminal].astype(np.intp), table.indptr[terminal + 1]
    high = end.astype(np.intp)
    while (searching := low < high).any():
        middle = (low + high) >> 1
        beyond = searching & (table.indices.take(middle, mode="clip") < station)
        low, high = np.where(beyond, middle + 1, low), np.where(beyond, high, middle)
    found = (low < end) & (table.indices.take(low, mode="clip") == station)
    return np.where(found, table.data.take(low, mode="clip"), inf)


def distance_cost(east: Floats, north: Floats, options: Options) -> Floats:
    """distance^alpha; inf out of range."""
    squared = east * east + north * north
    return np.where(squared <= options.squared_range, squared ** (options.alpha / 2), inf)


@dataclass(frozen=True)
class Problem:
    """One snapshot as a solver sees it: every terminal is present and every station has a place.

    A station of capacity 0 is off and serves nobody. Without `demand` every terminal counts 1
    and the capacities are whole. `previous` is a station in range that is on, or -1. With `links`
    the costs are that table's, and the positions mean nothing.
    """

    terminals: Floats
    stations: Floats
    capacity: Floats
    demand: Floats | None = None
    previous: Integers | None = None
    options: Options = field(default_factory=Options)
    links: CostTable | None = None
    slot_costs: Floats | None = None  # (1 or k, m); the last entry repeats

    @cached_property
    def amounts(self) -> Floats:
        """Each terminal's demand, 1 where none was given."""
        return np.ones(len(self.terminals)) if self.demand is None else self.demand

    @property
    def held_to(self) -> Integers | None:
        """The previous stations, if leaving them costs something."""
        return self.previous if self.options.handover_cost else None

    @cached_property
    def leaving_cost(self) -> Floats:
        """What each terminal pays, per unit of demand, anywhere but at its previous station."""
        cost = np.zeros(len(self.terminals))
        if self.previous is not None:
            pays = (self.previous >= 0) & (self.amounts > 0)
            cost[pays] = self.options.handover_cost / self.amounts[pays]
        return cost

    def path_loss(self, terminal: Integers, station: Integers) -> Floats:
        """The cost of each link, for index arrays that broadcast together; inf for no link."""
        if self.links is not None:
            return look_up(self.links, terminal, station)
        east = self.terminals[terminal, 0] - self.stations[station, 0]
        north = self.terminals[terminal, 1] - self.stations[station, 1]
        return distance_cost(east, north, self.options)

    def cost(self, terminal: Integers, station: Integers) -> Floats:
        """The objective per unit of demand: the link's cost plus the cost of leaving."""
        loss = self.path_loss(terminal, station)
        if self.held_to is None:
            return loss
        return loss + self.leaving_cost[terminal] * (self.held_to[terminal] != station)
