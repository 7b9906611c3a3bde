"""Choosing among candidate sites: moves to the site nearest each centre, then swaps."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.planning.blocks import TraceBlock
from optran_xr.planning.descent import anywhere
from optran_xr.planning.service import Places, PlannedNetwork, Service, side_by_side

_WIDEST_SWAP = 32  # a station tries this many of the free sites nearest to it


class Choice(NamedTuple):
    """A site for each new station, and the energy after each change that led to it."""

    sites: Integers
    service: Service
    energies: list[float]


@dataclass(frozen=True)
class SiteSearch:
    """A local search among candidate sites.

    `capacity` has each site's capacity, or is None under a rule. The chosen sites must hold `need`
    together.
    """

    network: PlannedNetwork
    blocks: Iterable[TraceBlock]
    places: Places
    capacity: Floats | None
    need: float

    def near(self, aims: Places) -> Choice:
        """Distinct sites near the aims, exchanged for larger ones until they hold enough."""
        sites = nearest_free(aims, self.places)
        while self.capacity is not None and not self._holds_enough(sites):
            smallest = self.capacity[sites].argmin()
            larger = self.capacity > self.capacity[sites[smallest]]
            larger[sites] = False
            sites[smallest] = np.where(
                larger, np.abs(self.places - aims[smallest]), np.inf
            ).argmin()
        return self.settled(sites)

    def settled(self, sites: Integers) -> Choice:
        """The choice that these sites lead to by moves towards their terminals' centres."""
        service = self._serve(sites, None)
        return self._centred(Choice(sites, service, [service.energy]))

    def swapped(self, best: Choice, most: int) -> Choice:
        """Swap one site for a nearby free one, until no swap gains or `most` have been tried."""
        tried = {frozenset(best.sites.tolist())}
        while (better := self._first_swap(best, tried, most)) is not None:
            best = self._centred(better)
        return best

    def _first_swap(self, best: Choice, tried: set[frozenset[int]], most: int) -> Choice | None:
        free = np.setdiff1d(np.arange(len(self.places)), best.sites)
        nearest: dict[int, Integers] = {}
        for rank, station in product(range(min(_WIDEST_SWAP, len(free))), range(len(best.sites))):
            if len(tried) > most:
                break
            if station not in nearest:
                distance = np.abs(self.places[free] - best.service.places[station])
                nearest[station] = free[np.argsort(distance, kind="stable")[:_WIDEST_SWAP]]
            sites = best.sites.copy()
            sites[station] = nearest[station][rank]
            if (key := frozenset(sites.tolist())) not in tried and self._holds_enough(sites):
                tried.add(key)
                if (better := self._if_better(best, sites)) is not None:
                    return better
        return None

    def _centred(self, best: Choice) -> Choice:
        """Move each station to the free site nearest its terminals' centre, while that gains.

        A station never moves to a site of less capacity.
        """
        while True:
            service, sites = best.service, best.sites.copy()
            aims = anywhere(service.places + service.shift, service)
            for station in np.argsort(-service.stiffness, kind="stable"):
                distance = np.abs(self.places - aims[station])
                distance[np.delete(sites, station)] = np.inf
                if self.capacity is not None:
                    distance[self.capacity < self.capacity[sites[station]]] = np.inf
                sites[station] = distance.argmin()
            if (sites == best.sites).all() or (better := self._if_better(best, sites)) is None:
                return best
            best = better

    def _if_better(self, best: Choice, sites: Integers) -> Choice | None:
        service = self._serve(sites, best.service.weights)
        if service.energy < best.service.energy * (1 - 1e-12):
            return Choice(sites, service, [*best.energies, service.energy])
        return None

    def _serve(self, sites: Integers, weights: Floats | None) -> Service:
        network = self.network
        if self.capacity is not None:
            fixed = network.capacity[..., : network.fixed.shape[-1]]
            network = replace(network, capacity=side_by_side(fixed, self.capacity[sites]))
        return network.serve(self.blocks, self.places[sites], weights)

    def _holds_enough(self, sites: Integers) -> bool:
        return self.capacity is None or self.capacity[sites].sum() >= self.need * (1 - 1e-13)


def nearest_free(aims: Places, places: Places) -> Integers:
    """For each aim in turn, the nearest of the places that is not yet taken."""
    chosen = np.empty(len(aims), np.intp)
    for number, aim in enumerate(aims):
        distance = np.abs(places - aim)
        distance[chosen[:number]] = np.inf
        chosen[number] = distance.argmin()
    return chosen
