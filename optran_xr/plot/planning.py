"""Plots for planning: which stations are full, what capacity is worth, what handovers cost."""

from math import ceil
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.palettes import Blues9, Oranges9, interp_palette
from hvplot import hvPlot

from optran_xr.errors import InputError
from optran_xr.plot.selection import (
    checked,
    one_run,
    option,
    pick_solver,
    solver_names,
    sweep_points,
    time_axis,
    time_labels,
)
from optran_xr.plot.style import (
    NOTE,
    axis_labels,
    ignores_capacity,
    shorten,
    solver_colour,
    solver_label,
    styled,
)
from optran_xr.plot.units import energy_unit, load_unit, number, path_loss_unit
from optran_xr.schema import sweep_dims

MOST_COLUMNS = 240
MOST_NOTES = 12
# Blue up to a full station, orange beyond: 100 steps of 1%, then 50 more.
_FULLNESS = [*interp_palette(Blues9[7:1:-1], 101), *interp_palette(Oranges9[4::-1], 50)]


def _check_top(top: int) -> None:
    if not isinstance(top, int | np.integer) or top < 1:
        raise InputError(f"top must be a whole number of stations, at least 1, not {top!r}.")


def _rows(labels: Any) -> dict[str, Any]:
    """Options for a plot with one row per station, the first on top."""
    return {
        "height": max(130, 20 * len(labels)),
        "yticks": axis_labels(labels),
        "ylabel": "Station",
        "invert_yaxis": True,
    }


def utilisation(result: xr.Dataset, *, solver: str | None = None, top: int = 30) -> hv.Rectangles:
    """Load over capacity by station and time: blue up to full, orange above, blank while off.

    Parameters
    ----------
    result : xarray.Dataset
        One run. Beyond 240 snapshots, a column shows the peak of several.
    solver : str, optional
        By default optran, or else the first that respects capacity.
    top : int
        If there are more stations, only this many are shown: the fullest on average.
    """
    _check_top(top)
    run = one_run(result)
    solver = pick_solver(run, solver)
    percent = 100 * run["load"].sel(solver=solver) / run["capacity"].where(run["capacity"] > 0)
    times = run["time"].values
    width = ceil(len(times) / MOST_COLUMNS)
    blocks = percent.transpose("time", "station").drop_vars("time").fillna(-1)
    padded = blocks.pad(time=(0, -len(times) % width), constant_values=-1)
    peak = padded.coarsen(time=width).max().values.round(6)
    stations = np.arange(run.sizes["station"])
    title = f"Load over capacity: {solver_label(solver)}"
    if len(stations) > top:
        stations = np.argsort(-peak.mean(axis=0), kind="stable")[:top]
        title += f", the {top} fullest of {run.sizes['station']:,} stations"
    if width > 1:
        title += f", peak of every {width:,} snapshots"
    one_second = np.timedelta64(1, "s") if times.dtype.kind == "M" else 1.0
    last_step = times[-1] - times[-2] if len(times) > 1 else one_second
    edges = np.append(times[::width], times[-1] + last_step)
    labels = run["station"].values[stations]
    column, row = np.indices(peak[:, stations].shape).reshape(2, -1)
    table = pd.DataFrame(
        {
            "time": edges[column],
            "row": row - 0.46,
            "end": edges[column + 1],
            "row_end": row + 0.46,
            "percent": peak[:, stations].ravel(),
            "station": np.array([shorten(label) for label in labels])[row],
            "when": np.array(time_labels(edges[:-1]))[column],
        }
    ).query("percent >= 0")
    # Rounding up gives any overload, however small, a colour from beyond 100%.
    table["shade"] = np.ceil(table["percent"])
    cells = hv.Rectangles(
        table, ["time", "row", "end", "row_end"], ["shade", "percent", "station", "when"]
    )
    return styled(
        cells,
        title,
        xlabel=time_axis(times),
        color="shade",
        line_color="shade",
        line_width=0.5,
        cmap=_FULLNESS,
        clim=(-0.5, 150.5),
        colorbar=True,
        clabel="Load / capacity (%)",
        show_grid=False,
        padding=0,
        ylim=(-0.5, len(labels) - 0.5),
        hover_tooltips=[("station", "@station"), ("time", "@when"), ("load", "@percent{0.0}%")],
        **_rows(labels),
    )


def mean_prices(run: xr.Dataset, solver: str) -> pd.DataFrame:
    """Each station's mean price of capacity and its share of time at a price, dearest first."""
    price = -run["weight"].sel(solver=solver).where(run["capacity"] > 0, 0)
    means = xr.Dataset({"price": price.mean("time") + 0.0, "binding": (price > 0).mean("time")})
    table = means.reset_coords(drop=True).compute().to_dataframe()
    return table.sort_values("price", ascending=False, kind="stable")


def prices_are_savings(run: xr.Dataset, solver: str) -> bool:
    """Whether a price is the energy that more capacity saves, and not only a rank.

    Only optran's weights are the largest optimal ones. With demand unserved, more capacity serves
    more; with a handover cost, it also saves handovers.
    """
    mine = run[["status", "unserved"]].sel(solver=solver).compute()
    proved = bool((mine["status"] == "optimal").all() and not mine["unserved"].any())
    return proved and solver == "optran" and not option(run, "handover_cost", 0)


def prices(result: xr.Dataset, *, solver: str | None = None, top: int = 20) -> hv.Bars:
    """Where to add capacity: stations ranked by the energy that one more slot would save.

    The price is minus the station's weight, averaged over time, and 0 while it is off. It is exact
    for `optran` with unit demands, and a marginal rate with other demands. With another solver, a
    handover cost or unserved demand it only ranks the stations, and the axis says "minus weight".

    Parameters
    ----------
    result : xarray.Dataset
        One run.
    solver : str, optional
        By default optran, or else the first that respects capacity.
    top : int
        How many stations to show.
    """
    _check_top(top)
    run = one_run(result)
    solver = pick_solver(run, solver)
    if ignores_capacity(solver):
        raise InputError(f"solver {solver!r} ignores capacity, so it has no prices. Use 'optran'.")
    ranked = mean_prices(run, solver).head(top)
    unit = path_loss_unit(run, ranked["price"])
    table = pd.DataFrame(
        {
            "rank": np.arange(len(ranked)),
            "price": ranked["price"].to_numpy() / unit.size,
            "station": [shorten(label) for label in ranked.index],
            "binding": 100 * ranked["binding"].to_numpy(),
        }
    )
    title = f"Price of capacity: {solver}"
    if run.sizes["station"] > top:
        title += f", the {top} dearest of {run.sizes['station']:,} stations"
    slot = "unit of capacity" if load_unit(run) != "terminals" else "slot"
    saving = f"Energy saved per snapshot by one more {slot}"
    meaning = saving if prices_are_savings(run, solver) else "Mean price: minus weight"
    rows = _rows(ranked.index)
    return styled(
        hv.Bars(table, "rank", ["price", "station", "binding"]),
        title,
        height=rows["height"],
        invert_axes=True,
        xlim=(-0.6, len(table) - 0.4),
        invert_yaxis=True,
        yticks=rows["yticks"],
        xlabel="Station",
        ylabel=f"{meaning} ({unit.name})",
        color=solver_colour(solver),
        line_color=None,
        hover_tooltips=[
            ("station", "@station"),
            (f"price ({unit.name})", "@price"),
            ("worth more capacity", "@binding{0}% of the time"),
        ],
    )


def tradeoff(result: xr.Dataset) -> hv.Overlay:
    """Mean energy against handovers per snapshot: a point per solver, or per run of a sweep.

    Parameters
    ----------
    result : xarray.Dataset
        A run, or a sweep such as ``ox.sweep(trace, stations, over={"handover_cost": [...]})``.
        The runs of a sweep over one option are joined by a line.
    """
    result = checked(result)
    if "alpha" in sweep_dims(result) and result.sizes["alpha"] > 1:
        raise InputError("Energies at different alpha differ in unit. Use result.sel(alpha=...).")
    means = result[["energy", "handovers"]].mean("time").compute()
    runs = sweep_points(result)
    unit = energy_unit(next(iter(runs.values())), means["energy"])
    dims = sweep_dims(result)
    marks, notes = [], []
    for order, solver in enumerate(sorted(solver_names(result), key=lambda name: name != "optran")):
        mine = means.sel(solver=solver).transpose(*dims)
        table = pd.DataFrame(
            {
                "handovers": mine["handovers"].values.ravel(),
                "energy": mine["energy"].values.ravel() / unit.size,
                "solver": solver_label(solver),
                "run": list(runs),
            }
        )
        colour = solver_colour(solver)
        hover = [("solver", "@solver"), *([("run", "@run")] if dims else [])]
        hover += [(f"energy ({unit.name})", "@energy"), ("handovers", "@handovers")]
        if len(dims) == 1:
            line = hv.Curve(table, "handovers", "energy")
            marks.append(line.opts(backend="bokeh", color=colour, line_width=1.5))
        dots = hvPlot(table).scatter(
            x="handovers", y="energy", hover_cols=["solver", "run"], label=solver_label(solver)
        )
        # Later dots are smaller, so that solvers that agree do not hide each other.
        look = {"color": colour, "size": max(14 - 3 * order, 6), "width": None, "height": None}
        marks.append(dots.opts(backend="bokeh", hover_tooltips=hover, **look))
        if order == 0 and len(dims) == 1 and len(table) <= MOST_NOTES:
            table["note"] = [
                number(value) if isinstance(value, float | int) else str(value)
                for value in result[dims[0]].values.tolist()
            ]
            notes.append(
                hv.Labels(table, ["handovers", "energy"], "note").opts(backend="bokeh", **NOTE)
            )
    return styled(
        hv.Overlay(marks + notes),
        "Energy against handovers" + (f", by {' and '.join(dims)}" if dims else ""),
        height=320,
        xlabel="Handovers per snapshot",
        ylabel=f"Mean energy ({unit.name})",
        legend_position="right",
        show_legend=True,
        padding=0.12,
    )
