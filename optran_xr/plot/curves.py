"""Methods compared, a curve for each: over time, and as distributions."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Floats, Integers
from optran_xr.errors import InputError
from optran_xr.plot.clock import Zone
from optran_xr.plot.quantities import Quantity, optimum, pooled, rows
from optran_xr.plot.selection import PlottedRun, one_run, spread
from optran_xr.plot.style import line, one_or_stacked, stacked, styled
from optran_xr.plot.units import plain_unit

MOST_POINTS = 2000
_STEPS = 400
_MOST_SHADED = 200


def _method_line(
    run: PlottedRun, label: str, table: pd.DataFrame, hover: list[tuple[str, str]], width: float = 2
) -> hv.Element:
    """The main method's line is the widest and lies beneath, so that lines that agree all show."""
    width *= 1.6 if label == run.labels[0] else 1
    hover = [("solver", "@solver"), *hover]
    return line(table, run.caption(label), run.lines[label], width, hover_tooltips=hover)


def _outage_shading(run: PlottedRun) -> list[hv.VSpans]:
    """Grey over the times at which some station is off, unless that would say nothing."""
    off = np.zeros(len(run.times), bool)
    for start, end in run.outages[["start", "end"]].to_numpy():
        off[start:end] = True
    edges = np.flatnonzero(np.diff(off, prepend=False, append=False)).clip(max=len(off) - 1)
    if not 0 < len(edges) <= 2 * _MOST_SHADED or off.mean() > 0.9:
        return []
    times = run.clock.shown(run.times)[edges]
    spans = hv.VSpans(pd.DataFrame({"x0": times[::2], "x1": times[1::2]}), group="Outages")
    return [spans.opts(backend="bokeh", color="#888888", alpha=0.18, line_width=0)]


def _extremes(values: Floats) -> Integers:
    """The lowest and highest point of each stretch of a long curve, so that no spike is lost."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    edges = np.linspace(0, len(values), MOST_POINTS // 2 + 1).astype(int)
    low, high = (np.nan_to_num(values, nan=missing) for missing in (np.inf, -np.inf))
    return np.unique(
        [(a + low[a:b].argmin(), a + high[a:b].argmax()) for a, b in pairwise(edges)]
    ).astype(np.intp)


def time_panels(run: PlottedRun, name: str) -> list[hv.Overlay]:
    """One panel; several if the methods' costs differ in unit."""
    quantity, times = Quantity.named(run, name), run.clock.shown(run.times)
    values, shading = quantity.by_snapshot(run), _outage_shading(run)
    values = np.where(np.isfinite(values), values, np.nan)  # such as the SINR of no link
    title = quantity.title + " (grey: a station is off)" * bool(shading)
    look: dict[str, Any] = {"frame_height": 190, "xlabel": run.clock.axis}
    if len(times) > 1:
        look["xlim"] = times[0], times[-1]
    if len(times) > MOST_POINTS:
        title += f" (thinned to the peaks and troughs of {len(times):,} snapshots)"
    panels = []
    for labels, unit in quantity.axes(run, values):
        own, axis = values[rows(run, labels)] / unit.size, unit.after(quantity.axis)
        positive = own[own > 0]
        # A logarithmic axis would hide a rate of 0.
        steep = quantity.source == "rate" and not (own == 0).any()
        if len(positive) and (name == "seconds" or (steep and np.ptp(np.log10(positive)) > 1.5)):
            own = np.where(own > 0, own, np.nan)
            look |= {"logy": True, "ylim": (positive.min() / 2, positive.max() * 2)}
        lines = []
        for label, series in zip(labels, own, strict=True):
            shown = _extremes(series)
            when = run.clock.labels(run.times[shown])
            table = pd.DataFrame({"time": times[shown], name: series[shown], "when": when})
            hover = [("time", "@when"), (axis, f"@{name}")]
            lines.append(_method_line(run, label, table, hover, 2 if len(table) <= 100 else 1.3))
        panels.append(styled(hv.Overlay([*lines, *shading]), title, ylabel=axis, **look))
    return panels


def over_time(result: xr.Dataset, quantity: str = "energy", *, tz: Zone = None) -> Any:
    """One quantity against time, with a curve per method. Outages of stations are shaded.

    Parameters
    ----------
    result : xarray.Dataset
        One run. A curve of over 2,000 snapshots is thinned to its peaks and troughs.
    quantity : str
        A variable over solver and time ("energy", "overload", "handovers", "seconds", ...),
        a name from `metrics`, or "excess". That is the energy above the optimum in percent; with a
        radio, how far the geometric mean rate is below that of `fair`. A metric of each terminal
        gives its median, or the statistic that you add: "rate_p5", "distance_max", "sinr_mean".
    tz : str or tzinfo, optional
        Show times in this zone, such as "America/Chicago". By default UTC.

    Returns
    -------
    holoviews.Overlay
        Or a Layout with a panel for each unit, of energies under different costs.

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, stations = ox.scenarios.linear_motion(200, 4, snapshots=10)
    >>> result = ox.assign(trace, stations, solvers=["optran", "nearest"])
    >>> [curve.label for curve in ox.plot.over_time(result, "overload")]
    ['optran', 'nearest (ignores capacity)']
    """
    return one_or_stacked(time_panels(one_run(result, tz), quantity))


def usual_quantities(run: PlottedRun) -> list[str]:
    """Those that have something to say of this run."""
    rates = ["rate_p5", "rate_median", "fairness"]
    wanted = dict.fromkeys(rates, run.has_radio) | {
        "energy": not run.has_radio,
        "excess": not run.has_radio and np.isfinite(optimum(run)).any(1).sum() > 1,
        "overload": (run.totals["overload"] > 0).any()
        or (any(map(run.has_capacity, run.methods)) and not run.has_radio),
        "unserved": (run.totals["unserved"] > 0).any(),
        "handovers": True,
        "seconds": True,
    }
    return [name for name in wanted if wanted[name]]


def compare(result: xr.Dataset, quantities: Sequence[str] | None = None, *, tz: Zone = None) -> Any:
    """The methods compared over time, one panel per quantity on a shared time axis.

    Parameters
    ----------
    result : xarray.Dataset
        One run.
    quantities : sequence of str, optional
        Names as in `over_time`. By default energy and excess, or with a radio rates and fairness;
        then overload, unserved, handovers and seconds, as far as they apply.
    tz : str or tzinfo, optional
        Show times in this zone, such as "America/Chicago". By default UTC.

    Returns
    -------
    holoviews.Layout

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.linear_motion(200, 4, snapshots=10))
    >>> len(ox.plot.compare(result, ["energy", "handovers"]))
    2
    """
    run = one_run(result, tz)
    if quantities is None:
        quantities = usual_quantities(run)
    names = [quantities] if isinstance(quantities, str) else list(quantities)
    if not names:
        raise InputError("quantities is empty. Name at least one, or leave it out.")
    *upper, last = (panel for name in names for panel in time_panels(run, name))
    return stacked([*(panel.opts(backend="bokeh", xlabel="") for panel in upper), last])


def distribution(run: PlottedRun, name: str) -> hv.Overlay:
    quantity = Quantity.named(run, name)
    if quantity.statistic is None or quantity.source != name:
        raise InputError(
            f"quantity {name!r} is no metric of each terminal. Choose from rate, sinr, distance "
            "and time_of_stay, or use plot.over_time."
        )
    values = [np.sort(each[np.isfinite(each)]) for each in pooled(run, name)[rows(run, run.labels)]]
    unit = plain_unit(quantity.unit, [each[len(each) // 2 :].max(initial=0) for each in values])
    axis, logarithmic = unit.after(quantity.axis), name == "rate"
    lines, ends = [], []
    for label, own in zip(run.labels, values, strict=True):
        # Each step has its foot and its top, unless there are too many to see.
        shown = spread(len(own), _STEPS)
        top = np.searchsorted(own, own[shown], "right")
        if len(own) <= _STEPS:
            shown, top = shown.repeat(2), np.column_stack([shown, shown + 1]).ravel()
        kept = own[shown] > (0 if logarithmic else -np.inf)
        columns = {name: own[shown][kept] / unit.size, "share": 100 * top[kept] / max(len(own), 1)}
        hover = [(axis, f"@{name}"), ("at most that", "@share{0.0}%")]
        lines.append(_method_line(run, label, pd.DataFrame(columns), hover))
        if kept.any():
            ends += np.quantile(columns[name], [0.005, 0.995]).tolist()
    counted = {"rate": "terminals", "time_of_stay": "stays"}.get(name, "links")
    look = {
        "frame_height": 280,
        "xlabel": axis,
        "ylabel": f"Share of {counted} (%)",
        "ylim": (0, 100),
    }
    if logarithmic and ends:
        look |= {"logx": True, "xlim": (min(ends) / 1.3, max(ends) * 1.3)}
    title = f"Distribution of {quantity.title.split(' ', 1)[1]}"
    if len(run.sample) < len(run.times):
        title += f", in {len(run.sample):,} of {len(run.times):,} snapshots"
    return styled(hv.Overlay(lines), title, **look)


def cdf(result: xr.Dataset, quantity: str | None = None) -> Any:
    """The share of terminals at or below each value, over all snapshots, with a curve per method.

    An unserved terminal has the rate 0, so a curve of rates begins at their share. It has no
    distance or SINR.

    Parameters
    ----------
    result : xarray.Dataset
        One run. Beyond 2 million values for a method, evenly spaced snapshots stand for all.
    quantity : {"rate", "sinr", "distance", "time_of_stay"}, optional
        As in `metrics`. By default the rate with a radio, and else the distance.

    Returns
    -------
    holoviews.Overlay

    Examples
    --------
    >>> import optran_xr as ox
    >>> result = ox.assign(*ox.scenarios.linear_motion(200, 4, snapshots=10))
    >>> [float(curve["share"][-1]) for curve in ox.plot.cdf(result)]
    [100.0]
    """
    run = one_run(result)
    return distribution(run, quantity or ("rate" if run.has_radio else "distance"))
