"""A seeded search over sizes, layouts and options for cold solves that come close to POT's time."""

from functools import partial
from typing import Any

import numpy as np

import optran_xr as ox
from benchmarks import peers, workloads
from benchmarks.timing import print_table, significant, timed

_CASES = 300
_MOST_PAIRS = 1_000_000
_SHOWN = 6
# Below this, both sides spend their time in Python's checks of the input.
_NOTICEABLE = 0.002


def _draw(rng: np.random.Generator) -> tuple[str, Any, Any, dict[str, Any]]:
    k = int(np.exp(rng.uniform(np.log(2), np.log(3000))))
    n = int(np.exp(rng.uniform(np.log(3), np.log(min(20_000, _MOST_PAIRS / k)))))
    layouts = rng.choice([workloads.disk, workloads.crowd], 2)
    options: dict[str, Any] = {"headroom": rng.choice([0, 0.1, 1])}
    if rng.random() < 0.5:
        options["demand"] = rng.lognormal(0, 1, n)
    if rng.random() < 0.3:
        options["alpha"] = rng.choice([1, 3, 3.76])
    if rng.random() < 0.2:
        options |= {"max_range": rng.choice([200, 600]), "overflow": "drop"}
    if rng.random() < 0.2:
        options |= {"handover_cost": 1e4, "previous": rng.integers(k, size=n)}
    named = [
        f"{name}={value}" if np.isscalar(value) else name
        for name, value in options.items()
        if name not in ("overflow", "previous") and np.any(value)
    ]
    name = ", ".join([f"{n:,} {layouts[0].__name__} × {k:,} {layouts[1].__name__}", *named])
    return name, layouts[0](rng, n), layouts[1](rng, k), options


def _race(name: str, terminals: Any, stations: Any, options: dict[str, Any]) -> tuple[Any, ...]:
    ours, solution = timed(partial(ox.solve, terminals, stations, **options), 3, budget=0.3)
    given = {key: value for key, value in options.items() if key != "headroom"}
    question = partial(peers.pose, terminals, stations, solution.capacity, **given)
    return name, ours, timed(lambda: peers.pot(question()), 3, budget=0.3)[0]


def _spread_thin(seed: int) -> tuple[Any, ...]:
    rng = np.random.default_rng(seed)
    terminals, stations = 3 * workloads.disk(rng, 10), workloads.crowd(rng, 2000)
    options = {"demand": rng.lognormal(0, 1, 10)}
    ox.solve(terminals, stations, **options)
    return _race("10 far terminals × 2,000 crowd, demand", terminals, stations, options)


def main(seed: int) -> None:
    ox.solve([[0, 0]], [[0, 0]]), ox.solve([[0, 0]], [[0, 0]], alpha=3)
    spread_thin = _spread_thin(seed)
    races = [_race(*_draw(np.random.default_rng([seed, case]))) for case in range(_CASES)]
    races = sorted(
        (race for race in races if max(race[1:]) > _NOTICEABLE), key=lambda r: r[2] / r[1]
    )
    print_table(
        ["Case", "Cold, ms", "Lead over POT"],
        (
            [name, significant(1e3 * ours), f"{significant(pot / ours)}×"]
            for name, ours, pot in (spread_thin, *races[:_SHOWN])
        ),
    )
    leads = np.array([pot / ours for _, ours, pot in races])
    losses, median = (leads < 1).sum(), significant(np.median(leads))
    print(
        f"\nOf {_CASES} cases, {len(leads)} take either side over {1e3 * _NOTICEABLE:g} ms. POT is "
        f"faster in {losses} of those; the median lead is {median}×."
    )
