"""`solve_table` beside POT and OR-Tools. Tables are built beforehand, and objectives are equal."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import xlogy

import optran_xr as ox
from benchmarks import peers, radio_peer, workloads
from benchmarks.timing import peak_memory, print_table, significant, timed
from benchmarks.tuned import best_stations, link_costs

_SHADOWING = 0.5
_SLOTS = 400
_MILLION = """
import optran_xr as ox
from benchmarks.tables import tables
ox.solve_table(tables(10**6, 10_000, 10, 0, snapshots=1)[0], load_cost="fair")
"""


def tables(n: int, k: int, links: int | None, seed: int, snapshots: int = 2) -> list[Any]:
    """Log distance plus shadowing, which each link keeps from one snapshot to the next."""
    workload = workloads.synthetic(workloads.disk, n, k, snapshots, seed)
    columns = best_stations(workload.terminals(0), workload.stations, links or k).astype(np.int32)
    shadowing = np.random.default_rng(seed).normal(0, _SHADOWING, columns.shape)
    squares = (
        link_costs(workload.terminals(t), workload.stations, columns) for t in range(snapshots)
    )
    costs = [0.5 * np.log(square + 1) + shadowing for square in squares]
    if links is None:
        return costs
    starts = np.arange(0, columns.size + 1, links)
    return [csr_array((cost.ravel(), columns.ravel(), starts), (n, k)) for cost in costs]


def _ours(before: Any, now: Any, **options: Any) -> tuple[float, float, Any, Any]:
    last = ox.solve_table(before, **options)
    cold, solution = timed(partial(ox.solve_table, now, **options), repeats=15)
    start = {"weights": last.weights, "previous": last.assignment}
    warm, again = timed(partial(ox.solve_table, now, **options, **start), repeats=15)
    np.testing.assert_allclose(again.objective, solution.objective, rtol=1e-12)
    return cold, warm, last, solution


def _cells(cold: float, warm: float, peer_cold: float, peer_warm: float) -> list[str]:
    pairs = ((cold, peer_cold), (warm, peer_warm))
    return [
        c for ours, peer in pairs for c in (significant(1e3 * ours), f"{significant(peer / ours)}×")
    ]


def _with_capacity(before: Any, now: Any) -> list[str]:
    cold, warm, last, solution = _ours(before, now, headroom=0.1)
    question, times = peers.Question(now, np.ones(len(now)), solution.capacity, 0), []
    for duals in (None, last.weights):
        seconds, plan = timed(partial(peers.pot, question, duals), repeats=5)
        np.testing.assert_allclose(now[plan.terminal, plan.station].sum(), solution.objective, 1e-9)
        times.append(seconds)
    return ["POT", *_cells(cold, warm, times[0], min(times))]


def _fair(before: Any, now: Any) -> list[str]:
    cold, warm, _, solution = _ours(before, now, load_cost="fair")
    links = csr_array(now).tocoo()
    seconds, chosen = timed(partial(radio_peer.fair_links, links, _SLOTS), repeats=3)
    load = np.bincount(chosen)
    objective = now[np.arange(len(chosen)), chosen].sum() + xlogy(load, load).sum()
    np.testing.assert_allclose(objective, solution.objective, rtol=1e-9)
    return ["OR-Tools", *_cells(cold, warm, seconds, seconds)]


def main(seed: int) -> None:
    dense, sparse = tables(10_000, 100, None, seed), tables(30_000, 2000, 20, seed)
    races = {
        "10,000 × 100, 10% headroom": partial(_with_capacity, *dense),
        '10,000 × 100, `"fair"`': partial(_fair, *dense),
        '30,000 × 2,000, 20 links each, `"fair"`': partial(_fair, *sparse),
    }
    print_table(
        ["Table", "Peer", "Cold, ms", "Lead", "Warm, ms", "Lead"],
        ([name, *race()] for name, race in races.items()),
    )
    print(f"\n1,000,000 × 10,000, 10 links each: {peak_memory(_MILLION) / 1e9:.2f} GB at most.")
