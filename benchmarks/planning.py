"""`place_stations` beside k-means-constrained, `scipy.optimize.milp` and plain k-means.

python -m benchmarks.planning [clustering] [sites] [traces] [memory]

`clustering` is the slow one: the peer takes minutes there.
"""

import os
import sys
import tracemalloc
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import dask
import dask.array
import numpy as np
import xarray as xr
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from threadpoolctl import threadpool_limits

import optran_xr as ox
from benchmarks import workloads
from benchmarks.timing import print_table, significant, timed
from benchmarks.workloads import Floats

DIMS = ("time", "terminal")
SEED = 2016


def _trace(points: Floats) -> xr.Dataset:
    """From (time, terminal, 2)."""
    return xr.Dataset({"x": (DIMS, points[..., 0]), "y": (DIMS, points[..., 1])})


def clustering(n: int = 10_000, k: int = 100) -> Iterator[list[str]]:
    """One start each. Both sides' centres are scored by the same exact assignment."""
    from k_means_constrained import KMeansConstrained

    yield ["Workload", "One start, s", "Peer", "Energy / peer's", "Default starts, s", "Energy"]
    for layout, limit in product((workloads.disk, workloads.crowd), (n // k, 11 * n // k // 10)):
        points = layout(np.random.default_rng(SEED), n)
        place = partial(ox.place_stations, _trace(points[None]), k, capacity=limit)
        peer = KMeansConstrained(k, size_max=limit, n_init=1, random_state=0)
        theirs, _ = timed(partial(peer.fit, points), repeats=1)
        energy = ox.solve(points, peer.cluster_centers_, limit).energy
        (one, first), (several, best) = timed(partial(place, starts=1)), timed(place)
        yield [
            f"{n:,} × {k}, {layout.__name__}, capacity {limit}",
            significant(one),
            f"{significant(theirs / one)}×",
            f"{first.attrs['energy'] / energy:.3f}",
            significant(several),
            f"{best.attrs['energy'] / energy:.3f}",
        ]


def least_energy(points: Floats, offered: Floats, capacity: Floats, k: int) -> float:
    """The best k sites for all snapshots, by branch and bound."""
    snapshots, n, m = *points.shape[:2], len(offered)
    cost = ((points[:, :, None] - offered) ** 2).sum(axis=-1).ravel()
    eye, ones = sparse.eye_array, lambda *shape: sparse.coo_array(np.ones(shape))
    once = sparse.kron(eye(snapshots * n), ones(1, m))
    loads = sparse.kron(eye(snapshots), sparse.kron(ones(1, n), eye(m)))
    rows = sparse.block_array(
        [
            [once, None],
            [loads, -sparse.kron(ones(snapshots, 1), sparse.diags_array(capacity))],
            [eye(len(cost)), -sparse.kron(ones(snapshots * n, 1), eye(m))],
            [None, ones(1, m)],
        ]
    )
    counts = [snapshots * n, snapshots * m + len(cost), 1]
    found = milp(
        np.r_[cost, np.zeros(m)] / cost.mean(),
        constraints=LinearConstraint(
            rows, np.repeat([1, -np.inf, k], counts), np.repeat([1, 0, k], counts)
        ),
        integrality=np.r_[np.zeros(len(cost)), np.ones(m)],
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 1e-6},
    )
    return found.fun * cost.mean()


def sites(cases: int = 10) -> Iterator[list[str]]:
    yield ["Snapshots × terminals, sites", "Capacities", "Mean excess", "Largest", "Optimal"]
    for (snapshots, n, k, m), unequal in product(((1, 100, 6, 30), (3, 40, 4, 20)), (False, True)):
        excess = []
        for case in range(cases):
            random = np.random.default_rng([SEED, case])
            layout = (workloads.disk, workloads.crowd)[case % 2]
            points = np.stack([layout(random, n) for _ in range(snapshots)])
            offered = workloads.disk(random, m)
            capacity = np.ceil(
                n / k * (random.uniform(0.6, 1.8, m) if unequal else np.full(m, 1.1))
            )
            ours = ox.place_stations(_trace(points), k, capacity=capacity, candidates=offered)
            excess.append(ours.attrs["energy"] / least_energy(points, offered, capacity, k) - 1)
        yield [
            f"{snapshots} × {n}, {k} of {m}",
            "unequal" if unequal else "equal",
            f"{abs(np.mean(excess)):.2%}",
            f"{abs(max(excess)):.2%}",
            f"{np.less(excess, 1e-6).sum()} of {cases}",
        ]


def traces() -> Iterator[list[str]]:
    """Mean energy of a snapshot in km², and handovers, with 10% headroom."""
    real = {"Harbor": (ox.catalog["harbor"].read(), 8)}
    buses = Path(os.environ.get("OPTRAN_DATA", "")) / "traces/austin-buses-2017-03-21.csv"
    if buses.exists():
        real["Austin"] = ox.open_trace(buses), 24
    else:
        print("Austin is left out: OPTRAN_DATA does not lead to it.", file=sys.stderr)
    yield ["Trace", "k-means", "Placed", "Following at 2 m/s", "At 15 m/s"]
    for (name, (trace, k)), rule in product(real.items(), ("equal", "peak")):
        place = partial(ox.place_stations, trace, k, capacity=rule, headroom=0.1)
        row = [f"{name}, {k} stations, {rule}"]
        for stations in ox.place_stations(trace, k), *(place(max_speed=v) for v in (None, 2, 15)):
            run = ox.assign(trace, stations, rule, headroom=0.1)
            row.append(f"{run.energy.mean().item() / 1e6:,.0f}; {run.handovers.sum().item():,}")
        yield row


def memory() -> Iterator[list[str]]:
    yield ["Lazy trace, 8 stations", "Positions, MB", "Most memory, MB"]
    for snapshots in (100, 400, 1600):
        shape, random = (2, snapshots, 5000), dask.array.random.default_rng(SEED)
        x, y = random.normal(0, 1000, shape, chunks=(1, 25, -1))
        trace = xr.Dataset({"x": (DIMS, x), "y": (DIMS, y)})
        tracemalloc.start()
        ox.place_stations(trace, 8, capacity="peak", headroom=0.1, starts=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [f"{snapshots:,} × 5,000", f"{trace.nbytes / 1e6:.0f}", f"{most / 1e6:.0f}"]


PARTS = {part.__name__: part for part in (clustering, sites, traces, memory)}


def main(*parts: str) -> None:
    ox.place_stations(_trace(np.eye(2)[None]), 1, capacity=2)  # compile, or load what was compiled
    for part in parts or PARTS:
        rows = PARTS[part]()
        print_table(next(rows), rows)
        print()


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from {', '.join(PARTS)}.")
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        main(*sys.argv[1:])
