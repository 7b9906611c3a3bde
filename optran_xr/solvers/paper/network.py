"""The world round the stations: links that delay and lose messages, and the radio."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np
import simpy

from optran_xr.arrays import Floats
from optran_xr.solvers.paper.cell import Card
from optran_xr.solvers.paper.instance import Instance, Partition

# Addresses and the round take 4 bytes, numbers 8, and the flags and the count of cards 1 and 2.
_CARD_BYTES = 4 + 3 * 8
_FIXED_BYTES = _CARD_BYTES + 4 + 4 + 3 * 8 + 1 + 2


class Message(NamedTuple):
    """The protocol's one message. docs/distributed.md explains each field."""

    sender: Card
    receiver: int
    round: int
    change: float
    coupling: float
    top_weight: float
    asks: bool
    unrest: bool
    votes: int
    introductions: tuple[Card, ...]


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
        size = _FIXED_BYTES + self._vote_bytes + _CARD_BYTES * len(message.introductions)
        self.counters["bytes"] += size
        if self._random.random() >= self._loss:
            arrival = self._clock.timeout(2 * self._delay * self._random.random())
            arrival.callbacks.append(lambda _: self.deliver(message))

    def deliver(self, message: Message) -> None:
        if message.receiver in self.receivers:
            self.receivers[message.receiver](message)


class Beacons:
    """Stations put their weights in their beacons, and each terminal attaches to its best one.

    Each new attachment is a row of the solver's history, which no station can read.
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
        """Take a station off the air. Returns those to which its terminals turn."""
        orphans = self.attached().station == station
        self.announce(station, -inf)
        return np.unique(self.attached().station[orphans]).tolist()
