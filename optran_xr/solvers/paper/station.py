"""A station of the distributed protocol, as a SimPy process. See docs/distributed.md."""

from collections import Counter
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from math import floor, inf, sqrt
from typing import NamedTuple

import simpy

from optran_xr.arrays import Floats
from optran_xr.solvers.paper.cell import (
    Advert,
    Corner,
    area_and_edges,
    cut_cell,
    entry_weight,
    next_hop,
)
from optran_xr.solvers.paper.edges import Edge, jacobi_sweep, measure_edges
from optran_xr.solvers.paper.network import Message

_DISCOVERY_ROUNDS = 4
# Messages get lost, so news is repeated, and a request answered, for this many rounds.
_REPEATS = 3
# An edge's coupling is scaled up when the edge reverses direction, and back down when it does not.
_DAMPING_GROWTH = 1.5
_DAMPING_DECAY = 0.75


class Protocol(NamedTuple):
    """The constants that every station is configured with."""

    stations: int
    domain: tuple[Corner, ...]
    no_spare_capacity: bool
    max_error: float
    max_iterations: int
    sweeps: int
    momentum: float
    timeout: int


class Ports(NamedTuple):
    """All that a station can do: send a message, broadcast its weight, and see its terminals."""

    send: Callable[[Message], None]
    announce: Callable[[float], None]
    terminals: Callable[[], tuple[Floats, Floats]]


@dataclass
class _Iteration:
    """What a station learns within one Newton iteration, and forgets after it."""

    number: int
    known: dict[int, Advert] = field(default_factory=dict)
    latest: dict[int, Message] = field(default_factory=dict)
    cell_is_stale: bool = True
    cell: list[Corner] = field(default_factory=list)
    neighbours: tuple[Advert, ...] = ()
    told_by: set[tuple[int, int]] = field(default_factory=set)
    to_forward: dict[int, tuple[Advert, ...]] = field(default_factory=dict)
    forward_until: int = 0
    terminals: tuple[Floats, Floats] | None = None
    room: float = 0.0
    edges: dict[int, Edge] = field(default_factory=dict)
    change: float = 0.0
    earlier_change: float = 0.0
    top_weight: float = -inf
    imbalance: bool = False
    votes: int = 0
    has_stopped: bool = False


class Station:
    """A station that finds its weight from its own terminals and the messages it receives."""

    def __init__(
        self,
        advert: Advert,
        capacity: float,
        contacts: frozenset[int],
        rules: Protocol,
        ports: Ports,
    ) -> None:
        self._advert, self._capacity, self._contacts = advert, capacity, contacts
        self._rules, self._ports = rules, ports
        self._length = _DISCOVERY_ROUNDS + rules.sweeps
        self._now = _Iteration(0)
        self._steps = 0
        self._inbox: list[Message] = []
        self._alarm: simpy.Event | None = None
        self._has_new_terminals = False
        self._former_neighbours: set[int] = set()
        self._asked_in: dict[int, int] = {}
        self._unanswered: Counter[int] = Counter()
        self._crashed: set[int] = set()
        self._damping: dict[int, float] = {}
        self._last_advance: dict[int, float] = {}

    def receive(self, message: Message) -> None:
        self._inbox.append(message)
        self._wake()

    def notice_new_terminals(self) -> None:
        self._has_new_terminals = True
        self._wake()

    def _wake(self) -> None:
        if self._alarm is not None and not self._alarm.triggered:
            self._alarm.succeed()

    def run(self, clock: simpy.Environment) -> Generator[simpy.Event, None, None]:
        """Act once in each round. After the vote to stop, sleep until something happens."""
        try:
            while self._steps < self._rules.max_iterations:
                self._act(round(clock.now))
                if self._now.has_stopped and not self._has_new_terminals:
                    self._alarm = clock.event()
                    yield self._alarm
                yield clock.timeout(floor(clock.now + 1e-9) + 1 - clock.now)
        except simpy.Interrupt:
            return

    def _act(self, this_round: int) -> None:
        number, phase = divmod(this_round, self._length)
        if number != self._now.number:
            if (
                not self._has_new_terminals
                and self._now.has_stopped
                and not self._has_message_of(number)
            ):
                self._inbox.clear()
                return
            self._former_neighbours = self._peers()
            self._now = _Iteration(number)
        now = self._now
        self._read_inbox(this_round)
        neighbours = now.neighbours
        if now.cell_is_stale:
            self._draw_cell(may_enter=phase < _DISCOVERY_ROUNDS)
            self._route_adverts(this_round)
        if redrawn := now.neighbours != neighbours:
            now.forward_until = this_round + _REPEATS
        if phase >= _DISCOVERY_ROUNDS:
            if now.terminals is None:
                self._measure_load()
                redrawn = True
            if redrawn:
                self._measure_edges()
            now.votes |= sum(1 << address for address in self._crashed)
            self._sweep(this_round)
        self._send_messages(this_round)
        if phase == self._length - 1 and not now.has_stopped:
            self._step()

    def _has_message_of(self, number: int) -> bool:
        """Whether the inbox holds a message of this iteration, and not only late ones."""
        return any(message.round // self._length == number for message in self._inbox)

    def _read_inbox(self, this_round: int) -> None:
        now = self._now
        for message in self._inbox:
            sender = message.sender.address
            self._unanswered[sender] = 0
            self._crashed.discard(sender)
            if message.round // self._length != now.number:
                continue
            if message.wants_reply:
                self._asked_in[sender] = this_round
            if sender not in now.latest or now.latest[sender].round < message.round:
                now.latest[sender] = message
            now.top_weight = max(now.top_weight, message.top_weight)
            now.imbalance |= message.imbalance
            now.votes |= message.votes
            for advert in (message.sender, *message.forwarded):
                now.told_by.add((sender, advert.address))
                # Within an iteration a weight can only rise, so the higher weight is the newer.
                old = now.known.get(advert.address)
                is_new = old is None or advert.weight > old.weight
                if (
                    is_new
                    and advert.address != self._advert.address
                    and advert.address not in self._crashed
                ):
                    now.known[advert.address] = advert
                    now.cell_is_stale = True
        self._inbox.clear()

    def _draw_cell(self, may_enter: bool) -> None:
        now, domain = self._now, self._rules.domain
        others = list(now.known.values())
        outline = now.cell = cut_cell(self._advert, others, domain)
        if not outline:
            # Without a cell, keep in touch with the stations that would border one.
            entering = self._advert._replace(weight=entry_weight(self._advert, others, domain))
            outline = cut_cell(entering, others, domain)
            if may_enter:
                self._set_weight(entering.weight)
                now.cell = cut_cell(self._advert, others, domain)
        now.neighbours = tuple(now.known[address] for address in sorted(area_and_edges(outline)[1]))
        now.cell_is_stale = False

    def _route_adverts(self, this_round: int) -> None:
        """Forward each advert towards its station, which closes the gap that a crash leaves."""
        now = self._now
        to_forward: dict[int, tuple[Advert, ...]] = {}
        for advert in now.known.values():
            hop = next_hop(self._advert, now.neighbours, advert).address
            if (
                hop != self._advert.address
                and hop != advert.address
                and (hop, advert.address) not in now.told_by
            ):
                to_forward[hop] = (*to_forward.get(hop, ()), advert)
                if advert not in now.to_forward.get(hop, ()):
                    now.forward_until = this_round + _REPEATS
        now.to_forward = to_forward

    def _measure_load(self) -> None:
        now = self._now
        now.terminals = self._ports.terminals()
        now.room = self._capacity - float(now.terminals[1].sum())
        now.top_weight = max(now.top_weight, self._advert.weight)
        self._has_new_terminals = False
        if self._has_spare() or abs(now.room) <= sqrt(self._rules.max_error) * self._capacity:
            now.votes |= 1 << self._advert.address
        else:
            now.imbalance = True

    def _has_spare(self) -> bool:
        return not self._rules.no_spare_capacity and self._advert.weight == 0 and self._now.room > 0

    def _measure_edges(self) -> None:
        now = self._now
        assert now.terminals is not None
        load = self._capacity - now.room
        expected_load = load if self._has_spare() else max(load, self._capacity)
        now.edges = measure_edges(self._advert, now.cell, now.known, *now.terminals, expected_load)
        for address, edge in now.edges.items():
            edge.coupling *= self._damping.get(address, 1.0)

    def _sweep(self, this_round: int) -> None:
        now = self._now
        terms, up_to_date = [], True
        for address, edge in now.edges.items():
            heard = now.latest.get(address)
            theirs, their_coupling = (heard.change, heard.coupling) if heard else (0.0, 0.0)
            up_to_date &= heard is not None and heard.round == this_round - 1
            edge.coupling = max(edge.coupling, their_coupling)
            edge.stiffen(theirs - now.change)
            terms.append((edge.coupling, theirs))
        change = jacobi_sweep(now.change, now.room, terms)
        if up_to_date:  # with outdated values, momentum makes the sweeps unstable
            change += self._rules.momentum * (now.change - now.earlier_change)
        if not self._rules.no_spare_capacity:
            change = min(change, now.top_weight - self._advert.weight)
        now.earlier_change, now.change = now.change, change

    def _peers(self) -> set[int]:
        """The stations to write to: contacts, neighbours, and former neighbours not yet heard."""
        now = self._now
        unheard = self._former_neighbours - now.latest.keys()
        return {
            *self._contacts,
            *(advert.address for advert in now.neighbours),
            *unheard,
        } - self._crashed

    def _send_messages(self, this_round: int) -> None:
        now = self._now
        stop = now.votes == (1 << self._rules.stations) - 1
        peers = set() if now.has_stopped else self._peers()
        since = this_round - (0 if now.has_stopped else _REPEATS)
        askers = {address for address, asked in self._asked_in.items() if asked >= since}
        for address in sorted(peers | askers):
            edge = now.edges.get(address)
            forwards = this_round < now.forward_until or address not in peers
            message = Message(
                sender=self._advert,
                receiver=address,
                round=this_round,
                change=now.change,
                coupling=edge.coupling if edge else 0.0,
                top_weight=now.top_weight,
                wants_reply=address in peers and not stop,
                imbalance=now.imbalance,
                votes=now.votes,
                forwarded=now.neighbours + now.to_forward.get(address, ()) if forwards else (),
            )
            self._ports.send(message)
        now.has_stopped = stop
        self._unanswered.update(peers)
        for address in peers:
            if self._unanswered[address] > self._rules.timeout:
                self._crashed.add(address)
                now.cell_is_stale |= now.known.pop(address, None) is not None

    def _step(self) -> None:
        now = self._now
        self._steps += 1
        if not now.imbalance:
            return
        for address in now.edges.keys() & now.latest.keys():
            advance = now.latest[address].change - now.change
            turned = advance * self._last_advance.get(address, 0.0) < 0
            factor = _DAMPING_GROWTH if turned else _DAMPING_DECAY
            self._damping[address] = min(max(self._damping.get(address, 1.0) * factor, 1.0), 1e6)
            self._last_advance[address] = advance
        # Only a station of weight 0 may have room, so all weights rise until the largest is 0.
        rise = 0.0 if self._rules.no_spare_capacity else -now.top_weight
        self._set_weight(self._advert.weight + rise + now.change)

    def _set_weight(self, weight: float) -> None:
        self._advert = self._advert._replace(
            weight=weight if self._rules.no_spare_capacity else min(weight, 0.0)
        )
        self._ports.announce(self._advert.weight)
