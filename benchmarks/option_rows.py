"""Each option at 10,000 × 100, warm, beside the fastest peer that can express it."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import optran_xr as ox
from benchmarks import peers, workloads
from benchmarks.race import datasets
from benchmarks.timing import print_table, significant, timed

_SNAPSHOTS = 50
_PEER_OPTIONS = ("alpha", "max_range", "overflow", "handover_cost")


def main(seed: int) -> None:
    workload = workloads.synthetic(workloads.disk, 10_000, 100, _SNAPSHOTS, seed)
    trace, stations = datasets(workload)
    rng = np.random.default_rng(seed)
    demanding = trace.assign(demand=("terminal", rng.integers(1, 10, 10_000).astype(float)))
    drift = xr.DataArray(rng.normal(0, workloads.STEP, (2, _SNAPSHOTS, 100)).cumsum(axis=1))
    drift = drift.rename(dim_1="time", dim_2="station").assign_coords(time=trace.time)
    moving = xr.Dataset({"x": drift[0] + stations.x, "y": drift[1] + stations.y})
    failing = moving.where((moving.time + moving.station) % 25 > 1)
    cases: dict[str, tuple[Any, ...]] = {
        "none": (trace, stations, {}),
        "`demand`": (demanding, stations, {}),
        "`alpha=3.76`": (trace, stations, {"alpha": 3.76}),
        "stations move, and four fail or return each snapshot": (trace, failing, {}),
        "`max_range=600`": (trace, stations, {"max_range": 600}),
        '`overflow="drop"`, 10% short': (trace, stations, {"capacity": 90, "overflow": "drop"}),
        '`max_range=200, overflow="drop"`': (
            trace,
            stations,
            {"max_range": 200, "overflow": "drop"},
        ),
        "`handover_cost=1000`": (trace, stations, {"handover_cost": 1000}),
        "`tolerance=0.1`": (trace, stations, {"tolerance": 0.1}),
        "`headroom=0.1`": (trace, stations, {"headroom": 0.1}),
    }
    print_table(
        ["Option", "Warm, ms", "Fastest peer", "Ratio"],
        ([name, *_row(*case)] for name, case in cases.items()),
    )


def _row(trace: xr.Dataset, stations: xr.Dataset, options: dict[str, Any]) -> list[str]:
    ox.assign(trace.isel(time=[0]), stations, **options)
    seconds, result = timed(partial(ox.assign, trace, stations, **options), repeats=3)
    warm = seconds / trace.sizes["time"]
    result = result.isel(solver=0)
    solved = np.flatnonzero(result.status.values != "kept")
    index = solved[len(solved) // 2]
    now, before = result.isel(time=index), result.isel(time=index - 1)
    on = now.capacity.values > 0
    terminals = np.column_stack([now.terminal_x, now.terminal_y])
    sites = np.column_stack([now.station_x, now.station_y])[on]
    question = partial(
        peers.pose,
        terminals,
        sites,
        now.capacity.values[on],
        now.demand.values if "demand" in now else None,
        previous=before.assignment.values,
        **{name: options[name] for name in _PEER_OPTIONS if name in options},
    )
    duals = before.weight.values[on]
    if options.get("overflow") == "drop":  # our weights leave out the peers' price of dropping
        earlier = np.column_stack([before.terminal_x, before.terminal_y])
        duals = peers.pot(peers.pose(earlier, *question.args[1:], **question.keywords)).duals
    times = {}
    for name, solve in (
        ("POT", peers.pot),
        ("POT warm", partial(peers.pot, duals=duals)),
        ("OR-Tools", peers.or_tools),
    ):
        times[name], plan = timed(lambda solve=solve: solve(question()), repeats=3)
        energy = peers.energy(plan, terminals, sites, options.get("alpha", 2))
        np.testing.assert_allclose(energy, now.energy, rtol=1e-5 if name == "OR-Tools" else 1e-9)
    fastest = min(times, key=times.__getitem__)
    # A peer could keep its weights too, so it pays only for the snapshots that were solved.
    peer_seconds = times[fastest] * len(solved) / trace.sizes["time"]
    return [significant(1e3 * warm), fastest, f"{significant(peer_seconds / warm)}×"]
