"""The locked configuration, and its repair at each event. docs/kinetic.md explains the method."""

from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Floats, Integers
from optran_xr.kinetic import certificates
from optran_xr.kinetic.certificates import NOBODY, Members
from optran_xr.solvers.problem import ABSENT

# Exchanges that are closer than this share of an interval differ only by rounding.
_SIMULTANEOUS = 1e-12
_FEWEST_EVENTS_IN_A_WINDOW = 50
_FEWEST_NEAR = 24  # terminals for each station


class Move(NamedTuple):
    """A terminal's change of station. `when` is the share of the interval that has passed."""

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
        self._weights = np.zeros((stations + 1, 4))
        self._stale = np.ones(stations + 1, bool)
        self._failure = np.full((stations + 1, stations + 1), inf)
        self._witness = np.full((stations + 1, stations + 1), NOBODY)
        self._soonest = np.zeros(stations + 1, np.int64)
        self._queue: list[tuple[float, int]] = []
        count = len(assignment)
        self._members = Members(
            station=np.full(count, ABSENT),
            first=np.full(stations, NOBODY),
            following=np.full(count, NOBODY),
            preceding=np.full(count, NOBODY),
            is_far=np.zeros(count, bool),
            least_extra=np.zeros((stations, stations)),
            far_extra=np.zeros((stations, stations)),
        )
        self._station, self._load = self._members.station, np.zeros(stations, np.int64)
        self._start: Integers | None = assignment
        # Opening a window of time costs a pass over all n × k pairs. In a longer window more
        # terminals come near a boundary, and every event looks at those. This number of events in a
        # window balances the two costs.
        self._events_in_window = max(_FEWEST_EVENTS_IN_A_WINDOW, stations * count**0.5 / 8)
        self._window = 1.0

    def advance(self, terminals: Floats, stations: Floats, capacity: Integers) -> list[Move]:
        """Go through one interval of linear motion, event by event.

        A motion is a row (x, y, dx, dy), and NaN for a terminal that is absent. Arrivals,
        departures and new capacities take effect at the start.
        """
        self._terminals, self._stations, self._capacity = terminals, stations, capacity
        self._moves: list[Move] = []
        self._now = self._last_exchange = 0.0
        if self._start is not None:
            for terminal in np.flatnonzero(self._start >= 0).tolist():
                self._move(terminal, int(self._start[terminal]))
            self._start, self._moves = None, []
        self._update_population()
        while self._now < 1:
            self._go_through_window()
        return self._moves

    def _go_through_window(self) -> None:
        """Repair until the window ends or has had too many events, then size the next window."""
        opened, events = self._now, 0
        self._until = min(1.0, opened + self._window)
        self._queue.clear()
        self._stale[:] = True
        self._sort_members()
        self._reschedule()
        while self._queue and events < 2 * self._events_in_window:
            when, source = heappop(self._queue)
            target = int(self._soonest[source])
            if when == self._failure[source, target]:
                self._now, events = max(self._now, when), events + 1
                self._repair(source, target, int(self._witness[source, target]))
                self._reschedule()
        if not self._queue:
            self._now = self._until
        fitting = (self._now - opened) * self._events_in_window / events if events else 1.0
        self._window = min(max(fitting, self._window / 8, 1e-6), 8 * self._window, 1.0)

    def _sort_members(self) -> None:
        """Sort the terminals into near and far, for this window.

        The near ones are three times as many as could reach a boundary, plus a minimum. A poor
        guess costs only time, since the far ones are looked at whenever their bound fails.
        """
        members, motion = self._members, (self._terminals, self._stations)
        window, on = (self._now, self._until), np.flatnonzero(self._capacity)
        certificates.update_weights(*motion, self._weights, self._parent, self._locker, self._stale)
        served, near = np.flatnonzero(self._station >= 0), _FEWEST_NEAR * len(on)
        clearance = np.full(len(self._station), inf)
        if near < len(served):
            certificates.measure_clearance(
                *motion, self._weights, on, self._station, clearance, *window
            )
        near += 3 * int((clearance < 0).sum())
        members.is_far[:] = near < len(served) and clearance > np.partition(clearance, near)[near]
        members.first[:], members.least_extra[:], members.far_extra[:] = NOBODY, inf, inf
        order = served[np.argsort(~members.is_far[served], kind="stable")]
        certificates.join_all(*motion, members, order, *window)

    def _update_population(self) -> None:
        """Apply departures, new capacities and arrivals, without regard to optimality.

        The certificates that this breaks fail at once, and are repaired as ordinary events.
        """
        present = ~np.isnan(self._terminals[:, 0])
        for terminal in np.flatnonzero(~present & (self._station >= 0)).tolist():
            self._displace(terminal, ABSENT)
        for station in np.flatnonzero(self._load > self._capacity):
            while self._load[station] > self._capacity[station]:
                self._displace(self._members.first[station], ABSENT)
        off = self._capacity == 0
        self._parent[off], self._locker[off] = self._root, NOBODY
        weights = self._weights[: self._root, :3].sum(axis=1)
        for terminal in np.flatnonzero(present & (self._station < 0)).tolist():
            offset = self._stations[:, :2] - self._terminals[terminal, :2]
            power = np.where(self._load < self._capacity, (offset**2).sum(axis=1) - weights, inf)
            self._displace(terminal, int(power.argmin()))

    def _displace(self, terminal: int, target: int) -> None:
        """Add or remove a terminal. A station that it locked becomes a child of the root."""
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
        # The arc closes a cycle with the tree. Each terminal on the cycle crosses its boundary and
        # then locks the station that it came from, so the path in the tree is reversed.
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
        certificates.move(self._terminals, self._stations, self._members, int(terminal), target)
        if source != ABSENT:
            self._load[source] -= 1
        if target != ABSENT:
            self._load[target] += 1

    def _reschedule(self) -> None:
        """Renew what the last repair made stale, and queue each node's soonest failure."""
        motion = self._terminals, self._stations, self._weights
        certificates.update_weights(*motion, self._parent, self._locker, self._stale)
        changed = certificates.reschedule(
            *motion,
            self._capacity,
            self._load,
            self._members,
            self._failure,
            self._witness,
            self._soonest,
            self._stale,
            self._now,
            self._until,
        )
        failures = self._failure[changed, self._soonest[changed]]
        for entry in zip(failures.tolist(), changed.tolist(), strict=True):
            if entry[0] < self._until:
                heappush(self._queue, entry)
