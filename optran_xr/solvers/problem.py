"""The problem that every solver is given: terminals, stations and their links over time."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.options import Options
from optran_xr.solvers.checking import Labels
from optran_xr.solvers.links import Index, Links, Rates

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from optran_xr.radio.channel import Channel

# What an assignment holds in place of a station's index.
ABSENT = -1
UNSERVED = -2


@dataclass(frozen=True, eq=False)
class Problem:
    """T snapshots of n terminals and k stations. `prepare` makes one, and checks every value.

    The arrays are C-ordered float64 with time first, and a lone snapshot has the length 1.
    """

    x: Floats  # NaN while a terminal is absent
    y: Floats
    station_x: Floats
    station_y: Floats
    capacity: Floats  # 0 while a station is off; whole numbers if there is no demand
    demand: Floats | None  # None if every terminal counts 1
    total_demand: Floats
    links: Links
    options: Options
    labels: Labels
    slot_costs: Floats | None = (
        None  # (1 or k, m): the cost of each further terminal, then the last
    )
    channel: "Channel | None" = None  # a rule may look at the radio, whatever the links cost
    recorded: Integers | None = None  # the station that a log says served each terminal, or -1

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, span: slice) -> "Problem":
        """Some consecutive snapshots."""
        if span.indices(len(self)) == (0, len(self), 1):
            return self
        time, links, channel = self.labels.time, self.links[span], self.channel
        if channel is not None:
            channel = links.channel if isinstance(links, Rates) else channel[span]
        return replace(
            self,
            x=self.x[span],
            y=self.y[span],
            station_x=self.station_x[span],
            station_y=self.station_y[span],
            capacity=self.capacity[span],
            demand=None if self.demand is None else self.demand[span],
            total_demand=self.total_demand[span],
            links=links,
            labels=self.labels._replace(time=None if time is None else time[span]),
            channel=channel,
            recorded=None if self.recorded is None else self.recorded[span],
        )

    @cached_property
    def present(self) -> Flags:
        """(T, n): the terminals that are there."""
        return ~np.isnan(self.x + self.y)

    def link_costs(self, snapshot: Index, terminal: Index, station: Index) -> Floats:
        """The costs of these links; inf where there is none, or the station is off."""
        costs = self.links.costs(snapshot, terminal, station)
        return np.where(self.capacity[snapshot, station] > 0, costs, np.inf)

    def link_table(self) -> "csr_array":
        """`links.table()` without the terminals that are absent and the stations that are off."""
        from scipy.sparse import csr_array

        table, terminals = self.links.table(), self.x.shape[1]
        if self.present.all() and self.capacity.all():
            return table
        row = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr))
        usable = self.present.ravel()[row] & (self.capacity[row // terminals, table.indices] > 0)
        starts = np.append(0, np.cumsum(usable))[table.indptr]
        return csr_array((table.data[usable], table.indices[usable], starts), shape=table.shape)

    def with_channel(self, channel: "Channel") -> "Problem":
        """With an equal channel in place of its own, whose work is shared with other methods."""
        links = self.links
        if isinstance(links, Rates):
            links = Rates(channel, links.every)
        return replace(self, links=links, channel=channel)

    def without(self, left_out: Flags) -> "Problem":
        """As if the terminals that are marked over (T, n) were absent."""
        if not left_out.any():
            return self
        demand = None if self.demand is None else np.where(left_out, 0.0, self.demand)
        total = (self.present & ~left_out if demand is None else demand).sum(axis=1, dtype=float)
        x = np.where(left_out, np.nan, self.x)
        return replace(self, x=x, demand=demand, total_demand=total)

    def of_terminals(self, terminals: Integers) -> "Problem":
        """A lone snapshot with only these terminals, which are all that are present."""
        if len(terminals) == self.x.shape[1]:
            return self
        names = self.labels.terminal
        names = terminals if names is None else np.asarray(names)[terminals]
        return replace(
            self,
            x=self.x.take(terminals, 1),
            y=self.y.take(terminals, 1),
            demand=None if self.demand is None else self.demand.take(terminals, 1),
            links=self.links.of_terminals(terminals),
            labels=self.labels._replace(terminal=names),
            channel=None,
            recorded=None,
        )
