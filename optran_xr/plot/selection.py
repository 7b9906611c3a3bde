"""Picking from a result what a plot shows: one run, a method, a snapshot, evenly spaced rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from optran_xr.errors import InputError, suggest
from optran_xr.methods import Method, methods_of
from optran_xr.plot.clock import TimeFormat, Zone
from optran_xr.plot.colours import Line, method_lines
from optran_xr.plot.text import brief, shorten
from optran_xr.results import read_result
from optran_xr.schema import CASE_TIME, sweep_dims

_MOST_BYTES_HELD = 100_000_000
# Values for each method, beyond which a distribution is taken from evenly spaced snapshots.
_MOST_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class PlottedRun:
    """A result that is no sweep, and what its methods declare."""

    data: xr.Dataset
    tz: Zone = None

    @cached_property
    def clock(self) -> TimeFormat:
        return TimeFormat.of(self.times, self.tz)

    @cached_property
    def methods(self) -> dict[str, Method]:
        return methods_of(self.data)

    @cached_property
    def lines(self) -> dict[str, Line]:
        return method_lines(self.methods)

    @property
    def labels(self) -> list[str]:
        """The main method first. Its marks are the largest and lie beneath, so that all show."""
        main = self.pick(None)
        return [main, *(label for label in self.methods if label != main)]

    @property
    def times(self) -> NDArray[Any]:
        return self.data["time"].values

    @property
    def has_radio(self) -> bool:
        return "radio" in self.data.attrs or "radio" in self.data.variables

    @property
    def has_traffic(self) -> bool:
        return "traffic" in self.data.variables and "satisfied" in self.metrics

    @cached_property
    def has_positions(self) -> bool:
        """Whether a map can be drawn. A log of measurements may place no cell, or no terminal."""
        sample = self.data.isel(time=spread(len(self.times), 12))
        if sample["station_x"].isnull().all():
            return False
        return bool(sample["terminal_x"].notnull().any() or (sample["assignment"] < 0).all())

    @cached_property
    def outages(self) -> pd.DataFrame:
        """When a station that was on is off: its label, and the snapshots [start, end)."""
        lit = self.data["capacity"] > 0
        lit = lit.any([dim for dim in lit.dims if dim == "solver"]).transpose("time", "station")
        # With nobody present, an equal share of the demand is 0 too.
        idle = ~lit.any("station").values & ~self.totals["unserved"].values.any(0)
        # Only the stations that are ever off are read whole: a long log has hundreds of cells.
        lit = lit.isel(station=np.flatnonzero(~(lit | idle[:, None]).all("time").values))
        on = lit.values[np.maximum.accumulate(np.where(idle, 0, np.arange(len(idle))))]
        off = np.logical_or.accumulate(on) & ~on
        station, edge = np.nonzero(np.diff(off.T, prepend=False, append=False))
        labels = lit["station"].values[station[::2]]
        spans = pd.DataFrame({"station": labels, "start": edge[::2], "end": edge[1::2]})
        return spans.sort_values("start", kind="stable")

    @cached_property
    def totals(self) -> xr.Dataset:
        """The numbers over (solver, time), in memory."""
        totals = self.data[_small(self.data)].compute()
        names = [name for name, each in totals.items() if set(each.dims) == {"solver", "time"}]
        return totals[names].transpose("solver", "time")

    @cached_property
    def metrics(self) -> xr.Dataset:
        from optran_xr.measures.metrics import metrics

        return metrics(self.data)

    @cached_property
    def sample(self) -> NDArray[np.intp]:
        """The snapshots that stand for all in a distribution."""
        return spread(len(self.times), max(_MOST_VALUES // max(self.data.sizes["terminal"], 1), 2))

    @cached_property
    def remembered(self) -> dict[Any, Any]:
        """What took a pass over the result, for the next plot of a report."""
        return {}

    def of(self, label: str) -> xr.Dataset:
        return self.data.sel(solver=label)

    def has_capacity(self, label: str) -> bool:
        return self.methods[label].capacity_rule != "none"

    def ignores_capacity(self, label: str) -> bool:
        return self.methods[label].solver.ignores_capacity and self.has_capacity(label)

    def has_cells(self, label: str) -> bool:
        """Whether power cells are the true boundaries."""
        method = self.methods[label]
        by_weights = method.cost == "distance" and not method.solver.is_rule
        return by_weights and not method.bending("demand" in self.data)

    def caption(self, label: str) -> str:
        """The label, with a caveat for a stock rule whose low energy would mislead."""
        misleads = self.ignores_capacity(label) and self.methods[label].solver.baseline
        return shorten(label, 40) + " (ignores capacity)" * misleads

    def baseline(self) -> str | None:
        """The stock rule among the methods: on rates if there is a radio, and the simplest."""
        rules = [label for label, method in self.methods.items() if method.solver.baseline]
        fitting = (each for each in rules if (self.methods[each].cost == "rate") == self.has_radio)
        return min(
            fitting, key=lambda label: self.methods[label].solver.carries != "nothing", default=None
        )

    def pick(self, label: str | None) -> str:
        """The method asked for. By default ours, on rates if it can be, or one within capacity."""

        def rank(method: Method) -> tuple[bool, ...]:
            solver = method.solver
            return (
                solver.ignores_capacity,
                solver.baseline,
                method.cost != "rate",
                not solver.prices,
            )

        if label is None:
            return min(self.methods.values(), key=rank).label
        if not isinstance(label, str) or label not in self.methods:
            raise InputError(
                f"solver {label!r} is not in this result. It has {', '.join(self.methods)}."
                + suggest(label, list(self.methods))
            )
        return label

    def pick_pair(self, first: str | None, second: str | None) -> tuple[str, str]:
        """Two methods to set side by side; by default the main one, and the stock rule."""
        if first is None:
            first = next((each for each in self.labels if each != second), second)
        others = [label for label in self.methods if label != self.pick(first)]
        if second is None and not others:
            raise InputError(f"result has only the solver {first!r}. Assign with two solvers.")
        usual = self.baseline() if self.baseline() in others else next(iter(others), None)
        return self.pick(first), self.pick(second or usual)


def checked(result: xr.Dataset) -> xr.Dataset:
    """The result as plots read it: with all its dimensions, and with durations as seconds."""
    result = read_result(result)
    if result["time"].dtype.kind == "m":
        return result.assign_coords(time=result["time"] / np.timedelta64(1, "s"))
    return result


def _small(result: xr.Dataset) -> list[Any]:
    per_snapshot = {"solver", "time", *sweep_dims(result)}
    return [name for name, values in result.data_vars.items() if set(values.dims) <= per_snapshot]


def for_many_plots(result: xr.Dataset) -> xr.Dataset:
    """A small result in memory; of a large one, the numbers for each snapshot."""
    result = checked(result)
    if result.nbytes <= _MOST_BYTES_HELD:
        return result.compute()
    return result.assign(result[_small(result)].compute().data_vars)


def own_zone(result: xr.Dataset) -> Zone:
    """The time zone that the trace was written in, if it is known."""
    return result.attrs.get("time_zone") if result["time"].dtype.kind == "M" else None


def one_run(result: xr.Dataset, tz: Zone = None) -> PlottedRun:
    """The result, which must not be a sweep over several values."""
    result = checked(result)
    if several := [name for name in sweep_dims(result) if result.sizes[name] > 1]:
        choice = ", ".join(f"{name}={result[name].values.tolist()[0]!r}" for name in several)
        raise InputError(
            f"result is a sweep over {', '.join(several)}, and this plot shows one run. "
            f"Choose one, as in result.sel({choice}), or use plot.against or plot.tradeoff."
        )
    return PlottedRun(result.isel(dict.fromkeys(sweep_dims(result), 0)), tz)


def sweep_runs(result: xr.Dataset, tz: Zone = None) -> dict[str, PlottedRun]:
    """Every run of a sweep, the last dimension fastest, under a name like "alpha = 3".

    A plain result is the run "".
    """
    dims = sweep_dims(result)
    runs = {}
    for index in np.ndindex(*(result.sizes[name] for name in dims)):
        point = dict(zip(dims, index, strict=True))
        names = [f"{name} = {brief(result[name].values[at])}" for name, at in point.items()]
        case = result.isel(point)
        runs[", ".join(names)] = PlottedRun(checked(case) if CASE_TIME in case else case, tz)
    return runs


def spread(count: int, most: int) -> NDArray[np.intp]:
    """At most `most` evenly spaced positions among `count`, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)
