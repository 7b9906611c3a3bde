"""The locked configuration and its repair at each event. docs/kinetic.md has the argument."""

from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

import numpy as np

from optran_xr.kinetic import certificates
from optran_xr.kinetic.certificates import NOBODY, Integers
from optran_xr.solvers.problem import ABSENT, Floats

# Exchanges that are closer than this share of an interval differ only by rounding.
_SIMULTANEOUS = 1e-12


class Move(NamedTuple):
    """A terminal changes station, this share of the way through an interval."""

    when: float
    terminal: int
    source: int
    target: int


class LockedConfiguration:
    """An optimal assignment, and a tree over the stations whose weights prove it.

    A child of the root has weight 0. Any other station is tied to its parent by a locker: a
    terminal of the parent that lies on the boundary between the two.
    """

    def __init__(self, assignment: Integers, stations: int) -> None:
        self.internal_events = 0
        self._root = stations
        self._parent = np.full(stations, self._root)
        self._locker = np.full(stations, NOBODY)
        self._weights = np.zeros((stations + 1, 3))
        self._stale = np.ones(stations + 1, bool)
        self._least_extra = np.empty((stations, stations))
        self._failure = np.full((stations + 1, stations + 1), inf)
        self._witness = np.full((stations + 1, stations + 1), NOBODY)
        self._soonest = np.zeros(stations + 1, np.int64)
        self._queue: list[tuple[float, int]] = []
        # Each station's terminals are a doubly linked list.
        self._station = np.full(len(assignment), ABSENT)
        self._load = np.zeros(stations, np.int64)
        self._first_member = np.full(stations, NOBODY)
        self._next_member = np.full(len(assignment), NOBODY)
        self._previous_member = np.full(len(assignment), NOBODY)
        for terminal in np.flatnonzero(assignment >= 0).tolist():
            self._join(terminal, assignment[terminal])

    def advance(self, terminals: Floats, stations: Floats, capacity: Integers) -> list[Move]:
        """Go through one interval of linear motion, event by event.

        A motion is a row (x, y, dx, dy), and NaN for a terminal that is absent. Arrivals,
        departures and new capacities take effect at the start.
        """
        self._terminals, self._stations, self._capacity = terminals, stations, capacity
        self._moves: list[Move] = []
        self._now = self._last_exchange = 0.0
        self._queue.clear()
        self._least_extra.fill(-inf)
        self._update_population()
        self._stale[:] = True
        self._reschedule()
        while self._queue:
            when, source = heappop(self._queue)
            target = int(self._soonest[source])
            if when == self._failure[source, target]:
                self._now = max(self._now, when)
                self._repair(source, target, int(self._witness[source, target]))
                self._reschedule()
        return self._moves

    def _update_population(self) -> None:
        """Become feasible again. The certificates that this breaks fail at once, as events."""
        present = ~np.isnan(self._terminals[:, 0])
        for terminal in np.flatnonzero(~present & (self._station >= 0)).tolist():
            self._displace(terminal, ABSENT)
        for station in np.flatnonzero(self._load > self._capacity):
            while self._load[station] > self._capacity[station]:
                self._displace(self._first_member[station], ABSENT)
        off = self._capacity == 0
        self._parent[off], self._locker[off] = self._root, NOBODY
        weights = self._weights[: self._root].sum(axis=1)
        for terminal in np.flatnonzero(present & (self._station < 0)).tolist():
            offset = self._stations[:, :2] - self._terminals[terminal, :2]
            power = np.where(self._load < self._capacity, (offset**2).sum(axis=1) - weights, inf)
            self._displace(terminal, int(power.argmin()))

    def _displace(self, terminal: int, target: int) -> None:
        """Move a terminal from or to nowhere. What it locked falls back to weight 0."""
        unlocked = self._locker == terminal
        self._parent[unlocked], self._locker[unlocked] = self._root, NOBODY
        self._move(terminal, target)

    def _repair(self, source: int, target: int, terminal: int) -> None:
        """Mend the certificate of the arc from `source` to `target`."""
        path = [source]
        while path[-1] not in (target, self._root):
            path.append(int(self._parent[path[-1]]))
        if path[-1] != target:
            # No cycle, so nobody moves: the target is held by a new locker from here on.
            self._lock(target, source, terminal)
            self.internal_events += self._now > 0
            return
        tie = certificates.last_tie(
            self._terminals, self._stations, self._weights, source, target, terminal, self._now
        )
        if tie > self._last_exchange + _SIMULTANEOUS:
            self._last_exchange = tie
        # The arc closes a cycle with the tree. Each terminal on the cycle crosses its boundary,
        # and then locks the station that it came from: the path is turned upside down.
        crossing = [terminal, *self._locker[path[:-1]].tolist()]
        for mover, destination in zip(crossing, [target, *path[:-1]], strict=True):
            if mover != NOBODY:
                # A terminal in a corner may lock a third station, which follows it.
                for follower in np.flatnonzero(self._locker == mover).tolist():
                    self._lock(follower, destination, mover)
                self._stale[self._station[mover]] = True
                self._move(mover, destination)
        for node, above, mover in zip(path[:-1], [target, *path], crossing, strict=False):
            self._lock(node, above, mover)

    def _lock(self, station: int, parent: int, locker: int) -> None:
        self._parent[station], self._locker[station] = parent, locker
        self._stale[station] = True

    def _move(self, terminal: int, target: int) -> None:
        source = int(self._station[terminal])
        self._moves.append(Move(self._last_exchange, int(terminal), source, target))
        if source != ABSENT:
            self._leave(terminal, source)
        if target != ABSENT:
            self._join(terminal, target)
            certificates.admit(self._terminals[terminal], self._stations, target, self._least_extra)

    def _join(self, terminal: int, station: int) -> None:
        after = self._first_member[station]
        if after != NOBODY:
            self._previous_member[after] = terminal
        self._previous_member[terminal], self._next_member[terminal] = NOBODY, after
        self._first_member[station], self._station[terminal] = terminal, station
        self._load[station] += 1

    def _leave(self, terminal: int, station: int) -> None:
        before, after = self._previous_member[terminal], self._next_member[terminal]
        if before == NOBODY:
            self._first_member[station] = after
        else:
            self._next_member[before] = after
        if after != NOBODY:
            self._previous_member[after] = before
        self._station[terminal] = ABSENT
        self._load[station] -= 1

    def _reschedule(self) -> None:
        """Renew what the last repair made stale, and queue each node's soonest failure."""
        motion = self._terminals, self._stations, self._weights
        certificates.reweigh(*motion, self._parent, self._locker, self._stale)
        changed = certificates.reschedule(
            *motion,
            self._capacity,
            self._load,
            self._first_member,
            self._next_member,
            self._least_extra,
            self._failure,
            self._witness,
            self._soonest,
            self._stale,
            self._now,
        )
        failures = self._failure[changed, self._soonest[changed]]
        for entry in zip(failures.tolist(), changed.tolist(), strict=True):
            if entry[0] < 1:
                heappush(self._queue, entry)
