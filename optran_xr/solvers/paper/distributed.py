"""Newton's method by messages between stations (the paper's section IV-B), simulated."""

from collections.abc import Generator, Mapping
from functools import partial
from math import ceil, log
from typing import Any

import numpy as np
import simpy

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.solvers.paper.cell import Card, Corner
from optran_xr.solvers.paper.instance import Instance, check_setting
from optran_xr.solvers.paper.network import Backhaul, Beacons
from optran_xr.solvers.paper.station import Ports, Protocol, Station
from optran_xr.solvers.snapshot import Snapshot
from optran_xr.solvers.solution import Solution

_FALSE_ALARM = 1e-9


def solve(
    snapshot: Snapshot,
    weights: Floats | None,
    *,
    max_error: float = 1e-4,
    max_iterations: int = 200,
    sweeps: int | None = None,
    momentum: float = 0.6,
    delay: float = 0.25,
    loss: float = 0.0,
    crash: Mapping[int, int] | None = None,
    seed: int = 0,
    domain: Any = None,
) -> Solution:
    """Run one SimPy process per station until they have agreed to stop.

    Parameters
    ----------
    max_error, max_iterations, domain
        As for `newton`, but every station holds its own squared relative error to `max_error`.
    sweeps : int, optional
        Rounds of Jacobi updates in each iteration. By default 30, or one per station if more.
    momentum : float
        The share of a sweep's update that is added to the next. 0 is plain damped Jacobi.
    delay : float
        The mean delay of a message in rounds, up to 2. It is uniform from 0 to twice this.
    loss : float
        The probability that a message is lost, up to 0.8.
    crash : mapping, optional
        From a station's index, among those with a position, to the round in which it fails.
    seed : int
        Of the delays and losses.
    """
    instance = Instance(snapshot, domain)
    count = len(instance.on)
    sweeps = max(30, count) if sweeps is None else sweeps
    check_setting("max_error", max_error, 0)
    check_setting("max_iterations", max_iterations, 0, whole=True)
    check_setting("sweeps", sweeps, 5, whole=True)
    check_setting("momentum", momentum, 0, 0.7)
    check_setting("delay", delay, 0, 2)
    check_setting("loss", loss, 0, 0.8)
    check_setting("seed", seed, 0, whole=True)
    crash_rounds = _crash_rounds(crash, instance)

    outline = instance.domain.convex_hull.exterior.coords[:-1]
    rules = Protocol(
        stations=count,
        domain=tuple(Corner(x, y) for x, y, *_ in outline),
        tight=instance.tight,
        max_error=max_error,
        max_iterations=max_iterations,
        sweeps=sweeps,
        momentum=momentum,
        patience=_patience(delay, loss),
    )
    clock = simpy.Environment()
    start = instance.start(weights)
    network, radio = Backhaul(clock, count, delay, loss, seed), Beacons(instance, start)
    stations = [
        Station(
            Card(address, x, y, weight),
            capacity,
            frozenset({(address - 1) % count, (address + 1) % count} - {address}),
            rules,
            Ports(
                network.send, partial(radio.announce, address), partial(radio.terminals_of, address)
            ),
        )
        for address, (x, y, weight, capacity) in enumerate(
            np.column_stack([instance.stations, start, instance.capacity]).tolist()
        )
    ]

    def fail(address: int, process: simpy.Process) -> Generator[simpy.Event, None, None]:
        yield clock.timeout(crash_rounds[address])
        del network.receivers[address]
        if process.is_alive:
            process.interrupt()
        for heir in radio.silence(address):
            stations[heir].notice_new_terminals()

    for address, station in enumerate(stations):
        network.receivers[address] = station.receive
        process = clock.process(station.run(clock))
        if address in crash_rounds:
            clock.process(fail(address, process))
    radio.attached()
    clock.run()
    return instance.solution("distributed", radio.attached(), max_error, counters=network.counters)


def _patience(delay: float, loss: float) -> int:
    """How many rounds of silence show that a station has crashed, and is not just unlucky."""
    unanswered = 1 - (1 - loss) ** 2
    tries = ceil(log(_FALSE_ALARM) / log(unanswered)) if unanswered else 1
    return tries + 2 * ceil(2 * delay) + 4


def _crash_rounds(crash: Mapping[int, int] | None, instance: Instance) -> dict[int, int]:
    """The round of each crash, by address: the index among the stations that are on."""
    if crash is None:
        return {}
    if not isinstance(crash, Mapping):
        raise InputError(f"solver_options: crash must be like {{station: round}}, not {crash!r}.")
    for station, when in crash.items():
        check_setting(
            "a station in crash", station, 0, len(instance.snapshot.stations) - 1, whole=True
        )
        check_setting("a round in crash", when, 0, 1e9, whole=True)
    on = instance.on.tolist()
    rounds = {address: crash[index] for address, index in enumerate(on) if index in crash}
    if len(rounds) == len(instance.on):
        raise InputError("solver_options: crash leaves no station on. Let at least one survive.")
    return rounds
