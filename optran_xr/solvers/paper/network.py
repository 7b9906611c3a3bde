"""The stations' environment: a backhaul that delays and loses messages, and the radio."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np
import simpy

from optran_xr.arrays import Floats
from optran_xr.solvers.paper.cell import Advert
from optran_xr.solvers.paper.instance import Instance, Partition

# An address or a round takes 4 bytes, a number 8, the flags 1 and the count of adverts 2.
_ADVERT_BYTES = 4 + 3 * 8
_FIXED_BYTES = _ADVERT_BYTES + 4 + 4 + 3 * 8 + 1 + 2


class Message(NamedTuple):
    """The protocol's only kind of message. docs/distributed.md explains each field."""

    sender: Advert
    receiver: int
    round: int
    change: float
    coupling: float
    top_weight: float
    wants_reply: bool
    imbalance: bool
    votes: int
    forwarded: tuple[Advert, ...]


class Backhaul:
    """Carries messages, each lost with probability `loss` or delayed by 0 to 2 × `delay`."""

    def __init__(
        self, clock: simpy.Environment, stations: int, delay: float, loss: float, seed: int
    ) -> None:
        self._clock, self._delay, self._loss = clock, delay, loss
        self._random = np.random.default_rng(seed)
        self._vote_bytes = -(-stations // 8)
        self._last_round = -1
        self.receivers: dict[int, Callable[[Message], None]] = {}
        self.counters = {"rounds": 0, "messages": 0, "bytes": 0}

    def send(self, message: Message) -> None:
        self.counters["rounds"] += message.round != self._last_round
        self._last_round = message.round
        self.counters["messages"] += 1
        size = _FIXED_BYTES + self._vote_bytes + _ADVERT_BYTES * len(message.forwarded)
        self.counters["bytes"] += size
        if self._random.random() >= self._loss:
            arrival = self._clock.timeout(2 * self._delay * self._random.random())
            arrival.callbacks.append(lambda _: self.deliver(message))

    def deliver(self, message: Message) -> None:
        if message.receiver in self.receivers:
            self.receivers[message.receiver](message)


class Beacons:
    """The radio: stations broadcast their weights, and each terminal attaches to its best station.

    Whenever the terminals attach anew, a row is added to the solver's history. No station can read
    that history.
    """

    def __init__(self, instance: Instance, weights: Floats) -> None:
        self._instance = instance
        self._beacons = weights.copy()
        self._attached: Partition | None = None

    def attached(self) -> Partition:
        if self._attached is None:
            self._attached = self._instance.partition(self._beacons.copy())
            self._instance.record(self._attached)
        return self._attached

    def announce(self, station: int, weight: float) -> None:
        if weight != self._beacons[station]:
            self._beacons[station] = weight
            self._attached = None

    def terminals_of(self, station: int) -> tuple[Floats, Floats]:
        """Copies of the positions and demands of one station's terminals."""
        own = self.attached().station == station
        return self._instance.terminals[own], self._instance.demand[own]

    def silence(self, station: int) -> list[int]:
        """Take a station off the air, and return the stations that its terminals move to."""
        orphans = self.attached().station == station
        self.announce(station, -inf)
        return np.unique(self.attached().station[orphans]).tolist()
