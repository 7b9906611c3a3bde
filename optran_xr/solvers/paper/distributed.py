"""A simulation of Newton's method run by messages between stations (the paper's section IV-B)."""

from collections.abc import Generator, Mapping
from functools import partial
from math import ceil, log

import numpy as np
import simpy

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.solvers.paper.cell import Advert, Corner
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
    domain: object = None,
) -> Solution:
    """Run one SimPy process for each station, until the stations have agreed to stop.

    Parameters
    ----------
    max_error, max_iterations, domain
        As for `newton`, except that each station holds its own squared relative load error to
        `max_error`, since no station knows the mean.
    sweeps : int, optional
        The number of rounds of Jacobi updates in each iteration. The default is 30, or the number
        of stations if that is larger.
    momentum : float
        The share of one Jacobi update that is added to the next. 0 gives plain damped Jacobi.
    delay : float
        The mean delay of a message, in rounds, at most 2. Delays are uniform from 0 to twice this.
    loss : float
        The probability that a message is lost, at most 0.8.
    crash : mapping, optional
        Maps a station's index, among those that have a position, to the round in which it fails.
    seed : int
        Seeds the delays and the losses.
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
        no_spare_capacity=instance.no_spare_capacity,
        max_error=max_error,
        max_iterations=max_iterations,
        sweeps=sweeps,
        momentum=momentum,
        timeout=_rounds_until_timeout(delay, loss),
    )
    clock = simpy.Environment()
    start = instance.start(weights)
    network, radio = Backhaul(clock, count, delay, loss, seed), Beacons(instance, start)
    stations = [
        Station(
            Advert(address, x, y, weight),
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
        for receiving in radio.silence(address):
            stations[receiving].notice_new_terminals()

    for address, station in enumerate(stations):
        network.receivers[address] = station.receive
        process = clock.process(station.run(clock))
        if address in crash_rounds:
            clock.process(fail(address, process))
    radio.attached()
    clock.run()
    return instance.solution("distributed", radio.attached(), max_error, counters=network.counters)


def _rounds_until_timeout(delay: float, loss: float) -> int:
    """The rounds of silence after which a crash is far likelier than a run of lost messages."""
    unanswered = 1 - (1 - loss) ** 2
    tries = ceil(log(_FALSE_ALARM) / log(unanswered)) if unanswered else 1
    return tries + 2 * ceil(2 * delay) + 4


def _crash_rounds(crash: Mapping[int, int] | None, instance: Instance) -> dict[int, int]:
    """The round of each crash by address, which is a station's index among those that are on."""
    if crash is None:
        return {}
    if not isinstance(crash, Mapping):
        raise InputError(
            f"solver_options: crash must map a station's index to a round, as in {{3: 50}}, "
            f"not {crash!r}."
        )
    for station, when in crash.items():
        check_setting(
            "a station in crash", station, 0, len(instance.snapshot.stations) - 1, whole=True
        )
        check_setting("a round in crash", when, 0, 1e9, whole=True)
    on = instance.on.tolist()
    rounds = {address: crash[index] for address, index in enumerate(on) if index in crash}
    if len(rounds) == len(instance.on):
        raise InputError(
            "solver_options: every station would crash. Leave at least one out of crash."
        )
    return rounds
