"""The stations' part of the bound: the least of load cost(n) − price × n, within capacity."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optran_xr.arrays import Floats, Integers


@dataclass(frozen=True)
class LoadCosts:
    """A station takes every slot that costs less than its price, up to its capacity.

    `capacity` is over (time, station), whole, and at most the number of terminals. `slots` is over
    (1 or station, slot), ascends, and has an entry for every slot within any capacity.
    """

    capacity: Integers
    slots: Floats

    @classmethod
    def of(cls, capacity: Floats, slot_costs: Floats | None, terminals: int) -> "LoadCosts":
        """From a problem's capacities, which may be infinite, and slots, whose last repeats."""
        whole = np.minimum(capacity, terminals).astype(np.int64)
        slots = np.zeros((1, 1)) if slot_costs is None else slot_costs
        return cls(whole, slots.take(np.arange(whole.max(initial=0) + 1), axis=1, mode="clip"))

    def __getitem__(self, span: slice) -> "LoadCosts":
        return LoadCosts(self.capacity[span], self.slots)

    @cached_property
    def totals(self) -> Floats:
        """The cost of each load from 0 on."""
        return np.column_stack([np.zeros(len(self.slots)), self.slots.cumsum(axis=1)])

    def slot_cost(self, station: Integers, load: Integers) -> Floats:
        """What one more terminal costs at a station that has this load."""
        return self.slots[station % len(self.slots), np.minimum(load, self.slots.shape[1] - 1)]

    def cost(self, station: Integers, load: Integers) -> Floats:
        """What these loads cost."""
        return self.totals[station % len(self.slots), load]

    def slots_under(self, station: Integers, price: Floats) -> Integers:
        """How many of a station's slots cost less than the price, whatever its capacity."""
        if len(self.slots) == 1:
            return np.searchsorted(self.slots[0], price)
        count = np.zeros(price.shape, np.int64)
        for bit in reversed(range(self.slots.shape[1].bit_length())):
            trial = np.minimum(count + (1 << bit), self.slots.shape[1])
            count = np.where(self.slots[station, trial - 1] < price, trial, count)
        return count

    def least(self, prices: Floats) -> Floats:
        """The stations' part of the bound in each snapshot."""
        station = np.arange(prices.shape[1])
        load = np.minimum(self.slots_under(station, prices), self.capacity)
        return (self.cost(station, load) - prices * load).sum(axis=1)
