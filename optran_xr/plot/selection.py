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
from optran_xr.plot.chart import shorten
from optran_xr.plot.colours import Line, method_lines
from optran_xr.schema import RESULT, check_result, sweep_dims

_MOST_BYTES_HELD = 100_000_000
# Values for each method, beyond which a distribution is taken from evenly spaced snapshots.
_MOST_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class Run:
    """A result that is no sweep, and what its methods declare."""

    data: xr.Dataset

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
        """The stock rule among the methods: the one on rates, if there is a radio."""
        rules = [label for label, method in self.methods.items() if method.solver.baseline]
        fitting = (each for each in rules if (self.methods[each].cost == "rate") == self.has_radio)
        return next(fitting, None)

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
    """The result with durations as seconds, and the dimensions back that a selection took away."""
    check_result(result)
    for name in ("time", "solver"):
        if name not in result.dims:
            without = [
                each
                for each in result.data_vars
                if name not in getattr(RESULT.get(str(each)), "dims", ())
            ]
            result = result.expand_dims(name).assign(
                result[without].drop_vars(name, errors="ignore").data_vars
            )
        if not result.sizes[name]:
            raise InputError(f"result has no {name} left to plot. Select at least one.")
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


def one_run(result: xr.Dataset) -> Run:
    """The result, which must not be a sweep over several values."""
    result = checked(result)
    if several := [name for name in sweep_dims(result) if result.sizes[name] > 1]:
        choice = ", ".join(f"{name}={result[name].values.tolist()[0]!r}" for name in several)
        raise InputError(
            f"result is a sweep over {', '.join(several)}, and this plot shows one run. "
            f"Choose one, as in result.sel({choice}), or use plot.against or plot.tradeoff."
        )
    return Run(result.isel(dict.fromkeys(sweep_dims(result), 0)))


def sweep_runs(result: xr.Dataset) -> dict[str, Run]:
    """Every run of a sweep, the last dimension fastest, under a name like "alpha = 3".

    A plain result is the run "".
    """
    dims = sweep_dims(result)
    runs = {}
    for index in np.ndindex(*(result.sizes[name] for name in dims)):
        point = dict(zip(dims, index, strict=True))
        names = [f"{name} = {brief(result[name].values[at])}" for name, at in point.items()]
        runs[", ".join(names)] = Run(result.isel(point))
    return runs


def brief(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def pick_snapshot(times: NDArray[Any], time: Any) -> int:
    """The position of the snapshot nearest to a time."""
    dated = times.dtype.kind == "M"
    try:
        if dated and isinstance(time, int | float):
            raise TypeError
        wanted = pd.Timestamp(time).to_datetime64() if dated else float(time)
    except (TypeError, ValueError):
        raise InputError(
            f"time must be like the result's, such as {time_labels(times[:1])[0]}, not {time!r}. "
            f"For a snapshot by its number, pass result.time.values[number]."
        ) from None
    return int(np.abs(times - wanted).argmin())


def time_labels(times: NDArray[Any]) -> list[str]:
    """Times as people read them, no finer than they need."""
    if times.dtype.kind != "M":
        return [f"{time:.10g} s" for time in times]
    unit = "s" if (times == times.astype("datetime64[s]")).all() else "ms"
    return [f"{text.replace('T', ' ')} UTC" for text in np.datetime_as_string(times, unit)]  # type: ignore[call-overload]


def time_axis(times: NDArray[Any]) -> str:
    return "Time (UTC)" if times.dtype.kind == "M" else "Time (s)"


def spread(count: int, most: int) -> NDArray[np.intp]:
    """At most `most` evenly spaced positions among `count`, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)
