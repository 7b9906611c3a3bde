"""One workload, timed on `optran` and on its peers."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import optran_xr as ox
from benchmarks import bare_pass, peers
from benchmarks.timing import timed
from benchmarks.workloads import Workload

# Past these sizes a peer is far from the fastest, and would hold up the run.
_MOST_PAIRS_FOR_OR_TOOLS = 20_000_000
_MOST_TERMINALS_FOR_COLD_POT = 50_000


class Race(NamedTuple):
    """Seconds per snapshot."""

    cold: float
    warm: float
    pot: float | None
    pot_warm: float
    or_tools: float | None
    one_pass: float


def datasets(workload: Workload) -> tuple[xr.Dataset, xr.Dataset]:
    dims = ("time", "terminal")
    trace = xr.Dataset(
        {"x": (dims, workload.x), "y": (dims, workload.y)},
        {"time": np.arange(len(workload.x), dtype=float)},
    )
    x, y = workload.stations.T
    return trace, xr.Dataset({"x": ("station", x), "y": ("station", y)})


def race(workload: Workload, samples: int = 3) -> Race:
    """Warm is `assign` over the whole sequence. All else is a mean over a few snapshots."""
    run = partial(ox.assign, *datasets(workload), headroom=workload.headroom)
    ox.solve([[0, 0]], [[0, 0]])  # loading the compiled code is reported apart
    seconds, result = timed(run)
    result = result.isel(solver=0)
    pairs = workload.x.shape[1] * len(workload.stations)
    samples = 1 if pairs > _MOST_PAIRS_FOR_OR_TOOLS else samples
    indices = np.linspace(0, len(workload.x), samples + 2)[1:-1].astype(int)
    columns = zip(*(_snapshot(workload, result, index) for index in indices), strict=True)
    cold, *others = (None if None in column else float(np.mean(column)) for column in columns)
    return Race(cold, seconds / len(workload.x), *others)


def _snapshot(workload: Workload, result: xr.Dataset, index: int) -> list[float | None]:
    terminals, stations = workload.terminals(index), workload.stations
    capacity, energy = result.capacity.values[index], float(result.energy[index])
    cold, solution = timed(partial(ox.solve, terminals, stations, capacity), repeats=15)
    np.testing.assert_allclose(solution.energy, energy, rtol=1e-9)

    def peer(solve: Any, digits: float) -> float:
        seconds, plan = timed(lambda: solve(peers.pose(terminals, stations, capacity)), repeats=5)
        np.testing.assert_allclose(peers.energy(plan, terminals, stations), energy, rtol=digits)
        return seconds

    duals = result.weight.values[index - 1]
    small = len(terminals) * len(stations) <= _MOST_PAIRS_FOR_OR_TOOLS
    return [
        cold,
        peer(peers.pot, 1e-9) if len(terminals) <= _MOST_TERMINALS_FOR_COLD_POT else None,
        peer(partial(peers.pot, duals=duals), 1e-9),
        peer(peers.or_tools, 1e-6) if small else None,
        bare_pass.seconds(terminals, stations, duals),
    ]
