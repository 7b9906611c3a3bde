"""What a link costs in one snapshot: by distance, from a table, or from a list of links."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.proof import kernels

# For each link: a place in the terminals that were asked for, a station and the cost.
LinkList = tuple[Integers, Integers, Floats]

_CELLS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Costs(ABC):
    """A station that is not `on` has no links."""

    on: Flags

    @abstractmethod
    def _between(self, terminal: Integers, station: Integers) -> Floats:
        """For index arrays that broadcast together; inf where there is no link."""

    def at(self, terminal: Integers, station: Integers) -> Floats:
        """inf where there is no link, and 0 for the codes that name no station."""
        named = np.maximum(station, 0)
        cost = self._between(terminal, named)
        cost[~self.on[named]] = np.inf
        cost[station < 0] = 0
        return cost

    def links(self, terminals: Integers) -> Iterator[LinkList]:
        """All the links of these terminals, some terminals at a time."""
        stations = np.flatnonzero(self.on)
        length = 1 + _CELLS_AT_ONCE // len(self.on)
        for first in range(0, len(terminals), length):
            cost = self._between(terminals[first : first + length, None], stations)
            place, column = np.nonzero(cost < np.inf)
            yield first + place, stations[column], cost[place, column]

    def lower(
        self, least: Floats, terminals: Integers, own_weight: Floats, weights: Floats
    ) -> None:
        """Lower `least` to each terminal's least cost − (weight − `own_weight`)."""
        for place, station, cost in self.links(terminals):
            np.minimum.at(least, place, cost - (weights[station] - own_weight[place]))


@dataclass(frozen=True)
class DistanceCosts(Costs):
    x: Floats
    y: Floats
    station_x: Floats
    station_y: Floats
    alpha: float
    squared_range: float

    def _between(self, terminal: Integers, station: Integers) -> Floats:
        east = self.x[terminal] - self.station_x[station]
        north = self.y[terminal] - self.station_y[station]
        squared = east * east + north * north
        cost = squared if self.alpha == 2 else squared ** (self.alpha / 2)
        cost[~(squared <= self.squared_range)] = np.inf
        return cost

    def lower(
        self, least: Floats, terminals: Integers, own_weight: Floats, weights: Floats
    ) -> None:
        stations = np.column_stack([self.station_x, self.station_y, weights])[self.on]
        scene = least, own_weight, self.x[terminals], self.y[terminals], stations
        if self.alpha == 2:
            kernels.lower_by_square(*scene, self.squared_range)
        elif len(stations):
            kernels.lower_by_power(*scene, stations[:, 2].max(), self.squared_range, self.alpha)


@dataclass(frozen=True)
class TableCosts(Costs):
    table: Floats

    def _between(self, terminal: Integers, station: Integers) -> Floats:
        return self.table[terminal, station]

    def lower(
        self, least: Floats, terminals: Integers, own_weight: Floats, weights: Floats
    ) -> None:
        weights = np.where(self.on, weights, -np.inf)
        kernels.lower_by_table(least, own_weight, terminals, self.table, weights)


@dataclass(frozen=True)
class ListedCosts(Costs):
    """Terminal i has the links from `starts[i]` to `starts[i + 1]`."""

    starts: Integers
    station: Integers
    cost: Floats

    def _between(self, terminal: Integers, station: Integers) -> Floats:
        cost = np.full(len(terminal), np.inf)
        for place, linked, price in self.links(terminal):
            asked = np.flatnonzero(linked == station[place])
            cost[place[asked]] = price[asked]
        return cost

    def links(self, terminals: Integers) -> Iterator[LinkList]:
        length = 1 + _CELLS_AT_ONCE * len(self.starts) // (1 + len(self.cost))
        for first in range(0, len(terminals), length):
            some = terminals[first : first + length]
            ends = self.starts[some + 1]
            counts = ends - self.starts[some]
            place = np.repeat(np.arange(len(some)), counts)
            link = np.arange(len(place)) + (ends - counts.cumsum())[place]
            yield first + place, self.station[link], self.cost[link]
