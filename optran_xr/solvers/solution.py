"""What a solver answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optran_xr.arrays import Floats, Integers


class Shares(NamedTuple):
    """Every part of the terminals that are shared between stations, one entry per part.

    `station` is -2 for a part that is unserved. A terminal's fractions sum to 1.
    """

    terminal: Integers
    station: Integers
    fraction: Floats


NO_SHARES = Shares(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The answer for one snapshot of n terminals and k stations.

    Attributes
    ----------
    assignment : (n,) int32
        Each terminal's station, or that of its largest share; -1 is absent, -2 is unserved.
    weights : (k,) float
        A terminal goes to a station that minimises cost − weight.
    load, capacity : (k,) float
        The demand that each station serves, and the most that it may.
    energy : float
        The sum of demand × cost over what is served. Without a table, cost is distance^alpha.
    objective : float
        The energy plus the load costs and the handover costs: what is minimised.
    gap : float
        Primal minus dual objective, relative to the primal; NaN where there is no bound.
    iterations : int
        The solver's own steps: for `optran`, augmenting paths.
    status : str
        "optimal", "feasible", "kept", "converged", "not_converged", "unconstrained" or
        "heuristic".
    unserved : float
        The demand that no station serves.
    drop_price : float
        The weighted cost above which demand is left unserved; NaN when none is.
    shares : Shares
        The parts of the terminals that are shared.
    counters, history : mapping
        What a solver counts beside iterations, and what it records in each.
    """

    assignment: Integers
    weights: Floats
    load: Floats
    capacity: Floats
    energy: float
    objective: float = nan
    gap: float
    iterations: int
    status: str
    unserved: float = 0.0
    drop_price: float = nan
    shares: Shares = NO_SHARES
    counters: Mapping[str, int] = field(default_factory=dict)
    history: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    @property
    def overload(self) -> float:
        """The demand served above capacity, summed over the stations."""
        return float(total_overload(self.load, self.capacity))


def total_overload(load: Floats, capacity: Floats) -> Floats:
    """Load above capacity, summed over the last axis. Rounding in a sum of demands is none."""
    return np.where(load > capacity * (1 + 1e-10), load - capacity, 0.0).sum(axis=-1)


def parts_of(assignment: Integers, shares: Shares) -> Shares:
    """A whole plan in the form of shares: an unshared terminal is one part of fraction 1."""
    whole = np.ones(len(assignment), bool)
    whole[shares.terminal] = False
    return Shares(
        np.concatenate([np.flatnonzero(whole).astype(np.int32), shares.terminal]),
        np.concatenate([assignment[whole], shares.station]),
        np.concatenate([np.ones(whole.sum()), shares.fraction]),
    )
