"""The bound on a whole trace, from stored weights: one pass forward, over every link.

For any weights, a plan's total is the sum of its terminals' paths through (time, station) at
cost − weight, with a handover for each change, and of load cost + weight × load over stations and
snapshots. No path is shorter than the shortest, and no load within capacity gives less than the
least. So the sum of those minima is a total that no plan can be under.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import xlogy

from optran_xr.arrays import Floats
from optran_xr.proof.plan import ROUNDING, FlawError
from optran_xr.proof.spans import NEEDS_THE_PAST, Answers, Findings, Paths

# Weights this many times the costs leave the bound too few digits to mean anything.
_LARGEST_WEIGHTS = 1e8


def check_bound(answers: Answers, findings: Findings) -> None:
    """Carry a method's pass through answers whose plans and sums hold, up to the first flaw."""
    label, handover_cost = answers.method.label, answers.method.options.handover_cost
    stations = answers.timed["weight"].shape[1]
    load_costs = _load_costs(answers, answers.previous.shape[1])
    capacity = answers.over_time("capacity", stations)
    for index, cost in enumerate(_link_costs(answers)):
        row = {name: each[index] for name, each in answers.timed.items()}
        paths = findings.paths.get(label)
        if handover_cost and not answers.knows_previous[index]:
            findings.flaw = (answers.start + index, label, FlawError(NEEDS_THE_PAST))
            return
        if paths is None or not answers.knows_weights[index]:
            previous = answers.previous[index, :, None]
            arrival = handover_cost * ((previous >= 0) & (previous != np.arange(stations)))
            paths = Paths(arrival, paths.gap if paths else 0.0)
        try:
            findings.paths[label] = _step(
                paths, row, cost, load_costs, capacity[index], handover_cost
            )
        except FlawError as flaw:
            findings.flaw = (answers.start + index, label, flaw)
            return


def _step(
    paths: Paths,
    row: Mapping[str, np.ndarray],
    cost: Floats,
    load_costs: Floats,
    capacity: Floats,
    handover_cost: float,
) -> Paths:
    """The pass after one more snapshot, whose stored part of the bound must be what it adds."""
    on = (capacity > 0) & np.isfinite(load_costs[:, :2]).all(axis=1)
    weight, cost = np.where(on, row["weight"], 0), np.where(on, cost, np.inf)
    if not np.isfinite(weight).all():
        raise FlawError("a weight is not a finite number")
    length = cost - weight + paths.arrival
    shortest = length.min(axis=1)
    linked, loads = shortest < np.inf, np.arange(load_costs.shape[1])
    fits = loads <= np.where(on, capacity, 0)[:, None]
    least = np.where(fits, load_costs + weight[:, None] * loads, np.inf).min(axis=1)
    bound = shortest[linked].sum() + least.sum()

    paid = np.where(loads == row["load"].round()[:, None], load_costs, 0)
    size = abs(row["energy"]) + np.abs(cost.min(axis=1)[linked]).sum() + np.abs(paid).sum()
    size += handover_cost * linked.sum()
    with_weights = np.abs(shortest[linked]).sum() + np.abs(least).sum()
    if with_weights > _LARGEST_WEIGHTS * size > 0:
        raise FlawError("the weights are too large beside the costs to prove a bound")
    stored = row.get("bound", np.nan)
    if not abs(stored - bound) <= ROUNDING * size + 1e-14 * with_weights:
        raise FlawError(f"bound is stored as {stored:.15g}, but the weights give {bound:.15g}")

    arrival = np.zeros(length.shape)
    arrival[linked] = np.minimum(length[linked] - shortest[linked, None], handover_cost)
    total = row["energy"] + paid.sum() + handover_cost * row["handovers"]
    return Paths(arrival, float(paths.gap + total - bound))


def _load_costs(answers: Answers, terminals: int) -> Floats:
    """Over (1 or station, load from 0 to all terminals); inf where the slots have ended."""
    slots, loads = answers.method.load_cost, np.arange(terminals + 1)
    if slots is None:
        return np.zeros((1, len(loads)))
    if isinstance(slots, str):
        return xlogy(loads, loads)[None]
    totals = slots.take(loads[:-1], axis=1, mode="clip").cumsum(axis=1)
    return np.column_stack([np.zeros(len(slots)), totals])


def _link_costs(answers: Answers) -> Iterator[Floats]:
    """For each snapshot, every link over (terminal, station); inf where there is none."""
    if answers.radio is not None:
        for rate in answers.radio.channel.peak_rate:
            yield -np.log(rate, out=np.full(rate.shape, -np.inf), where=rate > 0)
        return
    options, terminals = answers.method.options, answers.previous.shape[1]
    stations = answers.timed["weight"].shape[1]
    x, y = (answers.over_time(f"terminal_{axis}", terminals) for axis in "xy")
    station_x, station_y = (answers.over_time(f"station_{axis}", stations) for axis in "xy")
    for index in range(len(answers)):
        east = np.subtract(x[index, :, None], station_x[index], dtype=np.float64)
        north = np.subtract(y[index, :, None], station_y[index], dtype=np.float64)
        squared = east * east + north * north
        if answers.method.cost == "table":
            cost = answers.over_time("cost", terminals, stations)[index].astype(np.float64)
            yield np.where(np.isnan(squared + cost), np.inf, cost)
        else:
            yield np.where(squared <= options.squared_range, squared ** (options.alpha / 2), np.inf)
