"""A station of the distributed protocol, as a SimPy process. See docs/distributed.md."""

from collections import Counter
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from math import floor, inf, sqrt
from typing import NamedTuple

import simpy

from optran_xr.arrays import Floats
from optran_xr.solvers.paper.cell import (
    Card,
    Corner,
    area_and_edges,
    cut_cell,
    entry_weight,
    next_hop,
)
from optran_xr.solvers.paper.edges import Edge, jacobi_sweep, measure_edges
from optran_xr.solvers.paper.network import Message

GREETING_ROUNDS = 4
# How many rounds news is repeated for, and an asker answered, since messages get lost.
_REPEATS = 3
_CAUTION_ON_REVERSAL = 1.5
_CAUTION_OTHERWISE = 0.75


class Protocol(NamedTuple):
    """The constants that every station is configured with."""

    stations: int
    domain: tuple[Corner, ...]
    tight: bool
    max_error: float
    max_iterations: int
    sweeps: int
    momentum: float
    patience: int


class Ports(NamedTuple):
    """All that a station can do: send a message, set its beacon, and see its own terminals."""

    send: Callable[[Message], None]
    announce: Callable[[float], None]
    terminals: Callable[[], tuple[Floats, Floats]]


@dataclass
class _Iteration:
    """What a station learns within one Newton iteration, and forgets after it."""

    number: int
    known: dict[int, Card] = field(default_factory=dict)
    latest: dict[int, Message] = field(default_factory=dict)
    news: bool = True
    cell: list[Corner] = field(default_factory=list)
    neighbours: tuple[Card, ...] = ()
    told_by: set[tuple[int, int]] = field(default_factory=set)
    referrals: dict[int, tuple[Card, ...]] = field(default_factory=dict)
    introduce_until: int = 0
    terminals: tuple[Floats, Floats] | None = None
    room: float = 0.0
    edges: dict[int, Edge] = field(default_factory=dict)
    change: float = 0.0
    earlier_change: float = 0.0
    top_weight: float = -inf
    unrest: bool = False
    votes: int = 0
    said_stop: bool = False


class Station:
    """Finds its own weight from its own terminals and the messages that it receives."""

    def __init__(
        self, card: Card, capacity: float, contacts: frozenset[int], rules: Protocol, ports: Ports
    ) -> None:
        self._card, self._capacity, self._contacts = card, capacity, contacts
        self._rules, self._ports = rules, ports
        self._length = GREETING_ROUNDS + rules.sweeps
        self._now = _Iteration(0)
        self._steps = 0
        self._inbox: list[Message] = []
        self._alarm: simpy.Event | None = None
        self._disturbed = False
        self._former_neighbours: set[int] = set()
        self._asked_in: dict[int, int] = {}
        self._unanswered: Counter[int] = Counter()
        self._dead: set[int] = set()
        self._caution: dict[int, float] = {}
        self._last_advance: dict[int, float] = {}

    def receive(self, message: Message) -> None:
        self._inbox.append(message)
        self._wake()

    def notice_new_terminals(self) -> None:
        self._disturbed = True
        self._wake()

    def _wake(self) -> None:
        if self._alarm is not None and not self._alarm.triggered:
            self._alarm.succeed()

    def run(self, clock: simpy.Environment) -> Generator[simpy.Event, None, None]:
        """Act once in each round. After the vote to stop, sleep until something happens."""
        try:
            while self._steps < self._rules.max_iterations:
                self._act(round(clock.now))
                if self._now.said_stop and not self._disturbed:
                    self._alarm = clock.event()
                    yield self._alarm
                yield clock.timeout(floor(clock.now + 1e-9) + 1 - clock.now)
        except simpy.Interrupt:
            return

    def _act(self, this_round: int) -> None:
        number, phase = divmod(this_round, self._length)
        if number != self._now.number:
            if not self._disturbed and self._now.said_stop and not self._is_called(number):
                self._inbox.clear()
                return
            self._former_neighbours = self._wanted()
            self._now = _Iteration(number)
        now = self._now
        self._read_inbox(this_round)
        neighbours = now.neighbours
        if now.news:
            self._draw_cell(may_enter=phase < GREETING_ROUNDS)
            self._refer_strangers(this_round)
        if redrawn := now.neighbours != neighbours:
            now.introduce_until = this_round + _REPEATS
        if phase >= GREETING_ROUNDS:
            if now.terminals is None:
                self._measure_load()
                redrawn = True
            if redrawn:
                self._measure_edges()
            now.votes |= sum(1 << address for address in self._dead)
            self._sweep(this_round)
        self._speak(this_round)
        if phase == self._length - 1 and not now.said_stop:
            self._step()

    def _is_called(self, number: int) -> bool:
        """Whether a message is of this iteration, and not a straggler from the one that ended."""
        return any(message.round // self._length == number for message in self._inbox)

    def _read_inbox(self, this_round: int) -> None:
        now = self._now
        for message in self._inbox:
            sender = message.sender.address
            self._unanswered[sender] = 0
            self._dead.discard(sender)
            if message.round // self._length != now.number:
                continue
            if message.asks:
                self._asked_in[sender] = this_round
            if sender not in now.latest or now.latest[sender].round < message.round:
                now.latest[sender] = message
            now.top_weight = max(now.top_weight, message.top_weight)
            now.unrest |= message.unrest
            now.votes |= message.votes
            for card in (message.sender, *message.introductions):
                now.told_by.add((sender, card.address))
                # Within an iteration a weight can only rise, so the higher is the newer.
                old = now.known.get(card.address)
                is_new = old is None or card.weight > old.weight
                if is_new and card.address != self._card.address and card.address not in self._dead:
                    now.known[card.address] = card
                    now.news = True
        self._inbox.clear()

    def _draw_cell(self, may_enter: bool) -> None:
        now, domain = self._now, self._rules.domain
        others = list(now.known.values())
        outline = now.cell = cut_cell(self._card, others, domain)
        if not outline:
            # Those that would border the cell are the ones to keep in touch with.
            entering = self._card._replace(weight=entry_weight(self._card, others, domain))
            outline = cut_cell(entering, others, domain)
            if may_enter:
                self._set_weight(entering.weight)
                now.cell = cut_cell(self._card, others, domain)
        now.neighbours = tuple(now.known[address] for address in sorted(area_and_edges(outline)[1]))
        now.news = False

    def _refer_strangers(self, this_round: int) -> None:
        """Pass each other card on towards its station. This closes the gap that a crash leaves."""
        now = self._now
        referrals: dict[int, tuple[Card, ...]] = {}
        for card in now.known.values():
            hop = next_hop(self._card, now.neighbours, card).address
            if (
                hop != self._card.address
                and hop != card.address
                and (hop, card.address) not in now.told_by
            ):
                referrals[hop] = (*referrals.get(hop, ()), card)
                if card not in now.referrals.get(hop, ()):
                    now.introduce_until = this_round + _REPEATS
        now.referrals = referrals

    def _measure_load(self) -> None:
        now = self._now
        now.terminals = self._ports.terminals()
        now.room = self._capacity - float(now.terminals[1].sum())
        now.top_weight = max(now.top_weight, self._card.weight)
        self._disturbed = False
        if self._has_spare() or abs(now.room) <= sqrt(self._rules.max_error) * self._capacity:
            now.votes |= 1 << self._card.address
        else:
            now.unrest = True

    def _has_spare(self) -> bool:
        return not self._rules.tight and self._card.weight == 0 and self._now.room > 0

    def _measure_edges(self) -> None:
        now = self._now
        assert now.terminals is not None
        load = self._capacity - now.room
        expected_load = load if self._has_spare() else max(load, self._capacity)
        now.edges = measure_edges(self._card, now.cell, now.known, *now.terminals, expected_load)
        for address, edge in now.edges.items():
            edge.coupling *= self._caution.get(address, 1.0)

    def _sweep(self, this_round: int) -> None:
        now = self._now
        terms, up_to_date = [], True
        for address, edge in now.edges.items():
            heard = now.latest.get(address)
            theirs, their_coupling = (heard.change, heard.coupling) if heard else (0.0, 0.0)
            up_to_date &= heard is not None and heard.round == this_round - 1
            edge.coupling = max(edge.coupling, their_coupling)
            edge.resist(theirs - now.change)
            terms.append((edge.coupling, theirs))
        change = jacobi_sweep(now.change, now.room, terms)
        if up_to_date:  # on old news, momentum makes the sweeps unstable
            change += self._rules.momentum * (now.change - now.earlier_change)
        if not self._rules.tight:
            change = min(change, now.top_weight - self._card.weight)
        now.earlier_change, now.change = now.change, change

    def _wanted(self) -> set[int]:
        """Contacts, neighbours, and the neighbours of last time until they have been heard."""
        now = self._now
        unheard = self._former_neighbours - now.latest.keys()
        return {*self._contacts, *(card.address for card in now.neighbours), *unheard} - self._dead

    def _speak(self, this_round: int) -> None:
        now = self._now
        stop = now.votes == (1 << self._rules.stations) - 1
        wanted = set() if now.said_stop else self._wanted()
        since = this_round - (0 if now.said_stop else _REPEATS)
        askers = {address for address, asked in self._asked_in.items() if asked >= since}
        for address in sorted(wanted | askers):
            edge = now.edges.get(address)
            introduces = this_round < now.introduce_until or address not in wanted
            message = Message(
                sender=self._card,
                receiver=address,
                round=this_round,
                change=now.change,
                coupling=edge.coupling if edge else 0.0,
                top_weight=now.top_weight,
                asks=address in wanted and not stop,
                unrest=now.unrest,
                votes=now.votes,
                introductions=now.neighbours + now.referrals.get(address, ()) if introduces else (),
            )
            self._ports.send(message)
        now.said_stop = stop
        self._unanswered.update(wanted)
        for address in wanted:
            if self._unanswered[address] > self._rules.patience:
                self._dead.add(address)
                now.news |= now.known.pop(address, None) is not None

    def _step(self) -> None:
        now = self._now
        self._steps += 1
        if not now.unrest:
            return
        for address in now.edges.keys() & now.latest.keys():
            advance = now.latest[address].change - now.change
            turned = advance * self._last_advance.get(address, 0.0) < 0
            factor = _CAUTION_ON_REVERSAL if turned else _CAUTION_OTHERWISE
            self._caution[address] = min(max(self._caution.get(address, 1.0) * factor, 1.0), 1e6)
            self._last_advance[address] = advance
        # Only stations at weight 0 may keep room, so all rise together until one is there.
        rise = 0.0 if self._rules.tight else -now.top_weight
        self._set_weight(self._card.weight + rise + now.change)

    def _set_weight(self, weight: float) -> None:
        self._card = self._card._replace(weight=weight if self._rules.tight else min(weight, 0.0))
        self._ports.announce(self._card.weight)
