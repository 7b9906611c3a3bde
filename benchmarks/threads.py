"""What `assign` adds to the solver, and what a second thread gives: python -m benchmarks.threads"""

import argparse
from functools import partial

import dask
import numpy as np
import xarray as xr

import optran_xr as ox
from benchmarks.timing import timed

PAIRS = 9


def answers(trace: xr.Dataset, stations: xr.Dataset) -> xr.Dataset:
    """The result in memory, but for its copy of the trace."""
    return ox.assign(trace, stations).drop_vars(["terminal_x", "terminal_y"]).compute()


def one_and_two_threads(trace: xr.Dataset, stations: xr.Dataset) -> tuple[float, float]:
    """Seconds of each, back to back, so that a slow spell of the machine falls on both."""
    with dask.config.set(scheduler="synchronous"):
        one, first = timed(partial(answers, trace, stations), repeats=1)
    with dask.config.set(scheduler="threads", num_workers=2):
        two, second = timed(partial(answers, trace, stations), repeats=1)
    np.testing.assert_allclose(first.energy, second.energy, rtol=1e-9)
    return one, two


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--terminals", type=int, default=10_000)
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument("--snapshots", type=int, default=1000)
    args = parser.parse_args()
    trace, stations = ox.scenarios.linear_motion(
        args.terminals, args.stations, snapshots=args.snapshots
    )
    tiny = trace.isel(time=slice(100), terminal=slice(10))
    # One at a time, since the solver's seconds must be those of the fastest run.
    runs = [
        timed(lambda: ox.assign(tiny, stations.isel(station=[0, 1])), repeats=1) for _ in range(50)
    ]
    seconds, result = min(runs, key=lambda run: run[0])
    print(
        f"The fixed cost of `assign` is {1e3 * (seconds - float(result.seconds.sum())):.1f} ms.\n"
    )
    print(f"{args.terminals:,} × {args.stations:,} over {args.snapshots:,} snapshots:\n")
    print("| trace | one thread | two threads | ratio | its quartiles |\n|---|--:|--:|--:|--:|")
    for name, given in {"in memory": trace, "chunked": trace.chunk(time=100)}.items():
        one, two = np.transpose([one_and_two_threads(given, stations) for _ in range(PAIRS)])
        low, middle, high = np.percentile(one / two, [25, 50, 75])
        print(
            f"| {name} | {np.median(one):.2f} s | {np.median(two):.2f} s "
            f"| {middle:.2f}× | {low:.2f} to {high:.2f} |"
        )


if __name__ == "__main__":
    main()
