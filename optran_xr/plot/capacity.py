"""Which stations are full, and what more capacity is worth."""

from math import ceil
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.plot.clock import Zone
from optran_xr.plot.colours import ramp
from optran_xr.plot.quantities import has_prices, mean_prices, prices_are_savings
from optran_xr.plot.selection import PlottedRun, one_run
from optran_xr.plot.style import axis_labels, styled
from optran_xr.plot.text import shorten
from optran_xr.plot.units import cost_unit, load_unit

MOST_COLUMNS = 240
# Blue up to a full station, orange beyond: 100 steps of 1%, then 50 more.
_BLUES = ramp(["#DEEBF7", "#C6DBEF", "#9ECAE1", "#6BAED6", "#4292C6", "#2171B5"], 101)
_ORANGES = ramp(["#FD8D3C", "#F16913", "#D94801", "#A63603", "#7F2704"], 50)
# Without a capacity no load is too high, so this scale has no orange.
_LOADS = ramp(["#F7FCD0", "#C7E9B4", "#7FCDBB", "#41B6C4", "#1D91C0", "#225EA8", "#081D58"], 100)


def _check_top(top: int) -> None:
    if not isinstance(top, int | np.integer) or top < 1:
        raise InputError(f"top must be a whole number of stations, at least 1, not {top!r}.")


def _rows(labels: Any) -> dict[str, Any]:
    """The look of a plot with one row per station, the first on top."""
    height = max(130, 20 * len(labels))
    return {"frame_height": height, "yticks": axis_labels(labels), "invert_yaxis": True}


def load_level(load: Floats, capacity: Floats, limited: bool) -> Floats:
    """The load on the colour scale. Rounding up gives any overload a colour from beyond 100%."""
    return np.ceil((100 * load / np.where(capacity > 0, capacity, 1)).round(6)) if limited else load


def load_scale(run: PlottedRun, label: str) -> dict[str, Any]:
    """The options that colour a load. All methods of a run share them, so that panels compare."""
    if run.has_capacity(label):
        scale = {"cmap": _BLUES + _ORANGES, "clim": (-0.5, 150.5), "clabel": "Load / capacity (%)"}
    else:
        limits = 0, float(run.data["load"].max()) or 1.0
        scale = {"cmap": _LOADS, "clim": limits, "clabel": f"Load ({load_unit(run)})"}
    return scale | {"colorbar": True}


def load_heatmap(run: PlottedRun, label: str, top: int = 30) -> hv.Rectangles:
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
        "time": run.clock.shown(edges)[column],
        "row": row - 0.46,
        "end": run.clock.shown(edges)[column + 1],
        "row_end": row + 0.46,
        "shade": load_level(value, np.full(len(value), 100.0), limited),
        name: value,
        "station": np.array([shorten(each) for each in names])[row],
        "when": np.array(run.clock.labels(edges[:-1]))[column],
    }
    told = ("load", "@percent{0.0}%" if limited else "@load")
    cells = hv.Rectangles(pd.DataFrame(columns), list(columns)[:4], list(columns)[4:])
    look = load_scale(run, label) | {"color": "shade", "line_color": "shade", "line_width": 0.5}
    look |= {"hover_tooltips": [("station", "@station"), ("time", "@when"), told]}
    look |= {"xlabel": run.clock.axis, "ylabel": "Station", "show_grid": False, "padding": 0}
    look |= {"xlim": tuple(run.clock.shown(edges)[[0, -1]]), "ylim": (-0.5, len(names) - 0.5)}
    return styled(cells, title, **look, **_rows(names))


def utilisation(
    result: xr.Dataset, *, solver: str | None = None, top: int = 30, tz: Zone = None
) -> Any:
    """Load as a share of capacity by station and time: blue up to full, orange above.

    A station is blank while it is off. For a method without capacities, the load itself is shown,
    on one scale for all the methods of the result.

    Parameters
    ----------
    result : xarray.Dataset
        One run. Beyond 240 snapshots, a column shows the peak of several.
    solver : str, optional
        As in `assignment_map`.
    top : int
        If there are more stations, only this many are shown: the fullest on average.
    tz : str or tzinfo, optional
        Show times in this zone, such as "America/Chicago". By default UTC.

    Returns
    -------
    holoviews.Rectangles

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.linear_motion(200, 4, snapshots=10))
    >>> float(ox.plot.utilisation(result)["percent"].max())
    100.0
    """
    _check_top(top)
    run = one_run(result, tz)
    return load_heatmap(run, run.pick(solver), top)


def price_bars(run: PlottedRun, label: str, top: int = 20) -> hv.Bars:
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
    look = {"xlim": (-0.6, len(ranked) - 0.4), "xlabel": "Station"}
    look |= {"ylabel": unit.after(meaning)} | _rows(ranked.index)
    drawn = pd.DataFrame(columns).hvplot.barh("rank", "price", hover_cols=["station", "binding"])
    return styled(drawn, title, **bars, **look)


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

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.linear_motion(200, 4, snapshots=10))
    >>> len(ox.plot.prices(result, top=3))
    3
    """
    _check_top(top)
    run = one_run(result)
    if not has_prices(run, label := run.pick(solver)):
        raise InputError(
            f"solver {label!r} ignores capacity and has no weights, so it has no prices. "
            "Use 'optran' or 'fair'."
        )
    return price_bars(run, label, top)
