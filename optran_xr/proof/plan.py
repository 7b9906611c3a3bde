"""One stored answer, read back as a plan: who is served where, and whether the sums agree."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Positions = NDArray[np.integer]

ABSENT, UNSERVED = -1, -2
ROUNDING = 1e-9


class FlawError(Exception):
    """What is wrong with one snapshot. `{terminal}` and `{station}` stand for their labels."""

    def __init__(self, text: str, terminal: Any = None, station: Any = None) -> None:
        super().__init__(text, terminal, station)


class Rules(NamedTuple):
    """The options under which the result was solved."""

    alpha: float
    max_range: float
    overflow: str
    split: bool
    handover_cost: float
    tolerance: float


class Plan:
    """A part is a terminal's demand at one station, or unserved; most terminals are one part.

    `row` holds the result's variables for one solver and snapshot. Construction checks that the
    plan is a possible one.
    """

    def __init__(self, row: Mapping[str, Any], rules: Rules) -> None:
        self.row, self.rules = row, rules
        self.x, self.y, self.station_x, self.station_y, self.capacity = (
            np.asarray(row[name], np.float64)
            for name in ("terminal_x", "terminal_y", "station_x", "station_y", "capacity")
        )
        self.squared_range = rules.max_range * rules.max_range
        self.on = np.isfinite(self.station_x + self.station_y) & (self.capacity > 0)
        self.present = ~np.isnan(self.x + self.y)
        self.assignment = self._assignment()
        self.demand = self._demand()
        self.terminal, self.station, self.amount = self._parts()
        self.served = self.station >= 0
        self.loss = self.path_loss(self.terminal, self.station)
        if np.isinf(self.loss).any():
            part = np.isinf(self.loss).argmax()
            station = self.station[part]
            fault = "out of its range" if self.on[station] else "off"
            raise FlawError(
                f"{{terminal}} is at {{station}}, which is {fault}", self.terminal[part], station
            )
        by_code = np.bincount(self.station - UNSERVED, self.amount, len(self.on) - UNSERVED)
        self.unserved, self.load = by_code[0], by_code[-UNSERVED:]
        self.energy = float((self.amount * self.loss).sum())
        self.margin = ROUNDING * self.load + 1e-12 * by_code.sum()

    def path_loss(self, terminal: Positions, station: Positions) -> Floats:
        """distance^alpha; inf if the station is off or out of range, and 0 for no station."""
        # The two spare entries at the end catch the codes for absent and unserved.
        east = (
            self.x[terminal] - np.append(np.where(self.on, self.station_x, np.nan), [0, 0])[station]
        )
        north = self.y[terminal] - np.append(self.station_y, [0, 0])[station]
        squared = east * east + north * north
        loss = squared if self.rules.alpha == 2 else squared ** (self.rules.alpha / 2)
        loss[~(squared <= self.squared_range)] = np.inf
        loss[station < 0] = 0
        return loss

    def check_load(self, allowed: Floats, limit: str) -> None:
        over = self.load > allowed + self.margin
        if over.any():
            station = over.argmax()
            raise FlawError(
                f"{{station}} carries {self.load[station]:.12g}, over its {limit} of "
                f"{allowed[station]:.12g}",
                station=station,
            )

    def check_sums(self, before: Positions | None) -> None:
        """Every stored measure is what the plan gives. `before` is None where it is unknown."""
        row = self.row
        wrong = ~(np.abs(row["load"] - self.load) <= self.margin)
        if wrong.any():
            station = wrong.argmax()
            raise FlawError(
                f"the load of {{station}} is stored as {row['load'][station]:.12g}, but its "
                f"terminals sum to {self.load[station]:.12g}",
                station=station,
            )
        of_demand = 2 * ROUNDING * self.amount.sum()
        sums = {
            "energy": (self.energy, ROUNDING * self.energy),
            "unserved": (self.unserved, of_demand),
            "overload": (np.fmax(self.load - self.capacity, 0).sum(), of_demand),
        }
        if before is not None:
            now = self.assignment
            sums["handovers"] = (np.count_nonzero((before != now) & (before >= 0) & (now >= 0)), 0)
        for name, (true, margin) in sums.items():
            if not abs(row[name] - true) <= margin:
                raise FlawError(
                    f"{name} is stored as {row[name]:.12g}, but the assignment gives {true:.12g}"
                )
        if self.unserved > 0 and self.rules.overflow != "drop":
            raise FlawError(f"{self.unserved:.12g} of the demand is unserved, though not dropped")

    def _assignment(self) -> Positions:
        stored = self.row["assignment"]
        known = (stored >= UNSERVED) & (stored < len(self.on))
        if stored.dtype.kind == "f":
            known &= stored == np.floor(stored)
        if not known.all():
            terminal = known.argmin()
            raise FlawError(
                f"{{terminal}} is assigned to {stored[terminal]}, which is no station: the result "
                "is damaged, or was never written",
                terminal,
            )
        mismatched = self.present == (stored == ABSENT)
        if mismatched.any():
            terminal = mismatched.argmax()
            fault = "a position but no assignment" if self.present[terminal] else "no position"
            raise FlawError(f"{{terminal}} has {fault}, which its assignment contradicts", terminal)
        return stored.astype(np.intp)

    def _demand(self) -> Floats:
        if "demand" not in self.row:
            return self.present.astype(np.float64)
        demand = np.where(self.present, self.row["demand"], 0).astype(np.float64)
        usable = np.isfinite(demand) & (demand >= 0)
        if not usable.all():
            raise FlawError(f"{{terminal}} has the demand {demand[~usable][0]}", usable.argmin())
        return demand

    def _parts(self) -> tuple[Positions, Positions, Floats]:
        used = self.row.get("share_terminal", np.empty(0)) != ABSENT
        if not used.any():
            terminal = np.flatnonzero(self.present)
            return terminal, self.assignment[terminal], self.demand[terminal]
        shared, station, fraction = (
            self.row[f"share_{name}"][used] for name in ("terminal", "station", "fraction")
        )
        self._check_shares(shared, station, fraction)
        whole = self.present.copy()
        whole[shared] = False
        return (
            np.concatenate([np.flatnonzero(whole), shared]),
            np.concatenate([self.assignment[whole], station]),
            np.concatenate([self.demand[whole], self.demand[shared] * fraction]),
        )

    def _check_shares(self, shared: Positions, station: Positions, fraction: Floats) -> None:
        if not self.rules.split:
            raise FlawError("a terminal is shared, although split=False")
        named = (shared >= 0) & (shared < len(self.x))
        named &= (station == UNSERVED) | (station >= 0) & (station < len(self.on))
        if not (named.all() and self.present[shared].all() and (fraction > 0).all()):
            raise FlawError("a share has no terminal, no station or no size")
        terminals, group = np.unique(shared, return_inverse=True)
        incomplete = np.abs(np.bincount(group, fraction) - 1) > ROUNDING
        if incomplete.any():
            raise FlawError("the shares of {terminal} do not sum to 1", terminals[incomplete][0])
        at_assigned = np.bincount(group, fraction * (station == self.assignment[shared]))
        larger = fraction > at_assigned[group] + ROUNDING
        if larger.any():
            raise FlawError("{terminal} is not assigned to its largest share", shared[larger][0])
