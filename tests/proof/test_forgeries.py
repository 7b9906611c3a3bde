"""One change to a true result. What `verify` still calls optimal, an exact oracle must confirm."""

from fractions import Fraction
from math import log

import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from tests.labelled.helpers import DIMS

TERMINALS, STATIONS = 8, 3
STATUSES = ["optimal", "feasible", "kept", "converged", "not_converged", "unconstrained"]
STATUSES += ["heuristic", "infeasible"]
SUMS = ["energy", "objective", "load", "overload", "unserved", "handovers", "gap"]


class Scene:
    """A small random problem, and its objective in exact arithmetic."""

    def __init__(self, random, table):
        self.options = options = {"overflow": "drop", "solvers": random.choice(["hungarian", "lp"])}
        points, self.sites = (
            random.uniform(0, 1000, (TERMINALS, 2)),
            random.uniform(0, 1000, (3, 2)),
        )
        if table:
            self.cost = random.normal(0, 3, (TERMINALS, STATIONS))
            self.cost = self.cost.round() if random.random() < 0.4 else self.cost
            self.cost[0] *= random.choice([1, 1e13])
            self.cost[random.random(self.cost.shape) < 0.15] = np.inf
            options["cost"] = self.cost
        else:
            points[0] *= random.choice([1, 1e4])
            options["alpha"] = alpha = random.choice([1, 2, 4, 6])
            options["max_range"] = reach = random.choice([np.inf, np.inf, 700])
            squared = ((points[:, None] - self.sites) ** 2).sum(axis=2)
            self.cost = np.where(squared <= reach**2, squared ** (alpha / 2), np.inf)
        self.trace = xr.Dataset({"x": (DIMS, points[None, :, 0]), "y": (DIMS, points[None, :, 1])})
        self.usual = np.median(np.abs(self.cost[1:][self.cost[1:] < np.inf])) or 1
        self.capacity = random.integers(2, 5, STATIONS)
        self.slots = np.zeros((STATIONS, TERMINALS))
        if (kind := random.integers(3)) == 1:
            options["load_cost"] = "fair"
            self.slots[:] = np.diff([n * log(n or 1) for n in range(TERMINALS + 1)])
        elif kind == 2:
            options["load_cost"] = self.slots = self.usual * np.sort(random.normal(size=(3, 8)))
        options["previous"] = self.previous = random.integers(-1, STATIONS, TERMINALS)
        options["handover_cost"] = self.leaving = self.usual * random.choice([0, 0.5])

    def paid(self, terminal, station):
        was = self.previous[terminal]
        return self.leaving * (was not in (-1, station) and self.cost[terminal, was] < np.inf)

    def step(self, terminal, station, loads):
        """What serving a terminal here, or at -2 nowhere, adds to (unserved, objective)."""
        paid = Fraction(self.paid(terminal, station))
        if station < 0:
            return 1, paid
        if loads[station] < self.capacity[station] and self.cost[terminal, station] < np.inf:
            slot = self.slots[station, loads[station]]
            return 0, paid + Fraction(self.cost[terminal, station]) + Fraction(slot)
        return None

    def least(self, choices):
        """By dynamic programming over the loads; None if the choices allow no plan."""
        best = {(0,) * STATIONS: (0, 0)}
        for terminal, stations in enumerate(choices):
            following = {}
            for loads, (unserved, total) in best.items():
                for station in stations:
                    if step := self.step(terminal, station, loads):
                        after = tuple(load + (at == station) for at, load in enumerate(loads))
                        value = (unserved + step[0], total + step[1])
                        following[after] = min(value, following.get(after, value))
            best = following
        return min(best.values(), default=None)

    def is_optimal(self, assignment):
        own, best = self.least(assignment[:, None]), self.least([(-2, 0, 1, 2)] * TERMINALS)
        return own is not None and own[0] == best[0] and own[1] - best[1] <= 1e-8 * self.usual

    def sum_again(self, result):
        station = result.assignment.values[0, 0]
        served = np.flatnonzero(station >= 0)
        load = result["load"].values[0, 0] = np.bincount(station[served], minlength=STATIONS)
        energy = self.cost[served, station[served]].sum()
        prices = self.slots[np.arange(TERMINALS) < load[:, None]].sum()
        prices += sum(map(self.paid, range(TERMINALS), station))
        for name, value in {
            "energy": energy,
            "objective": energy + prices,
            "unserved": TERMINALS - len(served),
            "overload": np.maximum(load - self.capacity, 0).sum(),
            "handovers": ((station != self.previous) & (station >= 0) & (self.previous >= 0)).sum(),
        }.items():
            result[name].values[:] = value


def reassign(random, assignment):
    first, second = random.choice(TERMINALS, 2, replace=False)
    if random.random() < 0.6:
        assignment[[first, second]] = assignment[[second, first]]
    else:
        assignment[first] = random.choice([-2, 0, 1, 2])


def reweigh(random, result, usual):
    weights, size = result.weight.values[0, 0], usual * 10.0 ** random.choice([-1, 0, 6, 14, 30])
    change = -size * random.choice([1, 1, -1]) * (random.random(STATIONS) < 0.7)
    weights[:] = change + weights * random.choice([0, 1])
    if random.random() < 0.3:
        result.drop_price.values[:] = random.choice([np.nan, size])


def verdict_on(result):
    try:
        return next(iter(ox.verify(result).statuses))
    except ox.VerificationError:
        return None


@pytest.mark.parametrize("table", [False, True])
def test_only_true_optima_are_proved(seeds, table):
    refused = 0
    for seed in seeds(30):
        random = np.random.default_rng([seed, table])
        scene = Scene(random, table)
        true = ox.assign(scene.trace, scene.sites, scene.capacity, **scene.options)
        assert scene.is_optimal(true.assignment.values[0, 0]), seed
        scene.sum_again(true)  # so that a forgery is not caught by the test's own sums
        assert verdict_on(true) == "optimal", seed
        for attempt in range(14):
            forged = true.copy(deep=True)
            reassign(random, forged.assignment.values[0, 0])
            scene.sum_again(forged)
            if attempt % 2:  # weights that might excuse it
                reweigh(random, forged, scene.usual)
            if attempt % 7 == 6:
                forged.status.values[:] = random.choice(STATUSES)
            if verdict_on(forged):
                assert scene.is_optimal(forged.assignment.values[0, 0]), (seed, attempt)
            else:
                refused += 1
    assert refused > 200


@pytest.mark.parametrize("table", [False, True])
def test_a_changed_status_sum_or_weight_is_refused(seeds, table):
    for seed in seeds(8):
        random = np.random.default_rng([seed, table, 1])
        scene = Scene(random, table)
        true = ox.assign(scene.trace, scene.sites, scene.capacity, **scene.options)
        for status in STATUSES[1:]:
            claim = verdict_on(true.assign(status=xr.full_like(true.status, status)))
            assert claim is None or (claim == "infeasible" and true.unserved > 0), (seed, status)
        size = np.abs(scene.cost[scene.cost < np.inf]).max() + 10 * scene.usual
        for name in SUMS:
            forged = true.copy(deep=True)
            forged[name].values.flat[0] += 1e-9 * size if name in SUMS[:2] else 1
            assert verdict_on(forged) is None, (seed, name)
        forged = true.copy(deep=True)
        forged.weight.values[0, 0, true["load"].values.argmax()] += 1e3 * size
        assert verdict_on(forged) is None, seed
