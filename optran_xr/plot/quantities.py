"""What can be plotted of a run, by name: for each terminal, for each snapshot, or over all."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Floats
from optran_xr.errors import InputError, suggest
from optran_xr.measures.metrics import quantiles
from optran_xr.methods import Method
from optran_xr.plot.selection import PlottedRun
from optran_xr.plot.text import shorten
from optran_xr.plot.units import Unit, energy_unit, load_unit, plain_unit, rate_unit

# Metrics of each terminal: the name in a title, and the unit.
_OF_TERMINALS = {
    "distance": ("link distance", "m"),
    "time_of_stay": ("time of stay", "s"),
    "sinr": ("SINR", "dB"),
    "rate": ("rate", "bit/s"),
    "throughput": ("throughput", "bit/s"),
}
# The title and the axis, of metrics and of stored variables. {} is the unit of load.
_OF_SNAPSHOTS = {
    "ping_pongs": ("Ping-pongs", "Ping-pongs per snapshot"),
    "served": ("Terminals served", "Share served"),
    "fairness": ("Fairness of rates", "Jain's index"),
    "satisfied": ("Terminals that get all their traffic", "Share satisfied"),
}
_STORED = {
    "excess": ("Energy above the optimum", "Excess (%)"),
    "energy": ("Energy", "Energy"),
    "objective": ("Energy with load costs and handover costs", "Objective"),
    "drop_price": ("Cost above which demand is dropped", "Price"),
    "overload": ("Load above capacity", "Overload ({})"),
    "unserved": ("Demand left unserved", "Unserved ({})"),
    "handovers": ("Handovers", "Handovers per snapshot"),
    "seconds": ("Time to solve", "Seconds per snapshot"),
    "gap": ("Duality gap", "Gap (relative)"),
}
_COSTS = ("energy", "objective", "drop_price")
_OF_RADIO = ("sinr", "rate", "fairness")
_PERCENTILES = {"min": 0, "median": 50, "max": 100}
_STATISTIC = re.compile(rf"({'|'.join(_OF_TERMINALS)})(?:_(mean|min|median|max|p\d\d?))?")


@dataclass(frozen=True)
class Quantity:
    """A name, understood. With a `statistic` it sums up a metric of each terminal."""

    name: str
    source: str
    title: str
    axis: str
    unit: str = ""
    statistic: str | None = None

    @classmethod
    def named(cls, run: PlottedRun, name: Any) -> "Quantity":
        stored = [
            str(each) for each in run.totals.data_vars if each not in ("status", "run_signature")
        ]
        if parts := isinstance(name, str) and _STATISTIC.fullmatch(name):
            source, statistic = parts[1], parts[2] or "median"
            noun, unit = _OF_TERMINALS[source]
            title, unit = (
                f"{_in_words(statistic)} {noun}",
                rate_unit(run) if source == "rate" else unit,
            )
            found = cls(name, source, title, noun[0].upper() + noun[1:], unit, statistic)
        elif isinstance(name, str) and name == "excess" and (fair := fairest(run)):
            title = f"Geometric mean rate below that of {shorten(fair, 40)}"
            found = cls(name, "shortfall", title, "Shortfall (%)")
        elif isinstance(name, str) and name in ("excess", *stored, *_OF_SNAPSHOTS):
            usual = name.capitalize(), f"{name.capitalize()} per snapshot"
            title, axis = (_STORED | _OF_SNAPSHOTS).get(name, usual)
            found = cls(name, name, title, axis.replace("{}", load_unit(run)))
        else:
            known = ["excess", *stored, *_OF_SNAPSHOTS, *_OF_TERMINALS]
            raise InputError(
                f"quantity {name!r:.60} is unknown. Choose from {', '.join(known)}; the last five "
                f"may end in _mean, _min, _max or a percentile such as _p5.{suggest(name, known)}"
            )
        if found.source in _OF_RADIO and not run.has_radio:
            raise InputError(f"quantity {name!r} needs a radio. Pass radio=ox.Radio() to assign.")
        if found.source in ("throughput", "satisfied") and not run.has_traffic:
            raise InputError(
                f"quantity {name!r} needs traffic. Give it in the workflow, sweep over it, or pass "
                "result.assign(traffic=2e6) for 2 Mbit/s."
            )
        return found

    def by_snapshot(self, run: PlottedRun) -> Floats:
        """Over (solver, time)."""
        if self.source == "shortfall":
            return _shortfall(run, ["terminal"])
        if self.source == "excess":
            return percent_above(run.totals["energy"].values, _optimum_or_error(run))
        if self.statistic is None and self.source not in _OF_SNAPSHOTS:
            return run.totals[self.source].values.astype(float)
        if self.name not in run.remembered:
            values = run.metrics[self.source]
            if self.statistic is not None:
                values = xr.apply_ufunc(
                    _sum_up,
                    values.chunk(terminal=-1) if values.chunks else values,
                    kwargs={"statistic": self.statistic},
                    input_core_dims=[["terminal"]],
                    dask="parallelized",
                    output_dtypes=[float],
                )
            run.remembered[self.name] = values.transpose("solver", "time").values.astype(float)
        return run.remembered[self.name]

    def overall(self, run: PlottedRun) -> Floats:
        """For each method: the mean over time, or the statistic of all terminals at all times."""
        if self.source == "shortfall":
            return _shortfall(run, ["time", "terminal"])
        if self.source == "excess":
            return mean_excess(run, _optimum_or_error(run))
        if self.statistic is None:
            return _sum_up(self.by_snapshot(run), "mean")
        return _sum_up(pooled(run, self.source), self.statistic)

    def axes(self, run: PlottedRun, values: Floats) -> Iterator[tuple[list[str], Unit]]:
        """The methods that can share an axis, with its unit. `values` is over (solver, ...)."""
        if self.source not in _COSTS:
            yield run.labels, plain_unit(self.unit, values)
            return
        kinds = {label: energy_unit(run, label) for label in run.labels}
        for kind in dict.fromkeys(kinds.values()):
            labels = [label for label in kinds if kinds[label] == kind]
            yield labels, energy_unit(run, labels[0], values[rows(run, labels)])


def rows(run: PlottedRun, labels: Sequence[str]) -> list[int]:
    """Where these methods stand along the dimension `solver`."""
    return [list(run.methods).index(label) for label in labels]


def _in_words(statistic: str) -> str:
    if not statistic.startswith("p"):
        return {"min": "Least", "max": "Greatest"}.get(statistic, statistic.capitalize())
    rank = int(statistic[1:])
    ending = "th" if 10 < rank < 14 else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    return f"{rank}{ending}-percentile"


def _sum_up(values: Floats, statistic: str) -> Floats:
    """Along the last axis, leaving out NaN."""
    if not values.shape[-1]:
        return np.full(values.shape[:-1], np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of all NaN
        if statistic == "mean":
            return np.nanmean(values, -1)
        rank = _PERCENTILES[statistic] if statistic in _PERCENTILES else int(statistic[1:])
        return quantiles(values, [rank / 100])[0]


def pooled(run: PlottedRun, metric: str) -> Floats:
    """A metric of every terminal in every snapshot of the run's sample, over (solver, value)."""
    if (metric, "pooled") not in run.remembered:
        # A stay needs all the snapshots before it; the other metrics only their own.
        if len(run.sample) == len(run.times) or metric == "time_of_stay":
            values = run.metrics[metric].isel(time=run.sample)
        else:
            values = PlottedRun(run.data.isel(time=run.sample)).metrics[metric]
        table = values.transpose("solver", "time", "terminal").values
        run.remembered[metric, "pooled"] = table.reshape(len(table), -1)
    return run.remembered[metric, "pooled"]


def _same_capacity(run: PlottedRun, first: str, second: str) -> bool:
    capacity = run.data["capacity"].variable
    if "solver" not in capacity.dims or first == second:
        return True
    return capacity.isel(solver=rows(run, [first])).equals(
        capacity.isel(solver=rows(run, [second]))
    )


def comparable(run: PlottedRun, first: str, second: str) -> bool:
    """Whether two methods pay the same for the same links, under the same capacities."""
    one, other = (run.methods[label] for label in (first, second))
    keys = [(each.cost, each.options.alpha, each.options.max_range) for each in (one, other)]
    return keys[0] == keys[1] and _same_capacity(run, first, second)


def optimum(run: PlottedRun) -> Floats:
    """The least energy of each method's problem over (solver, time); NaN where nobody found it.

    With a handover cost or a load cost, what is optimal is not the energy alone.
    """
    if "optimum" not in run.remembered:
        energy = run.totals["energy"].where(run.totals["status"] == "optimal")
        unpriced = [label for label, method in run.methods.items() if method.load_cost is None]
        least = np.full(energy.shape, np.nan)
        for finder in (each for each in unpriced if not run.methods[each].also_priced):
            alike = rows(run, [label for label in unpriced if comparable(run, label, finder)])
            least[alike] = np.fmin(least[alike], energy.sel(solver=finder).values)
        run.remembered["optimum"] = least
    return run.remembered["optimum"]


def is_proportional_fair(method: Method) -> bool:
    return method.cost == "rate" and isinstance(method.load_cost, str) and not method.solver.is_rule


def fairest(run: PlottedRun) -> str | None:
    """The method that maximises the sum of log rates, if the run has one."""
    fair = [method for method in run.methods.values() if is_proportional_fair(method)]
    return min(fair, key=lambda method: method.options.handover_cost).label if fair else None


def _shortfall(run: PlottedRun, over: list[str]) -> Floats:
    """How far each method's geometric mean rate is below the fairest method's, in percent."""
    rate = run.metrics["rate"]
    weight = rate.notnull() * run.data.get("demand", 1.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        terms: Any = np.log(rate.where(weight > 0)) * weight
        logs = terms.sum(over) / weight.sum(over)
        ratio = np.exp(logs - logs.sel(solver=fairest(run), drop=True))
        return np.round(100 * (1 - ratio.transpose("solver", ...).values), 7) + 0.0


def _optimum_or_error(run: PlottedRun) -> Floats:
    least = optimum(run)
    if np.isnan(least).all() and run.has_radio:
        raise InputError(
            "With a radio, quantity 'excess' compares rates with those of proportional fairness. "
            "Add the solver 'fair'."
        )
    if np.isnan(least).all():
        raise InputError(
            "quantity 'excess' needs the least energy, and no snapshot of this result has it. "
            "Add the solver 'optran', without a handover cost, a load cost or split=False."
        )
    return least


def percent_above(energy: Any, least: Any) -> Floats:
    excess = 100 * (energy - least) / np.where(least != 0, np.abs(least), np.nan)
    return np.round(excess, 7) + 0.0  # equal energies differ in their last bits


def mean_excess(run: PlottedRun, least: Floats) -> Floats:
    """Each method's energy above the optimum in percent, over the snapshots that have one."""
    energy = np.where(np.isnan(least), 0, run.totals["energy"].values)
    return percent_above(energy.sum(1), np.nansum(least, 1))


def has_prices(run: PlottedRun, label: str) -> bool:
    return not run.methods[label].solver.ignores_capacity


def mean_prices(run: PlottedRun, label: str) -> pd.DataFrame:
    """Each station's mean price of capacity and its share of time at a price, highest first."""
    if (label, "prices") not in run.remembered:
        mine = run.of(label)
        price = -mine["weight"].where(mine["capacity"] > 0, 0)
        means = xr.Dataset({"price": price.mean("time") + 0.0, "binding": (price > 0).mean("time")})
        table = means.reset_coords(drop=True).compute().to_dataframe()
        run.remembered[label, "prices"] = table.sort_values("price", ascending=False, kind="stable")
    return run.remembered[label, "prices"]


def prices_are_savings(run: PlottedRun, label: str) -> bool:
    """Whether a price is the energy that more capacity saves, and not only a rank.

    With demand unserved, more capacity serves more; with a handover cost, it also saves handovers.
    With a load cost, a weight is also what the station's last terminal adds to that.
    """
    mine, method = run.totals.sel(solver=label), run.methods[label]
    proved = bool((mine["status"] == "optimal").all() and not mine["unserved"].any())
    return proved and method.solver.prices and not method.also_priced
