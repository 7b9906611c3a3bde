"""How the time of `ox.track` grows with the terminals, in linear motion."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import optran_xr as ox
from benchmarks.timing import print_table, significant, timed

TERMINALS = (3000, 30_000)


def rows(k: int, moving: bool) -> Iterator[list[str]]:
    before = None
    for n in TERMINALS:
        scene = ox.scenarios.linear_motion(n, k, moving_stations=moving)
        seconds, events = timed(partial(ox.track, *scene), repeats=3)
        count = len(np.unique(events.time)) + events.internal_events.item()
        growth = "" if before is None else f"{significant(seconds / before)}×"
        name = f"{n:,} × {k}, {'moving' if moving else 'fixed'} stations"
        yield [name, f"{count:,}", significant(seconds), growth]
        before = seconds


def main() -> None:
    ox.track(*ox.scenarios.linear_motion(100, 3))  # compile, or load what was compiled
    print_table(
        ["Workload", "Events", "Seconds", "Against a tenth of the terminals"],
        (row for case in ((8, False), (8, True)) for row in rows(*case)),
    )


if __name__ == "__main__":
    main()
