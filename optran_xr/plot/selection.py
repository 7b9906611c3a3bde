"""Picking from a result what a plot shows: one run, a solver, a snapshot, evenly spaced rows."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.plot.style import ignores_capacity
from optran_xr.schema import RESULT, check_result, sweep_dims


def checked(result: xr.Dataset) -> xr.Dataset:
    """The result with durations as seconds, and the dimensions back that a selection took away."""
    check_result(result)
    for name in ("time", "solver"):
        if name not in result.dims:
            without = [
                each
                for each in result.data_vars
                if each in RESULT and name not in RESULT[str(each)].dims
            ]
            result = result.expand_dims(name).assign(
                result[without].drop_vars(name, errors="ignore").data_vars
            )
        if not result.sizes[name]:
            raise InputError(f"result has no {name} left to plot. Select at least one.")
    if result["time"].dtype.kind == "m":
        return result.assign_coords(time=result["time"] / np.timedelta64(1, "s"))
    return result


def with_totals(result: xr.Dataset) -> xr.Dataset:
    """The result with its numbers per solver and snapshot in memory, from one pass over it."""
    large = {"terminal", "station", "share"}
    names = [name for name, values in result.data_vars.items() if not large & set(values.dims)]
    return result.assign(result[names].compute().data_vars)


def one_run(result: xr.Dataset) -> xr.Dataset:
    """The result, which must not be a sweep over several values."""
    result = checked(result)
    if several := [name for name in sweep_dims(result) if result.sizes[name] > 1]:
        choice = ", ".join(f"{name}={result[name].values.tolist()[0]!r}" for name in several)
        raise InputError(
            f"result is a sweep over {', '.join(several)}, and this plot shows one run. "
            f"Choose one, as in result.sel({choice}), or use plot.tradeoff."
        )
    return result.isel(dict.fromkeys(sweep_dims(result), 0))


def sweep_points(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Every run of a sweep under a name like "alpha = 3"; a plain result is the run ""."""
    dims = sweep_dims(result)
    runs = {}
    for index in np.ndindex(*(result.sizes[name] for name in dims)):
        point = dict(zip(dims, index, strict=True))
        names = [f"{name} = {_brief(result[name].values[at])}" for name, at in point.items()]
        runs[", ".join(names)] = result.isel(point)
    return runs


def _brief(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def option(run: xr.Dataset, name: str, default: Any) -> Any:
    """An option of the run: a coordinate if it was swept, else an attribute."""
    return run[name].item() if name in run.coords else run.attrs.get(name, default)


def solver_names(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result["solver"].values]


def pick_solver(result: xr.Dataset, solver: str | None) -> str:
    """The solver asked for; by default optran, else the first that respects capacity."""
    names = solver_names(result)
    if solver is None:
        return min(names, key=lambda name: (name != "optran", ignores_capacity(name)))
    if solver not in names:
        raise InputError(f"solver {solver!r} is not in this result. It has {', '.join(names)}.")
    return solver


def pick_snapshot(result: xr.Dataset, time: Any) -> int:
    """The position of the snapshot nearest to a time."""
    times = result["time"].values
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
