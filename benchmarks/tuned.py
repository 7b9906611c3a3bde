"""Peers on a pruned graph, which are told the fewest links per terminal that hold the optimum.

A user would have to guess that number, and too few fail silently.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import ot
import pylmcf
from scipy.sparse import coo_array
from scipy.spatial import cKDTree

import optran_xr as ox
from benchmarks import peers, workloads
from benchmarks.race import datasets
from benchmarks.timing import print_table, significant, timed
from benchmarks.workloads import Floats, Workload

_WARM_STEPS = 3


def best_stations(terminals: Floats, stations: Floats, count: int, weights: Any = None) -> Any:
    """Each terminal's stations of least cost − weight. A weight is a height above the plane."""
    if weights is not None:
        stations = np.column_stack([stations, np.sqrt(weights.max() - weights)])
        terminals = np.pad(terminals, [(0, 0), (0, 1)])
    return np.sort(cKDTree(stations).query(terminals, range(1, count + 1))[1])


def fewest_links(terminals: Floats, stations: Floats, chosen: Any, weights: Any = 0.0) -> int:
    def ahead(point: Floats, station: int) -> int:
        value = ((point - stations) ** 2).sum(axis=1) - weights
        return int((value <= value[station]).sum())

    return max(map(ahead, terminals, chosen))


def link_costs(terminals: Floats, stations: Floats, links: Any) -> Floats:
    east, north = (terminals[:, axis, None] - stations[:, axis][links] for axis in (0, 1))
    return east * east + north * north


class Lemon:
    """LEMON's network simplex through pylmcf. A second solve starts from the last basis."""

    def __init__(self, links: Any, capacity: Floats) -> None:
        (terminals, count), stations = links.shape, len(capacity)
        sink, self.links = terminals + stations, links
        starts = np.append(np.arange(terminals).repeat(count), terminals + np.arange(stations))
        ends = np.append(terminals + links, np.full(stations, sink))
        self.graph = pylmcf.Graph(sink + 1, starts.astype(np.int32), ends.astype(np.int32))
        supply = np.concatenate([np.ones(terminals), np.zeros(stations), [-terminals]])
        self.graph.set_node_supply(supply.astype(np.int64))
        self.graph.set_edge_capacities(np.append(np.ones(links.size), capacity).astype(np.int64))

    def solve(self, terminals: Floats, stations: Floats) -> Any:
        cost = link_costs(terminals, stations, self.links)
        whole = np.append(np.rint(cost * (1e9 / cost.max())), np.zeros(len(stations)))
        self.graph.set_edge_costs(whole.astype(np.int64))
        self.graph.solve()
        return self.links.ravel()[self.graph.result()[: cost.size] > 0]


def _lemon(terminals: Floats, stations: Floats, capacity: Floats, count: int) -> Any:
    return Lemon(best_stations(terminals, stations, count), capacity).solve(terminals, stations)


def _or_tools(terminals: Floats, stations: Floats, capacity: Floats, count: int) -> Any:
    links = best_stations(terminals, stations, count)
    rows = np.arange(len(links)).repeat(count)
    cost = link_costs(terminals, stations, links).ravel()
    return peers.flow(rows, links.ravel(), cost, np.ones(len(links)), capacity).station


def _sparse_pot(terminals: Floats, stations: Floats, capacity: Floats, count: int) -> Any:
    links = best_stations(terminals, stations, count)
    rows, columns = np.arange(len(links)).repeat(count), links.ravel()
    cost, demand = link_costs(terminals, stations, links).ravel(), np.ones(len(links))
    if room := capacity.sum() - len(links):
        rows = np.append(rows, np.full(len(stations), len(links)))
        columns = np.append(columns, np.arange(len(stations)))
        cost, demand = np.append(cost, np.zeros(len(stations))), np.append(demand, room)
    plan = ot.emd(demand, capacity, coo_array((cost, (rows, columns))), numItermax=10**10).tocsr()
    plan.eliminate_zeros()
    return plan[: len(links)].indices


def _check(chosen: Any, terminals: Floats, stations: Floats, energy: Any) -> None:
    np.testing.assert_allclose(((terminals - stations[chosen]) ** 2).sum(), energy, rtol=1e-6)


def _cold(workload: Workload, result: Any) -> list[str]:
    now = result.isel(time=len(workload.x) // 2)
    terminals, stations = workload.terminals(len(workload.x) // 2), workload.stations
    question = terminals, stations, now.capacity.values
    ours, solution = timed(partial(ox.solve, *question), repeats=15)
    count, times = fewest_links(terminals, stations, solution.assignment), {}
    for name, solve in (("LEMON", _lemon), ("OR-Tools", _or_tools), ("POT", _sparse_pot)):
        times[name], chosen = timed(partial(solve, *question, count), repeats=5)
        _check(chosen, terminals, stations, solution.energy)
    fastest = min(times, key=times.__getitem__)
    return [
        significant(1e3 * ours),
        f"{fastest}, {count}",
        f"{significant(times[fastest] / ours)}×",
    ]


def _warm(workload: Workload, result: Any, ours: float) -> list[str]:
    """The peer pays only for new costs and the solve, and not for choosing or building its graph.

    It keeps its basis only while the terminals stay the same, so those who come or go are left out.
    """
    stations, seconds, counts = workload.stations, [], []
    for index in np.linspace(0, len(workload.x), _WARM_STEPS + 2)[1:-1].astype(int):
        pair = np.stack([workload.x[index - 1 : index + 1], workload.y[index - 1 : index + 1]], -1)
        before, now = pair[:, ~np.isnan(pair).any(axis=(0, 2))]
        capacity = result.capacity.values[index]
        old, new = (ox.solve(each, stations, capacity) for each in (before, now))
        count = max(
            fewest_links(before, stations, each.assignment, old.weights) for each in (old, new)
        )
        lemon, tries = Lemon(best_stations(before, stations, count, old.weights), capacity), []
        for _ in range(3):
            lemon.solve(before, stations)
            taken, chosen = timed(partial(lemon.solve, now, stations), repeats=1)
            tries.append(taken)
        _check(chosen, now, stations, new.energy)
        seconds.append(min(tries))
        counts.append(count)
    return [significant(1e3 * ours), str(max(counts)), f"{significant(np.mean(seconds) / ours)}×"]


def _workloads(seed: int) -> Iterator[tuple[str, Workload]]:
    for n, k, snapshots in ((10_000, 100, 100), (30_000, 2000, 40)):
        workload = workloads.synthetic(workloads.disk, n, k, snapshots, seed)
        yield f"{n:,} × {k:,}, tight", workload
        yield f"{n:,} × {k:,}, 10% headroom", workload._replace(headroom=0.1)
    if ships := workloads.danish_ships(seed):
        yield "Danish ships × 20", ships


def _row(name: str, workload: Workload) -> list[str]:
    seconds, result = timed(partial(ox.assign, *datasets(workload), headroom=workload.headroom))
    return [name, *_cold(workload, result), *_warm(workload, result, seconds / len(workload.x))]


def main(seed: int) -> None:
    ox.solve([[0, 0]], [[0, 0]])
    print_table(
        ["Workload", "Cold, ms", "Fastest peer, links", "Lead", "Warm, ms", "Links", "Lead"],
        (_row(*each) for each in _workloads(seed)),
    )
