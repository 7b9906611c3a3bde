"""The tables and the figure of docs/foresight.md.

    python -m benchmarks.foresight [gaps] [highs] [growth] [memory] [figure]

Times are CPU seconds of one thread. HiGHS takes minutes on the larger scene.
"""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.optimize import milp
from threadpoolctl import threadpool_limits

import optran_xr as ox
from benchmarks.timing import peak_memory, print_table, significant
from optran_xr.solvers.foresight.loads import LoadCosts
from optran_xr.solvers.foresight.paths import LinkList
from optran_xr.solvers.foresight.program import program_of

MARGINS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7)  # as shares of the true cost
KM2 = 1e6
FIGURE = Path(__file__).parents[1] / "docs" / "images" / "frontier.png"

Run = Callable[..., xr.Dataset]


def cpu_time(call: Callable[[], Any], repeats: int = 2) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        started, answer = process_time(), call()
        seconds.append(process_time() - started)
    return min(seconds), answer


def by_distance(trace: xr.Dataset, count: int, capacity: str = "peak", spare: float = 0.1) -> Run:
    stations = ox.place_stations(trace, count, capacity="peak", headroom=0.1)
    return partial(ox.assign, trace, stations, capacity, headroom=spare)


def by_rate(trace: xr.Dataset, stations: xr.Dataset, **radio: Any) -> Run:
    return partial(ox.assign, trace, stations, radio=ox.Radio(**radio))


def scenes() -> Iterator[tuple[str, Run, float, float]]:
    """The name, the call, the cost of a handover and the unit in which costs are shown."""
    harbor, folder = ox.catalog["harbor"].read().load(), Path(os.environ.get("OPTRAN_DATA", ""))
    yield "Harbor, 8 stations", by_distance(harbor, 8), 50, KM2
    if (folder / "traces").is_dir():
        austin = ox.open_trace(folder / "traces/austin-buses-2017-03-21.csv").load()
        ships = ox.open_trace(folder / "traces/danish-ships-2017-06-23.csv.gz").load()
        yield "Austin, 24 stations", by_distance(austin, 24), 20, KM2
        yield "Danish ships, 20 stations", by_distance(ships, 20), 300, KM2
        yield "Austin by rate, 24 cells", by_rate(austin, ox.place_stations(austin, 24)), 1, 1
        yield "Austin, 12 full stations", by_distance(austin, 12, "equal", 0), 50, KM2
    else:
        print("Austin and the ships are left out: OPTRAN_DATA is not set.", file=sys.stderr)
    yield "`hetnet(bands=2)`", by_rate(*ox.scenarios.hetnet(bands=2)), 3, 1
    yield "`hetnet`, shadowing of 6 dB", by_rate(*ox.scenarios.hetnet(), shadowing=6), 1, 1
    yield "Harbor, 8 full stations", by_distance(harbor, 8, "equal", 0), 50, KM2
    trace, stations = ox.scenarios.linear_motion(100, 10, snapshots=40)
    noise = np.random.default_rng(0).random((40, 100, 10))
    table = xr.DataArray(noise, dims=("time", "terminal", "station"))
    yield "Random costs, 10 full stations", partial(ox.assign, trace, stations, cost=table), 0.5, 1


def gaps() -> None:
    def row(name: str, run: Run, handover_cost: float, unit: float) -> list[str]:
        cost = handover_cost * unit
        seconds, _ = cpu_time(partial(run, solvers="foresight", handover_cost=cost), 2)
        solver = "fair" if "radio" in run.keywords else "optran"
        methods = {
            str(share): {"solver": solver, "handover_cost": share * cost}
            for share in (0, 1, *MARGINS)
        }
        result = run(solvers={"foresight": "foresight", **methods}, handover_cost=cost)
        ox.verify(result)
        scores = ox.score(result)
        plan, free, whole, *smaller = (scores["total"] - ox.score(result, 0)["bound"]).values
        totals = (f"{total / unit:,.0f}" for total in (free, whole, min(smaller), plan))
        gap = f"{100 * scores['regret'].values[0] / plan:.3f}"
        margin = f"{MARGINS[np.argmin(smaller)]:g}"
        return [name, f"{handover_cost:g}", *totals, margin, gap, significant(seconds)]

    header = ["Scene", "h", "Margin 0", "Margin h", "Best margin", "`foresight`", "Best margin / h"]
    print_table([*header, "Gap, %", "Time, s"], (row(*scene) for scene in scenes()))


def highs(sizes: Sequence[tuple[int, int]] = ((420, 60), (2000, 120)), limit: float = 900) -> None:
    """HiGHS gets only the links of at least −6 dB that our prices leave, and need not round."""

    def row(terminals: int, snapshots: int) -> list[str]:
        trace, stations = ox.scenarios.hetnet(terminals, bands=2, snapshots=snapshots)
        run = partial(ox.assign, trace, stations, solvers="foresight", handover_cost=3)
        links = ox.Radio().links(trace, stations)
        rate = links["peak_rate"]
        offered = (links["sinr"] >= -6) | (rate == rate.max("station"))
        table = (-np.log(rate)).where(offered, np.inf)
        on_radio, _ = cpu_time(partial(run, radio=ox.Radio()))
        ours, result = cpu_time(partial(run, cost=table, load_cost="fair"))

        priced = (table - result["weight"][0]).to_numpy()
        kept = (priced <= priced.min(axis=2, keepdims=True) + 2 * 3).reshape(-1, priced.shape[2])
        starts, station = np.append(0, kept.sum(axis=1).cumsum()), np.nonzero(kept)[1]
        costs = table.to_numpy().reshape(kept.shape)[kept]
        pruned = LinkList(terminals, starts, station.astype(np.int32), costs)
        pruned = LinkList.joined([LinkList.of_assignment(np.full(terminals, -1)), pruned])
        count = np.arange(terminals + 1)
        slots = np.diff(count * np.log(np.maximum(count, 1)))[None]
        loads = LoadCosts.of(np.full((snapshots + 1, kept.shape[1]), np.inf), slots, terminals)
        program = program_of(pruned, loads, 3)
        solve = partial(milp, program.cost, bounds=program.bounds, constraints=program.constraints)
        peer, found = cpu_time(partial(solve, options={"time_limit": limit}), 1)
        scores = ox.score(result).isel(solver=0)
        if found.success:
            assert scores["bound"] - 1e-3 <= found.fun + program.constant <= scores["total"] + 1e-3
        times = [significant(each) for each in (peer, ours, peer / ours, on_radio, peer / on_radio)]
        times[::2] = ["over " * (not found.success) + each for each in times[::2]]
        return [f"{terminals:,} × 49 × {snapshots}", f"{len(program.cost):,}", *times]

    header = ["Terminals × stations × snapshots", "Variables", "HiGHS, s", "Same table, s", "Lead"]
    print_table([*header, "Radio, all links, s", "Lead"], (row(*size) for size in sizes))


def growth() -> None:
    def seconds(kind: str, terminals: int, snapshots: int) -> float:
        sectors = 3 if kind == "Rates" else 1
        trace, stations = ox.scenarios.hetnet(
            terminals, 49, sectors=sectors, bands=2, snapshots=snapshots
        )
        given = {"radio": ox.Radio(), "handover_cost": 3}
        if kind == "Distance":
            stations, given = stations[["x", "y"]], {"headroom": 0.1, "handover_cost": 2e4}
        return cpu_time(partial(ox.assign, trace, stations, solvers="foresight", **given), 2)[0]

    def row(kind: str) -> list[str]:
        usual, more, longer = (seconds(kind, *size) for size in ((420, 60), (4200, 60), (420, 600)))
        return [kind, *map(significant, (usual, more / usual, longer / usual))]

    header = ["Costs", "420 × 49 × 60, s", "Ten times the terminals", "Ten times the snapshots"]
    print_table(header, map(row, ("Rates", "Distance")))


_LONG_RUN = """
import tempfile, dask, optran_xr as ox
trace, stations = ox.scenarios.hetnet(100, 7, snapshots={snapshots})
with tempfile.TemporaryDirectory() as folder, dask.config.set(scheduler="synchronous"):
    lazy = trace.chunk(time=500)
    result = ox.assign(lazy, stations, radio=ox.Radio(), solvers="foresight", handover_cost=1)
    ox.save(result, folder + "/result.zarr")
"""


def memory() -> None:
    rows = (
        [f"{snapshots:,}", f"{peak_memory(_LONG_RUN.format(snapshots=snapshots)) / 1e6:.0f}"]
        for snapshots in (4000, 20_000)
    )
    print_table(["Snapshots of 100 × 7", "Peak memory, MB"], rows)


def figure() -> None:
    trace, stations = ox.scenarios.hetnet(bands=2)
    methods, costs = ["foresight", "fair", "a3"], [0, 0.1, 0.3, 0.6, 1, 3, 10]
    swept = ox.sweep(
        trace, stations, radio=ox.Radio(), solvers=methods, over={"handover_cost": costs}
    )
    ox.plot.save(ox.plot.tradeoff(swept), FIGURE, dpi=120)


PARTS = {"gaps": gaps, "highs": highs, "growth": growth, "memory": memory, "figure": figure}

if __name__ == "__main__":
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        for part in sys.argv[1:] or PARTS:
            print(f"\n### {part}\n", flush=True)
            PARTS[part]()
