"""`split=False`: its time beside the same demands shared, and its excess over the true optimum,
which HiGHS finds on small cases."""

from functools import partial

import numpy as np

import optran_xr as ox
from benchmarks import workloads
from benchmarks.race import datasets
from benchmarks.timing import print_table, significant, timed
from tests.solvers.oracles import milp_energy

CASES = 50
SNAPSHOTS = 20
DEMANDS = {
    "whole, 1 to 9": lambda rng, count: rng.integers(1, 10, count).astype(float),
    "log-normal": lambda rng, count: rng.lognormal(0, 0.7, count),
}


def row(kind: str, headroom: float) -> list[str]:
    above, gaps = [], []
    for seed in range(CASES):
        rng = np.random.default_rng(1000 + seed)
        terminals, stations, demand = (
            rng.random((30, 2)),
            rng.random((4, 2)),
            DEMANDS[kind](rng, 30),
        )
        try:
            solution = ox.solve(terminals, stations, demand=demand, split=False, headroom=headroom)
        except ox.InfeasibleError:
            continue
        best = milp_energy(terminals, stations, solution.capacity, demand)
        above.append(max(solution.energy / best - 1, 0))
        gaps.append(solution.gap)
    optimal = np.count_nonzero(np.array(above) < 1e-9)
    shares = (f"{share:.2%}" for share in (np.mean(above), max(above), np.mean(gaps)))
    return [kind, f"{headroom:.0%}", str(len(above)), str(optimal), *shares]


def time_row(n: int, k: int, kind: str, headroom: float) -> list[str]:
    trace, stations = datasets(workloads.synthetic(workloads.disk, n, k, SNAPSHOTS, 2016))
    trace["demand"] = ("terminal", DEMANDS[kind](np.random.default_rng(0), n))
    run = partial(ox.assign, trace, stations, headroom=headroom)
    ox.assign(trace.isel(time=[0]), stations, split=False, headroom=headroom)  # compile
    shared, _ = timed(run, repeats=3)
    whole, result = timed(partial(run, split=False), repeats=3)
    times = (significant(1e3 * seconds / SNAPSHOTS) for seconds in (shared, whole))
    ratio, gap = f"{significant(whole / shared)}×", f"{result.gap.mean().item():.2%}"
    return [f"{n:,} × {k}, {kind}", f"{headroom:.0%}", *times, ratio, gap]


def times() -> None:
    whole, log_normal = DEMANDS
    cases = [(10_000, 100, whole, 0), (10_000, 100, log_normal, 0.1), (8000, 8, whole, 0)]
    print_table(
        ["Workload", "Headroom", "Shared, ms", "`split=False`, ms", "Ratio", "Mean `gap`"],
        (time_row(*case) for case in cases),
    )


def excess() -> None:
    settings = [
        ("whole, 1 to 9", 0),
        ("whole, 1 to 9", 0.1),
        ("log-normal", 0.02),
        ("log-normal", 0.1),
    ]
    print_table(
        [
            "Demands",
            "Headroom",
            f"Packed, of {CASES}",
            "Optimal",
            "Mean excess",
            "Worst",
            "Mean `gap`",
        ],
        (row(*setting) for setting in settings),
    )


if __name__ == "__main__":
    times()
    print()
    excess()
