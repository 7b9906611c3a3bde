from collections import defaultdict

import numpy as np
import pytest
import simpy

import optran_xr as ox
from optran_xr.solvers.paper import distributed
from optran_xr.solvers.paper.network import Backhaul
from optran_xr.solvers.paper.station import Ports, Station
from tests.solvers.paper.scenes import check_answer, scene


def run(terminals, stations, capacity="equal", weights=None, **settings):
    return ox.solve(
        terminals,
        stations,
        capacity,
        solver="distributed",
        weights=weights,
        solver_options=settings,
    )


@pytest.fixture
def traffic(monkeypatch):
    """Every message as it is sent and as it is delivered, in order."""
    log = []

    def tap(name):
        real = getattr(Backhaul, name)

        def tapped(network, message):
            log.append((name, message))
            real(network, message)

        monkeypatch.setattr(Backhaul, name, tapped)

    tap("send")
    tap("deliver")
    return log


@pytest.mark.parametrize("kind", ["disk", "crowd"])
@pytest.mark.parametrize("layout", ["scattered", "row"])
@pytest.mark.parametrize("links", [{"loss": 0.2}, {"loss": 0.2, "delay": 1.0}, {"delay": 0}])
def test_it_converges_over_bad_links(kind, layout, links, seeds):
    for seed in seeds(2):
        terminals, stations = scene(kind, layout, seed=seed)
        load = check_answer(run(terminals, stations, seed=seed, **links), terminals, stations)
        assert np.abs(load - 500).max() <= 5


@pytest.mark.parametrize("layout", ["scattered", "row"])
@pytest.mark.parametrize("when", [0, 2, 50, 100_000])
def test_the_rest_take_over_after_a_crash(layout, when, seeds):
    for seed in seeds(2):
        terminals, stations = scene("crowd", layout, seed=seed)
        crashed = (3 + seed) % 8
        solution = run(terminals, stations, 580, crash={crashed: when}, loss=0.2, seed=seed)
        load = check_answer(solution, terminals, stations)
        assert solution.status == "converged"
        assert load[crashed] == 0
        assert load.max() <= 1.01 * 580
        assert solution.counters["rounds"] < 2000


def test_a_crash_that_leaves_too_little_capacity_is_reported():
    with pytest.warns(RuntimeWarning):
        solution = run(*scene("disk", n=800), crash={0: 10}, max_iterations=10)
    assert solution.status == "not_converged"
    assert solution.overload >= 100


@pytest.mark.parametrize("settings", [{}, {"loss": 0.2, "crash": {5: 40}}])
def test_every_message_goes_over_a_link_that_the_protocol_allows(traffic, settings):
    count = 24
    terminals, stations = scene("disk", n=4800, k=count)
    solution = run(terminals, stations, 215, **settings)
    contacts = {(i, (i + step) % count) for i in range(count) for step in (1, -1)}
    introduced, asked = set(), {}
    for action, message in traffic:
        link = sender, receiver = message.sender.address, message.receiver
        if action == "deliver":
            introduced |= {
                (receiver, advert.address) for advert in (message.sender, *message.forwarded)
            }
            if message.wants_reply:
                asked[receiver, sender] = message.round
        elif link not in contacts:
            assert link in introduced
            is_answer = message.round - asked.get(link, -99) <= 5
            assert message.wants_reply or is_answer or message.votes == 2**count - 1

    # What the search ends with is the true neighbours, and nobody else.
    last_asked = defaultdict(set)
    for action, message in traffic:
        if action == "send" and message.wants_reply and message.round % 34 == 33:
            last_asked[message.round].add((message.sender.address, message.receiver))
    final_round = max(last_asked)
    weights = np.full(count, np.nan)
    for _, message in traffic:
        if message.round == final_round:
            weights[message.sender.address] = message.sender.weight
    pairs = ox.geometry.power_diagram(stations, weights, ox.geometry.hull(terminals)).neighbours
    neighbours = {*map(tuple, pairs.tolist()), *map(tuple, pairs[:, ::-1].tolist())}
    assert last_asked[final_round] - contacts == neighbours - contacts
    assert solution.status == "converged"


def test_the_counters_count_the_traffic_and_losses_are_seeded(traffic):
    terminals, stations = scene("crowd")
    solution = run(terminals, stations, loss=0.2, seed=1)
    sent = [message for action, message in traffic if action == "send"]
    assert solution.counters == {
        "rounds": len({message.round for message in sent}),
        "messages": len(sent),
        "bytes": sum(63 + 1 + 28 * len(message.forwarded) for message in sent),
    }
    assert (len(traffic) - len(sent)) / len(sent) == pytest.approx(0.8, abs=0.02)
    assert run(terminals, stations, loss=0.2, seed=1).counters == solution.counters
    assert run(terminals, stations, loss=0.2, seed=2).counters != solution.counters


def test_a_station_alone_with_its_recorded_input_sends_the_same_messages(monkeypatch, traffic):
    """So nothing reaches it but its settings, its own terminals and its messages."""
    settings, sightings = [], []

    def recorded(advert, capacity, contacts, rules, ports):
        def terminals():
            sightings.append(ports.terminals())
            return sightings[-1]

        if advert.address != 3:
            return Station(advert, capacity, contacts, rules, ports)
        settings.extend([advert, capacity, contacts, rules])
        return Station(*settings, ports._replace(terminals=terminals))

    monkeypatch.setattr(distributed, "Station", recorded)
    run(*scene("crowd"), loss=0.2)

    clock, sent = simpy.Environment(), []
    alone = Station(*settings, Ports(sent.append, lambda _: None, iter(sightings).__next__))
    clock.process(alone.run(clock))
    for action, message in traffic:
        if action == "deliver" and message.receiver == 3:
            clock.timeout(message.round + 0.5).callbacks.append(
                lambda _, m=message: alone.receive(m)
            )
    clock.run()
    assert len(sent) > 500
    assert sent == [m for action, m in traffic if action == "send" and m.sender.address == 3]


def test_a_good_warm_start_needs_only_the_greeting_and_the_vote():
    terminals, stations = scene("crowd")
    cold = run(terminals, stations, momentum=0)
    assert run(terminals, stations, weights=cold.weights).counters["rounds"] < 12


def test_a_small_station_that_starts_with_everyone_gives_them_up():
    terminals, stations = scene("crowd", n=2000, seed=4)
    weights = np.append(np.full(7, -1e7), 0)
    solution = run(terminals, stations, [np.inf] * 7 + [20], weights)
    assert solution.status == "converged"
    assert solution.overload == 0
