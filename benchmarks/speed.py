"""All of docs/performance.md: one run, one thread each, energies checked equal.

    python -m benchmarks.speed [PART ...]

With no argument, all parts run. `large` and `planning` are slow: the peers take minutes there.
"""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import dask
from threadpoolctl import threadpool_limits

from benchmarks import cliffs, option_rows, scale, tables, tuned, workloads
from benchmarks.race import Race, race
from benchmarks.timing import print_table, significant

SEED = 2016
SCRIPTS = ["radio_speed", "radio_spans", "packing", "kinetic", "controller", "planning", "command"]
SCRIPTS += ["reading", "streaming", "threads", "long_run", "foresight"]


def _synthetic(terminals: int, stations: int, snapshots: int) -> Iterator[tuple[str, Race]]:
    for name, layout in (("disk", workloads.disk), ("crowd", workloads.crowd)):
        workload = workloads.synthetic(layout, terminals, stations, snapshots, SEED)
        yield f"{terminals:,} × {stations:,}, {name}", race(workload)


def floors() -> Iterator[tuple[str, Race]]:
    for terminals, stations in ((8000, 8), (100_000, 8), (10_000, 100)):
        yield from _synthetic(terminals, stations, 100)
    yield "City, 6,500 × 100", race(workloads.city(100, SEED))
    if ships := workloads.danish_ships(SEED):
        yield "Danish ships × 20", race(ships)
    else:
        print("The Danish ships are left out: OPTRAN_DATA does not lead to them.", file=sys.stderr)


def large() -> Iterator[tuple[str, Race]]:
    return _synthetic(30_000, 2000, 20)


def awkward() -> Iterator[tuple[str, Race]]:
    for stations in (8, 100):
        for name, workload in workloads.awkward(10_000, stations, 20, SEED).items():
            yield f"{name}, {stations} stations", race(workload, samples=1)


def _print_races(races: Iterator[tuple[str, Race]]) -> None:
    def times(peer: float | None, ours: float) -> str:
        return "not run" if peer is None else f"{significant(peer / ours)}×"

    print_table(
        [
            "Workload",
            "Cold, ms",
            "POT",
            "OR-Tools",
            "Warm, ms",
            "POT",
            "POT warm",
            "OR-Tools",
            "Passes",
        ],
        (
            [
                name,
                significant(1e3 * each.cold),
                times(each.pot, each.cold),
                times(each.or_tools, each.cold),
                significant(1e3 * each.warm),
                times(each.pot, each.warm),
                times(each.pot_warm, each.warm),
                times(each.or_tools, each.warm),
                significant(each.warm / each.one_pass),
            ]
            for name, each in races
        ),
    )


def _run_script(name: str) -> None:
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)


PARTS = {
    "floors": lambda: _print_races(floors()),
    "tuned": lambda: tuned.main(SEED),
    "tables": lambda: tables.main(SEED),
    "options": lambda: option_rows.main(SEED),
    "cliffs": lambda: cliffs.main(SEED),
    "awkward": lambda: _print_races(awkward()),
    "large": lambda: _print_races(large()),
    "scale": lambda: scale.main(SEED),
    **{name: partial(_run_script, name) for name in SCRIPTS},
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from {', '.join(PARTS)}.")
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        for part in sys.argv[1:] or PARTS:
            print(f"\n## {part}\n", flush=True)
            PARTS[part]()
