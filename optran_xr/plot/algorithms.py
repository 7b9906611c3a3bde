"""Plots of the paper's algorithms at work: convergence, and the kinetic events."""

from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.plot.curves import MOST_POINTS, over_time, solver_line
from optran_xr.plot.selection import spread, time_axis, time_labels
from optran_xr.plot.style import (
    ALERT,
    PALETTE,
    axis_labels,
    shorten,
    solver_colour,
    styled,
)
from optran_xr.solvers.registry import SOLVERS
from optran_xr.solvers.solution import Solution

MOST_EVENTS = 5000
MOST_NAMED_ROWS = 30


def convergence(solutions: Mapping[str, Solution] | xr.Dataset) -> hv.Overlay:
    """How the paper's iterative solvers approach the capacities.

    Parameters
    ----------
    solutions : mapping of label to Solution, or xarray.Dataset
        Answers of `solve` with "newton", "gradient" or "distributed": the error of each iteration
        is drawn. A result keeps no such history, so it gives the iterations of each snapshot.

    Examples
    --------
    >>> import numpy as np, optran_xr as ox
    >>> terminals = np.random.default_rng(0).random((2000, 2))
    >>> newton = ox.solve(terminals, terminals[:5], solver="newton")
    >>> [curve.label for curve in ox.plot.convergence({"newton": newton})]
    ['newton']
    """
    if isinstance(solutions, xr.Dataset):
        return over_time(solutions, "iterations")
    if not isinstance(solutions, Mapping) or not solutions:
        raise InputError("solutions must be a result, or like {'newton': ox.solve(...)}.")
    lines = []
    for order, (label, solution) in enumerate(solutions.items()):
        if not isinstance(solution, Solution) or "error" not in solution.history:
            raise InputError(
                f"solutions[{label!r}] records no error per iteration. "
                f"Solve with 'newton', 'gradient' or 'distributed'."
            )
        error = solution.history["error"].astype(float)
        shown = spread(len(error), MOST_POINTS)
        # An error of exactly 0 has no place on a logarithmic axis.
        table = pd.DataFrame(
            {"iteration": shown, "error": np.where(error > 0, error, np.nan)[shown]}
        )
        look: dict[str, Any] = {} if label in SOLVERS else {"color": PALETTE[order % len(PALETTE)]}
        table["solver"] = str(label)
        lines.append(solver_line(table, "iteration", "error", str(label), logy=True, **look))
    longest = max(len(solution.history["error"]) for solution in solutions.values())
    return styled(
        hv.Overlay(lines),
        "Convergence" + (f" (thinned to {MOST_POINTS:,} points)" if longest > MOST_POINTS else ""),
        xlabel="Iteration",
        ylabel="Mean squared relative load error",
        logy=True,
        legend_position="right",
        show_legend=True,
    )


def events(tracked: xr.Dataset) -> hv.Overlay:
    """The moves of `track` on a timeline, each a line from the station left to the one joined.

    Parameters
    ----------
    tracked : xarray.Dataset
        From `track`. Beyond 5,000 moves an even sample is drawn, and the title says so.
    """
    if not isinstance(tracked, xr.Dataset) or "event" not in tracked.dims:
        raise InputError("tracked must be the Dataset over 'event' that ox.track returns.")
    count = tracked.sizes["event"]
    shown = tracked.isel(event=spread(count, MOST_EVENTS))
    source, target = (shown[name].values.astype(str) for name in ("source", "target"))
    stations = tracked["station"].values.astype(str)
    row = {label: place for place, label in enumerate(stations)}
    labels = stations
    if not set(source) | set(target) <= set(row):
        labels = np.append(stations, "(no station)")
    times = shown["time"].values
    table = pd.DataFrame(
        {
            "time": times,
            "left": np.array([row.get(label, len(row)) for label in source], float),
            "end": times,
            "joined": np.array([row.get(label, len(row)) for label in target], float),
            "when": time_labels(times),
            "terminal": [shorten(label) for label in shown["terminal"].values],
            "source": [shorten(label) for label in source],
            "target": [shorten(label) for label in target],
        }
    )
    hover = [(name, f"@{name}") for name in ("terminal", "source", "target")] + [("time", "@when")]
    told = ["when", "terminal", "source", "target"]
    size = 7 if count <= 300 else 3
    drawn = [
        hv.Segments(table, ["time", "left", "end", "joined"], []).opts(
            backend="bokeh", color="#999999", line_width=0.7, alpha=0.6 if count <= 300 else 0.12
        ),
        hv.Points(table.eval("left = left + 0.14"), ["time", "left"], told, label="leaves").opts(
            backend="bokeh", color=ALERT, marker="x", size=size, hover_tooltips=hover
        ),
        hv.Points(
            table.eval("joined = joined - 0.14"), ["time", "joined"], told, label="joins"
        ).opts(backend="bokeh", color=solver_colour("optran"), size=size, hover_tooltips=hover),
    ]
    ticks = axis_labels(labels)
    return styled(
        hv.Overlay(drawn),
        f"Kinetic events: {count:,} moves"
        + (f", thinned to {MOST_EVENTS:,}" if count > MOST_EVENTS else ""),
        height=min(max(160, 44 * len(labels)), 540),
        xlabel=time_axis(times),
        ylabel="Station",
        yticks=[ticks[place] for place in spread(len(ticks), MOST_NAMED_ROWS)],
        ylim=(-0.5, len(labels) - 0.5),
        invert_yaxis=True,
        legend_position="right",
        show_legend=True,
    )
