"""What a Controller's step costs beside a warm `ox.solve` of the same snapshot.

Run as `python -m benchmarks.controller`.
"""

import argparse
from collections.abc import Callable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

import optran_xr as ox

RADIUS = 1000.0
CONTAINERS: dict[str, Callable[[list[str]], Any]] = {
    "list": list,
    # As a simulator's bindings hand them over: new objects, whose hashes are not yet known.
    "list of fresh strings": lambda ids: " ".join(ids).split(),
    "NumPy array": np.array,
}


def snapshots(n: int, steps: int, turnover: float) -> Iterator[tuple[list[str], Any]]:
    """A disk of terminals that move by 0.3% of its radius; with turnover, shuffled too."""
    random = np.random.default_rng(0)
    points, ids = in_disk(random, n), np.array([f"ue-{i:07d}" for i in range(n)], object)
    for step in range(1, steps + 1):
        points = points + random.normal(0, 0.003 * RADIUS / np.sqrt(2), points.shape)
        if turnover:
            order, new = random.permutation(n), round(turnover * n)
            points, ids = points[order], ids[order]
            points[:new] = in_disk(random, new)
            ids[:new] = [f"ue-{n + step * new + i:07d}" for i in range(new)]
        yield ids.tolist(), points


def in_disk(random: np.random.Generator, count: int) -> Any:
    angle = random.uniform(0, 2 * np.pi, count)
    return RADIUS * np.sqrt(random.random((count, 1))) * np.c_[np.cos(angle), np.sin(angle)]


def race(n: int, k: int, steps: int, turnover: float, container: Callable[..., Any]) -> Any:
    """The median milliseconds of `solve` and of `step` with its handovers listed."""
    stations = in_disk(np.random.default_rng(1), k)
    control, weights, seconds = ox.Controller(stations), None, []
    for index, (names, points) in enumerate(snapshots(n, steps + 3, turnover)):
        ids, taken = container(names), {}
        # Whichever goes second finds the positions in the cache, so they take turns.
        for turn in ("solve", "step")[:: 1 if index % 2 else -1]:
            started = perf_counter()
            if turn == "solve":
                solution = ox.solve(points, stations, weights=weights)
            else:
                step = control.step(ids, points)
                step.handovers  # noqa: B018
            taken[turn] = perf_counter() - started
        np.testing.assert_allclose(step.energy, solution.energy, rtol=1e-9)
        weights = solution.weights
        seconds.append((taken["solve"], taken["step"]))
    return 1e3 * np.median(seconds[3:], axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--terminals", type=int, default=10_000)
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument("--steps", type=int, default=200)
    args = parser.parse_args()
    print("| Ids | Given as | Warm `solve`, ms | `step`, ms | Ratio |\n|---|---|--:|--:|--:|")
    for case, turnover in (("unchanged", 0.0), ("1% replaced, all shuffled", 0.01)):
        for name, container in CONTAINERS.items():
            solve, step = race(args.terminals, args.stations, args.steps, turnover, container)
            print(f"| {case} | {name} | {solve:.2f} | {step:.2f} | {step / solve:.2f} |")


if __name__ == "__main__":
    main()
