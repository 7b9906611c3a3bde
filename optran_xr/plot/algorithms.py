"""Plots of the paper's algorithms at work: convergence, and the kinetic events."""

from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.errors import InputError
from optran_xr.plot.clock import TimeFormat
from optran_xr.plot.colours import ACCENT, ALERT, method_lines
from optran_xr.plot.curves import MOST_POINTS, over_time
from optran_xr.plot.selection import spread
from optran_xr.plot.style import UNSIZED, axis_labels, line, styled
from optran_xr.plot.text import shorten
from optran_xr.solvers.solution import Solution

MOST_EVENTS = 5000
MOST_NAMED_ROWS = 30


def convergence(solutions: Mapping[str, Solution] | xr.Dataset) -> Any:
    """How the paper's iterative solvers approach the capacities.

    Parameters
    ----------
    solutions : mapping of label to Solution, or xarray.Dataset
        Answers of `solve` with "newton", "gradient" or "distributed": the error of each iteration
        is drawn. A result keeps no such history, so it gives the iterations of each snapshot.

    Returns
    -------
    holoviews.Overlay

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
    lines, styles = [], method_lines(map(str, solutions))
    for label, solution in solutions.items():
        if not isinstance(solution, Solution) or "error" not in solution.history:
            raise InputError(
                f"solutions[{label!r}] records no error per iteration. "
                f"Solve with 'newton', 'gradient' or 'distributed'."
            )
        error = solution.history["error"].astype(float)
        shown = spread(len(error), MOST_POINTS)
        # An error of exactly 0 has no place on a logarithmic axis.
        columns = {"iteration": shown, "error": np.where(error > 0, error, np.nan)[shown]}
        lines.append(line(pd.DataFrame(columns), shorten(label, 40), styles[str(label)]))
    longest = max(len(solution.history["error"]) for solution in solutions.values())
    title = "Convergence" + f" (thinned to {MOST_POINTS:,} points)" * (longest > MOST_POINTS)
    look = {"xlabel": "Iteration", "ylabel": "Mean squared relative load error", "logy": True}
    return styled(hv.Overlay(lines), title, **look)


def events(tracked: xr.Dataset) -> Any:
    """The moves of `track` on a timeline, each a line from the station left to the one joined.

    Parameters
    ----------
    tracked : xarray.Dataset
        From `track`. Beyond 5,000 moves an even sample is drawn, and the title says so.

    Returns
    -------
    holoviews.Overlay

    Examples
    --------
    >>> import optran_xr as ox
    >>> tracked = ox.track(*ox.scenarios.linear_motion(30, 3, snapshots=2))
    >>> [layer.label for layer in ox.plot.events(tracked)]
    ['', 'leaves', 'joins']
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
    clock = TimeFormat.of(times)
    left, joined = (
        np.array([row.get(label, len(row)) for label in ends], float) for ends in (source, target)
    )
    told = {"terminal": shown["terminal"].values, "source": source, "target": target}
    told = {name: np.array([shorten(each) for each in told[name]], str) for name in told}
    hover = [*((name, f"@{name}") for name in told), ("time", "@when")]
    told["when"] = np.array(clock.labels(times), str)
    dots = {"size": 7 if count <= 300 else 3, "hover_tooltips": hover}
    faint = {"color": "#999999", "line_width": 0.7, "alpha": 0.6 if count <= 300 else 0.12}
    moves = pd.DataFrame({"time": times, "left": left, "end": times, "joined": joined} | told)
    ends = moves.assign(left=left + 0.14, joined=joined - 0.14)
    leaves = ends.hvplot.scatter("time", "left", hover_cols=list(told), label="leaves")
    joins = ends.hvplot.scatter("time", "joined", hover_cols=list(told), label="joins")
    layers = [
        hv.Segments(moves, ["time", "left", "end", "joined"], []).opts(backend="bokeh", **faint),
        leaves.opts(backend="bokeh", color=ALERT, marker="x", **dots, **UNSIZED),
        joins.opts(backend="bokeh", color=ACCENT, **dots, **UNSIZED),
    ]
    ticks = axis_labels(labels)
    look = {
        "frame_height": min(max(160, 44 * len(labels)), 540),
        "xlabel": clock.axis,
        "ylabel": "Station",
        "yticks": [ticks[place] for place in spread(len(ticks), MOST_NAMED_ROWS)],
        "ylim": (-0.5, len(labels) - 0.5),
        "invert_yaxis": True,
    }
    thinned = f", thinned to {MOST_EVENTS:,}" * (count > MOST_EVENTS)
    return styled(hv.Overlay(layers), f"Kinetic events: {count:,} moves{thinned}", **look)
