"""The events per second of `ox.track` in linear motion.

Run as `python -m benchmarks.kinetic`.
"""

import argparse
from time import perf_counter

import numpy as np

import optran_xr as ox

SIZES = [(3000, 8, False), (3000, 8, True), (30_000, 8, False), (3000, 50, False)]


def row(n: int, k: int, moving_stations: bool) -> str:
    trace, stations = ox.scenarios.linear_motion(n, k, moving_stations=moving_stations)
    started = perf_counter()
    events = ox.track(trace, stations)
    seconds = perf_counter() - started
    exchanges, internal = len(np.unique(events.time)), events.internal_events.item()
    rate = (exchanges + internal) / seconds
    return (
        f"| {n:,} × {k} | {'moving' if moving_stations else 'fixed'} | {events.sizes['event']:,} "
        f"| {exchanges:,} | {internal:,} | {seconds:.2f} | {rate:,.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only 3,000 × 8")
    quick = parser.parse_args().quick
    ox.track(*ox.scenarios.linear_motion(20, 3))  # compile, or load what was compiled
    print(
        "| n × k | Stations | Moves | Exchanges | Internal events | Seconds | Events per second |"
    )
    print("|---|---|--:|--:|--:|--:|--:|")
    for size in SIZES[: 2 if quick else None]:
        print(row(*size), flush=True)


if __name__ == "__main__":
    main()
