"""Solvers compared over time."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from hvplot import hvPlot
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.plot.selection import (
    one_run,
    option,
    solver_names,
    time_axis,
    time_labels,
    with_totals,
)
from optran_xr.plot.style import solver_colour, solver_dash, solver_label, styled
from optran_xr.plot.units import energy_unit, load_unit

MOST_POINTS = 2000


def optimal_energy(run: xr.Dataset) -> xr.DataArray:
    """Each snapshot's energy under a solver that solved it to optimality; NaN where none did.

    With a handover cost the optimum is not of the energy alone, so there is none to compare with.
    """
    optimal = (run["status"] == "optimal") & (option(run, "handover_cost", 0) == 0)
    return run["energy"].where(optimal).min("solver")


def percent_above(energy: xr.DataArray, optimum: xr.DataArray) -> xr.DataArray:
    excess = 100 * (energy / optimum.where(optimum > 0) - 1)
    return excess.round(7) + 0.0  # equal energies differ in their last bits


def _quantity(run: xr.Dataset, name: str) -> tuple[xr.DataArray, str, str]:
    """The values in the axis's unit, the title and the axis label."""
    if name == "excess":
        optimum = optimal_energy(run)
        if optimum.isnull().all():
            raise InputError(
                "quantity 'excess' needs the least energy, and no snapshot of this result has it. "
                "Add the solver 'optran', without handover_cost or split=False."
            )
        return percent_above(run["energy"], optimum), "Energy above the optimum", "Excess (%)"
    known = [
        str(each)
        for each, values in run.data_vars.items()
        if set(values.dims) == {"solver", "time"} and values.dtype.kind in "iuf"
    ]
    if name not in known:
        raise InputError(f"quantity {name!r} is unknown. Choose from excess, {', '.join(known)}.")
    values = run[name]
    if name == "energy":
        unit = energy_unit(run, values)
        return values / unit.size, "Energy", f"Energy ({unit.name})"
    title, label = {
        "overload": ("Load above capacity", f"Overload ({load_unit(run)})"),
        "unserved": ("Demand left unserved", f"Unserved ({load_unit(run)})"),
        "handovers": ("Handovers", "Handovers per snapshot"),
        "seconds": ("Time to solve", "Seconds per snapshot"),
        "gap": ("Duality gap", "Gap (relative)"),
    }.get(name, (name.capitalize(), f"{name.capitalize()} per snapshot"))
    return values, title, label


def _extremes(values: NDArray[np.float64]) -> NDArray[np.intp]:
    """The lowest and highest point of each stretch of a long curve, so that no spike is lost."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    edges = np.linspace(0, len(values), MOST_POINTS // 2 + 1).astype(int)
    low, high = (np.nan_to_num(values, nan=missing) for missing in (np.inf, -np.inf))
    return np.unique(
        [(a + low[a:b].argmin(), a + high[a:b].argmax()) for a, b in pairwise(edges)]
    ).astype(np.intp)


def solver_line(table: pd.DataFrame, x: str, y: str, solver: str, **options: Any) -> Any:
    """One solver's curve, or its dot if there is one point only, with every column in the hover."""
    others = [column for column in table if column not in (x, y)]
    width = 2 if len(table) <= 100 else 1.2
    draw = hvPlot(table).line if len(table) > 1 else hvPlot(table).scatter
    look = (
        {
            "line_width": width * (1.75 if solver == "optran" else 1),
            "line_dash": solver_dash(solver),
        }
        if len(table) > 1
        else {"size": 10}
    )
    common = {"color": solver_colour(solver), "width": None, "height": None}
    line = draw(x=x, y=y, hover_cols=others, label=solver_label(solver))
    return line.opts(backend="bokeh", **common | look | options)


def over_time(result: xr.Dataset, quantity: str = "energy") -> hv.Overlay:
    """One quantity against time, with a curve per solver.

    Parameters
    ----------
    result : xarray.Dataset
        One run. A curve of over 2,000 snapshots is thinned to its peaks and troughs.
    quantity : str
        "excess" (energy above the optimum, in percent) or a variable over solver and time:
        "energy", "overload", "handovers", "seconds", "unserved", "iterations", "gap", ...

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, stations = ox.scenarios.linear_motion(200, 4, snapshots=10)
    >>> result = ox.assign(trace, stations, solvers=["optran", "nearest"])
    >>> [curve.label for curve in ox.plot.over_time(result, "overload")]
    ['optran', 'nearest (ignores capacity)']
    """
    run = with_totals(one_run(result))
    values, title, label = _quantity(run, quantity)
    times = run["time"].values
    logarithmic = quantity == "seconds" and bool((values > 0).any())
    if logarithmic:
        values = values.where(values > 0)
    hover = [("solver", "@solver"), ("time", "@when"), (label, f"@{{{quantity}}}")]
    lines = []
    # optran's line is the widest and lies beneath, so that solvers that agree with it still show.
    for solver in sorted(solver_names(run), key=lambda name: name != "optran"):
        series = values.sel(solver=solver).values.astype(float)
        shown = _extremes(series)
        columns = {"time": times[shown], quantity: series[shown], "when": time_labels(times[shown])}
        table = pd.DataFrame(columns).assign(solver=solver_label(solver))
        line = solver_line(table, "time", quantity, solver, hover_tooltips=hover, logy=logarithmic)
        lines.append(line)
    if len(times) > MOST_POINTS:
        title += f" (thinned to the peaks and troughs of {len(times):,} snapshots)"
    limits = {"ylim": (values.min().item() / 2, values.max().item() * 2)} if logarithmic else {}
    return styled(
        hv.Overlay(lines),
        title,
        height=190,
        xlabel=time_axis(times),
        ylabel=label,
        logy=logarithmic,
        legend_position="right",
        show_legend=True,
        **limits,
    )


def compare(result: xr.Dataset, quantities: Sequence[str] | None = None) -> hv.Layout:
    """The solvers compared over time, one panel per quantity on a shared time axis.

    Parameters
    ----------
    result : xarray.Dataset
        One run.
    quantities : sequence of str, optional
        Names as in `over_time`. By default energy, excess (if there is an optimum and a solver to
        hold against it), overload, unserved (if there is any), handovers and seconds.
    """
    run = with_totals(one_run(result))
    if quantities is None:
        wanted = {
            "excess": run.sizes["solver"] > 1 and bool(optimal_energy(run).notnull().any()),
            "unserved": bool(run["unserved"].any()),
        }
        names = ("energy", "excess", "overload", "unserved", "handovers", "seconds")
        quantities = [name for name in names if wanted.get(name, True)]
    elif isinstance(quantities, str):
        quantities = [quantities]
    panels = [over_time(run, name) for name in quantities]
    for panel in panels[:-1]:
        panel.opts(backend="bokeh", xlabel="")
    return hv.Layout(panels).cols(1).opts(backend="bokeh", merge_tools=False, toolbar=None)
