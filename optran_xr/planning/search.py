"""The search for a placement.

Several first guesses are improved on a sample of the trace, and the best of them on all of it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from optran_xr.arrays import Floats
from optran_xr.planning.blocks import TraceBlock
from optran_xr.planning.descent import Descent, descend
from optran_xr.planning.following import within_reach
from optran_xr.planning.service import Places, PlannedNetwork, side_by_side
from optran_xr.planning.sites import Choice, SiteSearch
from optran_xr.planning.starts import as_points, equal_shares, k_means_plus_plus

# A descent stops when a round gains less than this share of the energy. The rough limit is for
# comparing first guesses. The fine one, times the number of stations, is for the final descent.
_ROUGH, _FINE = 1e-4, 1e-6
_POINTS_FOR_A_START = 20_000
# The budget for trying swaps of sites, in terminals solved. Each first guess gets this much, and
# the best of them then gets as much as all had together.
_WORK_FOR_SWAPS = 10_000_000
_WORK_OF_A_SOLVE = 5000


@dataclass(frozen=True)
class PlacementSearch:
    """The search for k new stations. `whole` is None if the sample is the whole trace."""

    network: PlannedNetwork
    sample: TraceBlock
    whole: Iterable[TraceBlock] | None
    k: int
    seed: int
    starts: int

    def anywhere(self) -> Descent:
        """The best fixed places."""
        rough = (self._descend([self.sample], start, _ROUGH) for start in self._first_places())
        best = min(rough, key=lambda descent: descent.service.energy)
        fine = min(_ROUGH, _FINE * self.k)
        if self.whole is not None:
            return self._descend(self.whole, best.service.places, fine)
        serve = partial(self.network.serve, [self.sample])
        last = descend(serve, best.service, self.network.options.alpha, fine, accelerated=False)
        return last._replace(energies=best.energies + last.energies[1:])

    def following(self, reach: Floats) -> Descent:
        """Paths with steps no longer than `reach`. They set out from the best fixed places."""
        fixed = self.anywhere()
        places = np.tile(fixed.service.places, (len(reach) + 1, 1))
        blocks = [self.sample] if self.whole is None else self.whole
        constrain = partial(within_reach, reach)
        moving = self._descend(blocks, places, _ROUGH, constrain=constrain)
        return moving._replace(energies=fixed.energies[:-1] + moving.energies)

    def among(self, sites: Places, capacity: Floats | None, need: float) -> Choice:
        """The best k of the candidate sites.

        If the sites have capacities, the chosen ones must hold `need` together. Under a rule such
        as "peak", `capacity` is None.
        """
        free = self
        if capacity is not None:  # first place freely, with the largest sites' mean capacity
            fixed = self.network.capacity[..., : self.network.fixed.shape[-1]]
            largest = np.sort(capacity)[-self.k :]
            need = min(need, largest.sum())  # where demand may be dropped, as much as can be
            usual = np.full(self.k, np.ceil(largest.mean()))
            free = replace(self, network=replace(self.network, capacity=side_by_side(fixed, usual)))
        search = SiteSearch(self.network, [self.sample], sites, capacity, need)
        work = self.sample.x.size + 100 * self.k * len(self.sample.at) + _WORK_OF_A_SOLVE
        choices = []
        for start in free._first_places():
            aims = free._descend([self.sample], start, _ROUGH).service.places
            choices.append(search.swapped(search.near(aims), _WORK_FOR_SWAPS // work))
        best = min(choices, key=lambda choice: choice.service.energy)
        best = search.swapped(best, self.starts * _WORK_FOR_SWAPS // work)
        return (
            best if self.whole is None else replace(search, blocks=self.whole).settled(best.sites)
        )

    def _descend(
        self, blocks: Iterable[TraceBlock], places: Places, tolerance: float, **more: Any
    ) -> Descent:
        serve = partial(self.network.serve, blocks)
        return descend(serve, serve(places, None), self.network.options.alpha, tolerance, **more)

    def _first_places(self) -> Iterator[Places]:
        """First guesses, from equal shares and k-means++ in turn: each wins on some traces."""
        sample, fixed = self.sample, self.network.fixed
        odds = sample.present if sample.demand is None else sample.present * sample.demand
        counted = odds > 0 if (odds > 0).any() else sample.present
        crowd = sample.x[counted] + 1j * sample.y[counted]
        odds = np.where(odds[counted] > 0, odds[counted], 1.0)
        taken = np.unique(fixed[sample.at[:8]] if fixed.ndim == 2 else fixed)
        taken = taken[~np.isnan(taken)]
        unlimited = np.isinf(
            self.network.snapshots(sample.rows([0]), np.zeros(self.k, complex)).capacity
        )
        for start in range(self.starts):
            random = np.random.default_rng([self.seed, start])
            if (odds == odds[0]).all():
                places = random.permutation(crowd)[: max(_POINTS_FOR_A_START, 4 * self.k)]
            else:
                places = random.choice(crowd, _POINTS_FOR_A_START, p=odds / odds.sum())
            if start % 2 == unlimited.any():
                yield equal_shares(places, np.ones(self.k), random)
            else:
                yield k_means_plus_plus(as_points(places), self.k, random, taken)
