"""Seeded sequences of snapshots on which the solvers are timed."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from optran_xr.arrays import Floats

Layout = Callable[[np.random.Generator, int], Floats]

RADIUS = 1000.0
STEP = 0.003 * RADIUS


class Workload(NamedTuple):
    x: Floats  # (time, terminal)
    y: Floats
    stations: Floats
    headroom: float = 0.0

    def terminals(self, snapshot: int) -> Floats:
        points = np.column_stack([self.x[snapshot], self.y[snapshot]])
        return points[~np.isnan(points[:, 0])]


def disk(rng: np.random.Generator, count: int) -> Floats:
    return RADIUS * np.sqrt(rng.random((count, 1))) * _directions(rng, count)


def crowd(rng: np.random.Generator, count: int) -> Floats:
    """80% in six clusters of spread 3% of the radius, the rest anywhere."""
    clustered = 0.8 * disk(rng, 6)[rng.integers(6, size=count)]
    clustered += rng.normal(0, 0.03 * RADIUS, (count, 2))
    return np.where(rng.random((count, 1)) < 0.8, clustered, disk(rng, count))


def _directions(rng: np.random.Generator, count: int) -> Floats:
    angle = rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([np.cos(angle), np.sin(angle)])


def _walk(
    rng: np.random.Generator, start: Floats, snapshots: int, step: Floats | float = STEP
) -> tuple[Floats, Floats]:
    """Each terminal steps in a new random direction every snapshot."""
    x, y = np.empty((2, snapshots, len(start)))
    for snapshot in range(snapshots):
        x[snapshot], y[snapshot] = start.T
        start = start + step * _directions(rng, len(start))
    return x, y


def synthetic(layout: Layout, terminals: int, stations: int, snapshots: int, seed: int) -> Workload:
    rng = np.random.default_rng(seed)
    sites = disk(rng, stations)
    return Workload(*_walk(rng, layout(rng, terminals), snapshots), sites)


def city(snapshots: int, seed: int) -> Workload:
    """Density falls off from the centre, 40% are parked, and stations stand where terminals do."""
    rng = np.random.default_rng(seed)
    start = RADIUS * rng.lognormal(-1.7, 0.8, (6500, 1)) * _directions(rng, 6500)
    sites = start[rng.choice(6500, 100, replace=False)] + rng.normal(0, 0.01 * RADIUS, (100, 2))
    step = STEP * (rng.random((6500, 1)) > 0.4)
    return Workload(*_walk(rng, start, snapshots, step), sites, headroom=0.1)


def danish_ships(seed: int) -> Workload | None:
    """Needs the file in the folder that OPTRAN_DATA names."""
    import optran_xr as ox

    path = Path(os.environ.get("OPTRAN_DATA", "")) / "traces/danish-ships-2017-06-23.csv.gz"
    if not path.exists():
        return None
    trace = ox.open_trace(path, step="10s")
    sites = ox.place_stations(trace, 20, seed=seed)
    return Workload(trace.x.values, trace.y.values, np.column_stack([sites.x, sites.y]))


def awkward(terminals: int, stations: int, snapshots: int, seed: int) -> dict[str, Workload]:
    """Where a solver built for the usual case could fall off a cliff."""
    rng = np.random.default_rng(seed)
    usual = synthetic(disk, terminals, stations, snapshots, seed)
    side = int(np.sqrt(terminals))
    grid = np.arange(terminals) % side * 1.0, np.arange(terminals) // side * 1.0
    hops = rng.integers(-1, 2, (2, snapshots, terminals)) * (
        rng.random((snapshots, terminals)) < 0.05
    )
    sites = np.column_stack(np.divmod(rng.choice(side * side, stations, replace=False), side)) * 1.0
    jumps = np.stack([(crowd if index % 2 else disk)(rng, terminals) for index in range(snapshots)])
    in_a_row = np.column_stack([np.linspace(-RADIUS, RADIUS, stations), np.zeros(stations)])
    return {
        "lattice of ties": Workload(grid[0] + hops[0], grid[1] + hops[1], sites),
        "all on one point": usual._replace(
            x=usual.x[:, :1].repeat(terminals, axis=1), y=usual.y[:, :1].repeat(terminals, axis=1)
        ),
        "stations in a row": usual._replace(stations=in_a_row),
        "three sectors a mast": usual._replace(
            stations=usual.stations.repeat(3, axis=0)[:stations]
        ),
        "a jump every snapshot": usual._replace(x=jumps[..., 0].copy(), y=jumps[..., 1].copy()),
        "nearly full (0.1% room)": synthetic(crowd, terminals, stations, snapshots, seed)._replace(
            headroom=0.001
        ),
    }
