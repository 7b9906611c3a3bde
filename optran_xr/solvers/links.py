"""What a link costs. Distance, a table and the radio all answer the same few questions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.options import Options

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from optran_xr.radio.channel import Channel

Index = int | Integers


class Reach(NamedTuple):
    """How an error says which links a terminal has, and how it would get more."""

    limit: str
    remedy: str


_TABLE_REACH = Reach("", "add links")


class Links(ABC):
    """The links between n terminals and k stations in T snapshots, and what each costs.

    They need not know who is absent or which station is off: `Problem` does.
    """

    reach: Reach

    @abstractmethod
    def __getitem__(self, span: slice) -> "Links":
        """The links of some consecutive snapshots."""

    @abstractmethod
    def costs(self, snapshot: Index, terminal: Index, station: Index) -> Floats:
        """The costs of these links, whose indices broadcast together; inf where there is none."""

    @abstractmethod
    def table(self) -> "csr_array":
        """Every link's cost as a sparse (T × n, k) array, whose row is snapshot × n + terminal."""

    def of_terminals(self, terminals: Integers) -> "Links":
        """The links of some terminals, in a lone snapshot."""
        return SparseTable(self.table()[terminals], 1, self.reach)

    def unrestricted(self) -> "Links":
        """With the links that exist but are not offered to an exact solver: see `Rates`."""
        return self


@dataclass(frozen=True, eq=False)
class Distances(Links):
    """A link costs distance^alpha, and exists within `max_range`. The arrays have time first."""

    x: Floats
    y: Floats
    station_x: Floats
    station_y: Floats
    options: Options

    @property
    def reach(self) -> Reach:  # type: ignore[override]
        limit = self.options.max_range
        if limit is None:
            return Reach("", "add a station")
        return Reach(f" within max_range={limit:g}", "raise max_range")

    def __getitem__(self, span: slice) -> "Distances":
        stations = self.station_x[span], self.station_y[span]
        return Distances(self.x[span], self.y[span], *stations, self.options)

    def costs(self, snapshot: Index, terminal: Index, station: Index) -> Floats:
        east = self.x[snapshot, terminal] - self.station_x[snapshot, station]
        north = self.y[snapshot, terminal] - self.station_y[snapshot, station]
        squared = east * east + north * north
        in_range = squared <= self.options.squared_range
        return np.where(in_range, squared ** (self.options.alpha / 2), inf)

    def table(self) -> "csr_array":
        shape = (*self.x.shape, self.station_x.shape[1])
        return _finite_entries(self.costs(*np.indices(shape, sparse=True)))

    def of_terminals(self, terminals: Integers) -> Self:
        return replace(self, x=self.x.take(terminals, 1), y=self.y.take(terminals, 1))


@dataclass(frozen=True, eq=False)
class DenseTable(Links):
    """Costs over (time, terminal, station), with inf for no link. Each snapshot is C-ordered."""

    cost: Floats
    reach: Reach = _TABLE_REACH

    def __getitem__(self, span: slice) -> "DenseTable":
        return DenseTable(self.cost[span])

    def costs(self, snapshot: Index, terminal: Index, station: Index) -> Floats:
        return self.cost[snapshot, terminal, station]

    def table(self) -> "csr_array":
        return _finite_entries(self.cost)

    def of_terminals(self, terminals: Integers) -> "DenseTable":
        return DenseTable(self.cost.take(terminals, 1))


@dataclass(frozen=True, eq=False)
class SparseTable(Links):
    """Costs in the form that `table` returns, with each row in the order of its stations."""

    cost: "csr_array"
    snapshots: int
    reach: Reach = _TABLE_REACH

    @property
    def terminals(self) -> int:
        return self.cost.shape[0] // self.snapshots

    def __getitem__(self, span: slice) -> "SparseTable":
        start, stop, _ = span.indices(self.snapshots)
        rows = slice(start * self.terminals, stop * self.terminals)
        return SparseTable(self.cost[rows], stop - start, self.reach)

    def costs(self, snapshot: Index, terminal: Index, station: Index) -> Floats:
        row, station = np.broadcast_arrays(snapshot * self.terminals + terminal, station)
        starts, stations = self.cost.indptr, self.cost.indices
        if not len(stations):
            return np.full(row.shape, inf)
        # Indexing a scipy array would give 0 for no link, so bisect each row.
        low, end = starts[row].astype(np.intp), starts[row + 1]
        high = end.astype(np.intp)
        while (searching := low < high).any():
            middle = (low + high) >> 1
            beyond = searching & (stations.take(middle, mode="clip") < station)
            low, high = np.where(beyond, middle + 1, low), np.where(beyond, high, middle)
        found = (low < end) & (stations.take(low, mode="clip") == station)
        return np.where(found, self.cost.data.take(low, mode="clip"), inf)

    def table(self) -> "csr_array":
        return self.cost


@dataclass(frozen=True, eq=False)
class Rates(Links):
    """A link costs −ln of its peak rate.

    An exact solver is offered the links that reach `min_sinr`, and each terminal's fastest. A rule
    may use `every` link that exists.
    """

    channel: "Channel"
    every: bool = False

    @property
    def reach(self) -> Reach:  # type: ignore[override]
        least = self.channel.settings.min_sinr
        if least is None or self.every:
            return Reach("", "add a station")
        return Reach(f" at min_sinr={least:g} dB", "lower the radio's min_sinr (None is no limit)")

    @cached_property
    def offered(self) -> SparseTable:
        return SparseTable(self.channel.offered(self.every), len(self.channel), self.reach)

    def __getitem__(self, span: slice) -> "Rates":
        return Rates(self.channel[span], self.every)

    def costs(self, snapshot: Index, terminal: Index, station: Index) -> Floats:
        if not self.every:
            return self.offered.costs(snapshot, terminal, station)
        with np.errstate(divide="ignore"):
            return -np.log(self.channel.at(snapshot, terminal, station)[1])

    def table(self) -> "csr_array":
        return self.offered.cost

    def unrestricted(self) -> "Rates":
        return Rates(self.channel, every=True)


def _finite_entries(cost: Floats) -> "csr_array":
    from scipy.sparse import csr_array

    cost = cost.reshape(-1, cost.shape[-1])
    linked = cost < inf
    starts = np.append(0, np.cumsum(linked.sum(axis=1)))
    return csr_array((cost[linked], np.nonzero(linked)[1], starts), shape=cost.shape)
