"""How far `split=False` ends above the true optimum, which HiGHS finds on small cases."""

import numpy as np

import optran_xr as ox
from benchmarks.timing import print_table
from tests.solvers.oracles import milp_energy

CASES = 50
DEMANDS = {
    "whole, 1 to 9": lambda rng, count: rng.integers(1, 10, count).astype(float),
    "log-normal": lambda rng, count: rng.lognormal(0, 0.7, count),
}


def row(kind: str, headroom: float) -> list[str]:
    excess, gaps = [], []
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
        excess.append(max(solution.energy / best - 1, 0))
        gaps.append(solution.gap)
    optimal = np.count_nonzero(np.array(excess) < 1e-9)
    shares = (f"{share:.2%}" for share in (np.mean(excess), max(excess), np.mean(gaps)))
    return [kind, f"{headroom:.0%}", str(len(excess)), str(optimal), *shares]


if __name__ == "__main__":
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
