"""One stored answer, read back as a plan: who is served where, and whether the sums agree."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.methods import Method
from optran_xr.proof.costs import Costs, DistanceCosts, TableCosts

if TYPE_CHECKING:
    from optran_xr.proof.radio_links import RadioLinks

Index = int | np.integer

ABSENT, UNSERVED = -1, -2
ROUNDING = 1e-9


class FlawError(Exception):
    """What is wrong with one snapshot. `{terminal}` and `{station}` stand for their labels."""

    def __init__(
        self, text: str, terminal: Index | None = None, station: Index | None = None
    ) -> None:
        super().__init__(text, terminal, station)


class Plan:
    """A part is a terminal's demand at one station, or unserved; most terminals are one part.

    `row` holds the result's variables for one method and snapshot, and `previous` the stations
    whose leaving has a price. Construction checks that the plan is a possible one. Under a
    `radio` of several snapshots, `row` holds them side by side, and a sum for each.
    """

    def __init__(
        self,
        row: Mapping[str, Any],
        method: Method,
        previous: Integers | None,
        radio: "RadioLinks | None" = None,
    ) -> None:
        self.row, self.method, self.options, self.radio = row, method, method.options, radio
        self.snapshots = 1 if radio is None else len(radio.channel)
        self.x, self.y, self.station_x, self.station_y, self.capacity = (
            np.asarray(row[name], np.float64)
            for name in ("terminal_x", "terminal_y", "station_x", "station_y", "capacity")
        )
        self._slots = method.load_cost
        if isinstance(self._slots, np.ndarray):
            self._end_slots_at_infinity()
        self.on = np.isfinite(self.station_x + self.station_y) & (self.capacity > 0)
        self.present = ~np.isnan(self.x + self.y)
        if radio is not None:  # measured levels need no positions
            self.on = radio.channel.on.ravel() & (self.capacity > 0)
            self.present = radio.channel.present.ravel()
        if method.cost == "table":
            self.present &= self._has_costs()
        self.costs = self._costs()
        self.assignment = self._assignment()
        self.demand = self._demand()
        self.terminal, self.station, self.amount = self._parts()
        self.served = self.station >= 0
        self.cost = self._cost_of_parts()
        self.was, self.staying, self.leaving = self._price_of_leaving(previous)
        by_code = np.bincount(self.station - UNSERVED, self.amount, len(self.on) - UNSERVED)
        self.load: Floats = by_code[-UNSERVED:].astype(float)
        # The rounding of all demand may end up at any station, but must not swamp a small one.
        self._stray = 1e-12 * by_code.sum() / self.snapshots
        self.margin = ROUNDING * self.load + np.fmin(self._stray, 1e-6 * self.capacity)

    @cached_property
    def has_room(self) -> Flags:
        return self.on & (self.capacity > self.load + self.margin)

    @cached_property
    def handover_costs(self) -> Floats:
        return self.total(self.amount * self.leaving * (self.station != self.was))

    @cached_property
    def size(self) -> Floats:
        """What a gap is relative to: the cost of links and handovers, none cancelling another."""
        return self.total(self.amount * np.abs(self.cost)) + self.handover_costs

    def total(self, of_parts: Floats) -> Floats:
        """The sum in each snapshot."""
        if self.snapshots == 1:
            return of_parts.sum(keepdims=True)
        snapshot = self.terminal // (len(self.x) // self.snapshots or 1)
        return np.bincount(snapshot, of_parts, self.snapshots).astype(float)

    def slot_cost(self, slot: Floats) -> Floats:
        """What each station's terminal number `slot` adds to the cost of its load."""
        load_cost = self._slots
        if load_cost is None:
            return np.zeros(len(slot))
        if isinstance(load_cost, str):  # n ln n − (n − 1) ln(n − 1), without the cancellation
            return np.log(np.maximum(slot, 1)) + (slot - 1) * np.log1p(1 / np.maximum(slot - 1, 1))
        table = np.broadcast_to(load_cost, (len(slot), load_cost.shape[1]))
        return table[np.arange(len(slot)), np.clip(slot, 1, table.shape[1]).astype(int) - 1]

    def check_load(self, allowed: Floats, limit: str) -> None:
        over = self.load > allowed + self.margin
        if over.any():
            station = over.argmax()
            raise FlawError(
                f"{{station}} carries {self.load[station]:.12g}, over its {limit} of "
                f"{allowed[station]:.12g}",
                station=station,
            )

    def check_sums(self, before: Integers | None) -> None:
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
        # No more than adding them up can explain, since one cost may dwarf the others.
        of_sum = 1e-12 + 2e-16 * len(self.cost) / self.snapshots
        energy, unserved = (self.total(self.amount * each) for each in (self.cost, ~self.served))
        full = ~self.has_room & self.on

        def summed(values: Floats | Flags) -> Floats:
            return values.reshape(self.snapshots, values.size // self.snapshots).sum(axis=1)

        sums: dict[str, tuple[Floats, Any]] = {
            "energy": (energy, of_sum * (self.size - self.handover_costs)),
            "unserved": (unserved, ROUNDING * unserved + self._stray * self._is_shared),
            "overload": (summed(np.fmax(self.load - self.capacity, 0)), summed(self.margin * full)),
        }
        if before is not None:
            now = self.assignment
            sums["handovers"] = (summed((before != now) & (before >= 0) & (now >= 0)), 0)
        if "objective" in row:
            loads = self._load_costs()
            objective = energy + summed(loads) + self.handover_costs
            sums["objective"] = (objective, of_sum * (self.size + summed(np.abs(loads))))
        for name, (true, margin) in sums.items():
            if (wrong := ~(np.abs(row[name] - true) <= margin)).any():
                stored, given = np.ravel(row[name])[wrong][0], true[wrong][0]
                raise FlawError(
                    f"{name} is stored as {stored:.15g}, but the assignment gives {given:.15g}"
                )

    @property
    def _is_shared(self) -> bool:
        return len(self.terminal) > int(self.present.sum())

    def _load_costs(self) -> Floats:
        """Terms whose sum is the cost of all loads."""
        load_cost = self._slots
        if load_cost is None:
            return np.zeros(0)
        if isinstance(load_cost, str):
            return np.log(np.maximum(self.load, 1.0)) * self.load
        taken = np.maximum(self.load[:, None] - np.arange(load_cost.shape[1]), 0)
        taken[:, :-1] = np.minimum(taken[:, :-1], 1)
        return taken * np.where(taken > 0, load_cost, 0)

    def _end_slots_at_infinity(self) -> None:
        """An infinite slot is a capacity. A rule that ignores it pays the last finite cost."""
        finite = self._slots < np.inf
        self.capacity = np.minimum(self.capacity, np.where(finite[:, -1], np.inf, finite.sum(1)))
        highest = np.where(finite, self._slots, -np.inf).max(axis=1, keepdims=True)
        self._slots = np.minimum(self._slots, np.where(finite[:, :1], highest, 0))

    def _has_costs(self) -> Flags:
        table = self.row["cost"]
        listed = ~np.isnan(np.fmin.reduce(table, axis=1))
        damaged = self.present & listed & ~(table.min(axis=1, where=self.on, initial=0) > -np.inf)
        if damaged.any():
            raise FlawError("a cost of {terminal} is NaN or -inf", damaged.argmax())
        return listed

    def _costs(self) -> Costs:
        if self.method.cost == "table":
            return TableCosts(self.on, np.ascontiguousarray(self.row["cost"], np.float64))
        if self.radio is not None:
            any_link = self.method.solver.claims in ("bound", "nothing")
            return self.radio.existing if any_link else self.radio.offered
        places = self.x, self.y, self.station_x, self.station_y
        return DistanceCosts(self.on, *places, self.options.alpha, self.options.squared_range)

    def _cost_of_parts(self) -> Floats:
        cost = self.costs.at(self.terminal, self.station)
        if np.isinf(cost).any():
            part = np.isinf(cost).argmax()
            station = self.station[part]
            fault = "out of its range" if self.method.cost == "distance" else "not linked to it"
            raise FlawError(
                f"{{terminal}} is at {{station}}, which is {fault if self.on[station] else 'off'}",
                self.terminal[part],
                station,
            )
        return cost

    def _price_of_leaving(self, previous: Integers | None) -> tuple[Integers, Floats, Floats]:
        """For each part: where it was, the cost there, and what a unit pays anywhere else."""
        leaving = np.zeros(len(self.terminal))
        if previous is None:
            return np.full(len(leaving), ABSENT), leaving, leaving
        was = previous[self.terminal]
        # A damaged row is reported by its own block, and must not be an index here.
        was = np.where((was >= 0) & (was < len(self.on)), was, ABSENT).astype(np.intp)
        # A rule may keep a weak link, but no method pays for leaving one that is not offered.
        offered = self.costs if self.radio is None else self.radio.offered
        staying = offered.at(self.terminal, was)
        was[np.isinf(staying)] = ABSENT
        pays = (was >= 0) & (self.amount > 0)
        leaving[pays] = self.options.handover_cost / self.demand[self.terminal[pays]]
        return was, staying, leaving

    def _assignment(self) -> Integers:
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

    def _parts(self) -> tuple[Integers, Integers, Floats]:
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

    def _check_shares(self, shared: Integers, station: Integers, fraction: Floats) -> None:
        if not self.options.split:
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
