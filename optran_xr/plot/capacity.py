"""Which stations are full, and what more capacity is worth."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.plot.chart import Chart, Layer, axis_labels, shorten
from optran_xr.plot.colours import ramp
from optran_xr.plot.selection import Run, one_run, time_axis, time_labels
from optran_xr.plot.units import cost_unit, load_unit

MOST_COLUMNS = 240
# Blue up to a full station, orange beyond: 100 steps of 1%, then 50 more.
_BLUES = ramp(["#DEEBF7", "#C6DBEF", "#9ECAE1", "#6BAED6", "#4292C6", "#2171B5"], 101)
_ORANGES = ramp(["#FD8D3C", "#F16913", "#D94801", "#A63603", "#7F2704"], 50)


def _check_top(top: int) -> None:
    if not isinstance(top, int | np.integer) or top < 1:
        raise InputError(f"top must be a whole number of stations, at least 1, not {top!r}.")


def _rows(labels: Any) -> dict[str, Any]:
    """The look of a plot with one row per station, the first on top."""
    height = max(130, 20 * len(labels))
    return {"height": height, "yticks": axis_labels(labels), "invert_yaxis": True}


def utilisation_chart(run: Run, label: str, top: int = 30) -> Chart:
    mine, times, limited = run.of(label), run.times, run.has_capacity(label)
    load = mine["load"].where(mine["capacity"] > 0)
    level = 100 * load / mine["capacity"] if limited else load
    width = ceil(len(times) / MOST_COLUMNS)
    blocks = level.transpose("time", "station").drop_vars("time").fillna(-1)
    padded = blocks.pad(time=(0, -len(times) % width), constant_values=-1)
    peak = padded.coarsen(time=width).max().values.round(6)
    stations = np.arange(mine.sizes["station"])
    title = f"{'Load as a share of capacity' if limited else 'Load'}: {run.caption(label)}"
    if len(stations) > top:
        title += f", the {top} {'fullest' if limited else 'busiest'} of {len(stations):,} stations"
        stations = np.argsort(-peak.mean(axis=0), kind="stable")[:top]
    if width > 1:
        title += f", peak of every {width:,} snapshots"
    one_second = np.timedelta64(1, "s") if times.dtype.kind == "M" else 1.0
    last_step = times[-1] - times[-2] if len(times) > 1 else one_second
    edges = np.append(times[::width], times[-1] + last_step)
    names, peak = mine["station"].values[stations], peak[:, stations]
    column, row = np.nonzero(peak >= 0)
    value, name = peak[column, row], "percent" if limited else "load"
    columns = {
        "time": edges[column],
        "row": row - 0.46,
        "end": edges[column + 1],
        "row_end": row + 0.46,
        # Rounding up gives any overload, however small, a colour from beyond 100%.
        "shade": np.ceil(value) if limited else value,
        name: value,
        "station": np.array([shorten(each) for each in names])[row],
        "when": np.array(time_labels(edges[:-1]))[column],
    }
    told = ("load", "@percent{0.0}%" if limited else "@load")
    cells = {
        "color": "shade",
        "line_color": "shade",
        "line_width": 0.5,
        "cmap": _BLUES + _ORANGES if limited else _BLUES,
        "clim": (-0.5, 150.5) if limited else (0, float(value.max(initial=1))),
        "colorbar": True,
        "clabel": "Load / capacity (%)" if limited else f"Load ({load_unit(run)})",
        "hover_tooltips": [("station", "@station"), ("time", "@when"), told],
    }
    look = {"xlabel": time_axis(times), "ylabel": "Station", "show_grid": False, "padding": 0}
    look |= {"xlim": (edges[0], edges[-1]), "ylim": (-0.5, len(names) - 0.5)} | _rows(names)
    return Chart(title, [Layer("Rectangles", columns, cells)], look, bare=True)


def utilisation(result: xr.Dataset, *, solver: str | None = None, top: int = 30) -> Any:
    """Load as a share of capacity by station and time: blue up to full, orange above.

    A station is blank while it is off. For a method without capacities, the load itself is shown.

    Parameters
    ----------
    result : xarray.Dataset
        One run. Beyond 240 snapshots, a column shows the peak of several.
    solver : str, optional
        As in `assignment_map`.
    top : int
        If there are more stations, only this many are shown: the fullest on average.

    Returns
    -------
    holoviews.Rectangles
    """
    _check_top(top)
    run = one_run(result)
    return utilisation_chart(run, run.pick(solver), top).drawn()


def has_prices(run: Run, label: str) -> bool:
    return not run.methods[label].solver.ignores_capacity


def mean_prices(run: Run, label: str) -> pd.DataFrame:
    """Each station's mean price of capacity and its share of time at a price, highest first."""
    if (label, "prices") not in run.remembered:
        mine = run.of(label)
        price = -mine["weight"].where(mine["capacity"] > 0, 0)
        means = xr.Dataset({"price": price.mean("time") + 0.0, "binding": (price > 0).mean("time")})
        table = means.reset_coords(drop=True).compute().to_dataframe()
        run.remembered[label, "prices"] = table.sort_values("price", ascending=False, kind="stable")
    return run.remembered[label, "prices"]


def prices_are_savings(run: Run, label: str) -> bool:
    """Whether a price is the energy that more capacity saves, and not only a rank.

    With demand unserved, more capacity serves more; with a handover cost, it also saves handovers.
    With a load cost, a weight is also what the station's last terminal adds to that.
    """
    mine, method = run.totals.sel(solver=label), run.methods[label]
    proved = bool((mine["status"] == "optimal").all() and not mine["unserved"].any())
    return proved and method.solver.prices and not method.also_priced


def price_chart(run: Run, label: str, top: int = 20) -> Chart:
    ranked, count = mean_prices(run, label).head(top), run.data.sizes["station"]
    unit = cost_unit(run, label, ranked["price"])
    columns = {
        "rank": np.arange(len(ranked)),
        "price": ranked["price"].to_numpy() / unit.size,
        "station": np.array([shorten(name) for name in ranked.index]),
        "binding": 100 * ranked["binding"].to_numpy(),
    }
    priced = "capacity" if run.methods[label].load_cost is None else "load"
    title = f"Price of {priced}: {run.caption(label)}"
    if count > top:
        title += f", the {top} highest of {count:,} stations"
    slot = "unit of capacity" if load_unit(run) != "terminals" else "slot"
    saving = f"Energy saved per snapshot by one more {slot}"
    meaning = saving if prices_are_savings(run, label) else "Mean price: minus weight"
    hover = [("station", "@station"), (unit.after("price"), "@price")]
    hover += [("has a price", "@binding{0}% of the time")]
    bars = {"color": run.lines[label].colour, "line_color": None, "hover_tooltips": hover}
    look = {"invert_axes": True, "xlim": (-0.6, len(ranked) - 0.4), "xlabel": "Station"}
    look |= {"ylabel": unit.after(meaning)} | _rows(ranked.index)
    return Chart(title, [Layer("Bars", columns, bars)], look, bare=True)


def prices(result: xr.Dataset, *, solver: str | None = None, top: int = 20) -> Any:
    """Where to add capacity: stations ranked by the energy that one more slot would save.

    The price is minus the station's weight, averaged over time, and 0 while it is off. It is exact
    for `optran` with unit demands, and a marginal rate with other demands. With another solver, a
    handover cost, a load cost or unserved demand it only ranks the stations, and the axis says
    "minus weight".

    Parameters
    ----------
    result : xarray.Dataset
        One run.
    solver : str, optional
        As in `assignment_map`.
    top : int
        How many stations to show.

    Returns
    -------
    holoviews.Bars
    """
    _check_top(top)
    run = one_run(result)
    if not has_prices(run, label := run.pick(solver)):
        raise InputError(
            f"solver {label!r} ignores capacity and has no weights, so it has no prices. "
            "Use 'optran' or 'fair'."
        )
    return price_chart(run, label, top).drawn()
