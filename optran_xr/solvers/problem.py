"""What a solver is asked: the options, and one checked snapshot."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, isfinite, isnan
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from optran_xr.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]

ABSENT = -1
UNSERVED = -2


@dataclass(frozen=True)
class Options:
    """The scalar options of `solve` and `assign`, checked on construction."""

    split: bool = True
    alpha: float = 2.0
    max_range: float | None = None
    overflow: str = "raise"
    handover_cost: float = 0.0
    tolerance: float = 0.0
    headroom: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.split, bool | np.bool_):
            raise InputError(f"split must be True or False, not {self.split!r}.")
        if not isinstance(self.overflow, str) or self.overflow not in ("raise", "drop"):
            raise InputError(f"overflow must be 'raise' or 'drop', not {self.overflow!r}.")
        if not 1 <= self._number("alpha") <= 6:
            raise InputError(f"alpha must be from 1 to 6, not {self.alpha!r}.")
        if self.max_range is not None and self._number("max_range") <= 0:
            raise InputError(f"max_range must be above 0, or None, not {self.max_range!r}.")
        for name in ("handover_cost", "tolerance", "headroom"):
            value = self._number(name)
            if value < 0 or not isfinite(value):
                raise InputError(f"{name} must be finite and at least 0, not {value!r}.")
        if self.max_range == inf:
            object.__setattr__(self, "max_range", None)

    def _number(self, name: str) -> float:
        value = getattr(self, name)
        if isinstance(value, bool) or not isinstance(value, Real) or isnan(value):
            raise InputError(f"{name} must be a number, not {value!r}.")
        object.__setattr__(self, name, float(value))
        return float(value)

    @property
    def squared_range(self) -> float:
        """A station is in range when dx² + dy² is at most this."""
        return inf if self.max_range is None else self.max_range * self.max_range

    def asked(self, has_demand: bool) -> set[str]:
        """The names of the options that a solver must honour, defaults aside."""
        in_use = {
            "demand": has_demand,
            "split": has_demand and not self.split,
            "alpha": self.alpha != 2,
            "max_range": self.max_range is not None,
            "overflow": self.overflow != "raise",
            "handover_cost": self.handover_cost > 0,
            "tolerance": self.tolerance > 0,
        }
        return {name for name, used in in_use.items() if used}


@dataclass(frozen=True)
class Problem:
    """One snapshot as a solver sees it: every terminal is present and every station has a place.

    A station of capacity 0 is off and serves nobody. Without `demand` every terminal counts 1
    and the capacities are whole. `previous` is a station in range that is on, or -1.
    """

    terminals: Floats
    stations: Floats
    capacity: Floats
    demand: Floats | None = None
    previous: Indices | None = None
    options: Options = Options()

    @cached_property
    def amounts(self) -> Floats:
        """Each terminal's demand, 1 where none was given."""
        return np.ones(len(self.terminals)) if self.demand is None else self.demand

    @cached_property
    def leaving_cost(self) -> Floats:
        """What each terminal pays, per unit of demand, anywhere but at its previous station."""
        cost = np.zeros(len(self.terminals))
        if self.previous is not None:
            pays = (self.previous >= 0) & (self.amounts > 0)
            cost[pays] = self.options.handover_cost / self.amounts[pays]
        return cost

    def path_loss(self, terminal: NDArray[np.integer], station: NDArray[np.integer]) -> Floats:
        """distance^alpha for index arrays that broadcast together; inf out of range."""
        east = self.terminals[terminal, 0] - self.stations[station, 0]
        north = self.terminals[terminal, 1] - self.stations[station, 1]
        squared = east * east + north * north
        loss = squared ** (self.options.alpha / 2)
        return np.where(squared <= self.options.squared_range, loss, inf)

    def cost(self, terminal: NDArray[np.integer], station: NDArray[np.integer]) -> Floats:
        """The objective per unit of demand: path loss plus the cost of leaving."""
        loss = self.path_loss(terminal, station)
        if self.previous is None or self.options.handover_cost == 0:
            return loss
        return loss + self.leaving_cost[terminal] * (self.previous[terminal] != station)
