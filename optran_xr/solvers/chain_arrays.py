"""The answers for a run of snapshots, as arrays named after the variables of a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from optran_xr.arrays import Floats, Integers
from optran_xr.solvers.problem import ABSENT, Problem
from optran_xr.solvers.solution import NO_SHARES, Shares, Solution

# The entry of a rule's memory that has a row for each terminal, and follows them.
BY_TERMINAL = "by_terminal"
# What an empty slot for a share holds.
NO_SHARE = {"share_terminal": -1, "share_station": -1, "share_fraction": 0.0}
_MEASURES = ("energy", "objective", "gap", "overload", "unserved", "drop_price", "seconds")


class State(NamedTuple):
    """What one snapshot hands to the next."""

    weights: Floats | None = None
    assignment: Integers | None = None
    drop_price: float = nan
    memory: Mapping[str, Any] | None = None  # a rule's own

    def following(self, rows: Integers) -> "State":
        """For terminals in a new order: `rows` has each one's old place, or -1 for a newcomer."""
        assignment, memory = self.assignment, self.memory
        if assignment is not None:
            assignment = np.append(assignment, np.int32(ABSENT))[rows]
        if memory is not None and BY_TERMINAL in memory:
            old = memory[BY_TERMINAL]
            blank = np.full((1, *old.shape[1:]), nan)
            memory = {**memory, BY_TERMINAL: np.concatenate([old, blank])[rows]}
        return self._replace(assignment=assignment, memory=memory)


@dataclass
class Chain:
    """One solver's answers. Every array has time first."""

    arrays: dict[str, NDArray[Any]]
    capacity: Floats
    state: State
    counters: tuple[str, ...] = ()
    last_history: Any = None

    @classmethod
    def blank(
        cls, problem: Problem, state: State, counters: tuple[str, ...] = (), bounded: bool = False
    ) -> "Chain":
        """Arrays for a solver to fill."""
        count, stations = problem.capacity.shape
        arrays: dict[str, NDArray[Any]] = {
            "assignment": np.empty(problem.x.shape, np.int32),
            "weight": np.zeros((count, stations)),
            "load": np.zeros((count, stations)),
            "status": np.empty(count, object),
        }
        arrays |= {name: np.zeros(count) for name in _MEASURES + ("bound",) * bounded}
        arrays |= {
            name: np.zeros(count, np.int64) for name in ("handovers", "iterations", *counters)
        }
        if problem.demand is not None and problem.options.split:
            # Shared terminals link the stations and "unserved" in a forest: 2k parts at the most.
            slots = (count, 2 * stations)
            arrays["share_terminal"] = np.full(slots, -1, np.int32)
            arrays["share_station"] = np.full(slots, -1, np.int32)
            arrays["share_fraction"] = np.zeros(slots)
        return cls(arrays, problem.capacity, state, counters)

    @classmethod
    def joined(cls, parts: Sequence["Chain"]) -> "Chain":
        """Consecutive chains as one."""
        last = parts[-1]
        if len(parts) == 1:
            return last
        arrays = {
            name: np.concatenate([part.arrays[name] for part in parts]) for name in last.arrays
        }
        capacity = np.concatenate([part.capacity for part in parts])
        return cls(arrays, capacity, last.state, last.counters, last.last_history)

    def state_after(self, snapshot: int) -> State:
        """A copy, so that holding on to it does not keep the chain's arrays alive."""
        return State(
            self.arrays["weight"][snapshot].copy(),
            self.arrays["assignment"][snapshot].copy(),
            float(self.arrays["drop_price"][snapshot]),
        )

    def solution(self, snapshot: int) -> Solution:
        """One snapshot's answer. Only the last one has its history."""
        row = {name: values[snapshot] for name, values in self.arrays.items()}
        shares = NO_SHARES
        if "share_terminal" in row:
            used = row["share_terminal"] >= 0
            shares = Shares(*(row[f"share_{name}"][used] for name in Shares._fields))
        is_last = snapshot in (-1, len(self.capacity) - 1)
        return Solution(
            assignment=row["assignment"],
            weights=row["weight"],
            load=row["load"],
            capacity=self.capacity[snapshot],
            energy=float(row["energy"]),
            objective=float(row["objective"]),
            gap=float(row["gap"]),
            iterations=int(row["iterations"]),
            status=row["status"],
            unserved=float(row["unserved"]),
            drop_price=float(row["drop_price"]),
            shares=shares,
            counters={name: int(row[name]) for name in self.counters},
            history=(self.last_history or {}) if is_last else {},
        )


def stations_before(first: Integers | None, assignment: Integers) -> Integers:
    """(T, n): each terminal's station one snapshot earlier. `first` is that before them all."""
    before = np.empty_like(assignment)
    before[:1], before[1:] = ABSENT if first is None else first, assignment[:-1]
    return before


def count_handovers(first: Integers | None, assignment: Integers) -> Integers:
    """In each snapshot, the terminals that are served by another station than in the one before."""
    before = stations_before(first, assignment)
    return np.count_nonzero((before != assignment) & (before >= 0) & (assignment >= 0), axis=1)
