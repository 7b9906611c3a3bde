"""Methods compared, a curve for each: over time, and as distributions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from optran_xr.errors import InputError
from optran_xr.plot.chart import Chart, Layer, one_or_stacked, stacked
from optran_xr.plot.colours import Line
from optran_xr.plot.quantities import Quantity, optimum, pooled, rows
from optran_xr.plot.selection import Run, one_run, spread, time_axis, time_labels
from optran_xr.plot.units import plain_unit

MOST_POINTS = 2000
_STEPS = 400


def line(columns: Mapping[str, Any], label: str, style: Line, wide: bool, **look: Any) -> Layer:
    """A curve through the first two columns, or a dot if there is one point only."""
    count = len(next(iter(columns.values())))
    columns = {**columns, "solver": np.full(count, label, object)}
    look["color"] = style.colour
    if count == 1:
        return Layer("Scatter", columns, look | {"size": 12 if wide else 8}, label)
    smooth = count <= 100 or "time" not in columns
    width = (2 if smooth else 1.3) * (1.6 if wide else 1)
    return Layer("Curve", columns, look | {"line_width": width, "line_dash": style.dash}, label)


def _method_line(run: Run, label: str, columns: Mapping[str, Any], hover: list[Any]) -> Layer:
    hover = [("solver", "@solver"), *hover]
    wide = label == run.labels[0]
    return line(columns, run.caption(label), run.lines[label], wide, hover_tooltips=hover)


def _extremes(values: NDArray[np.float64]) -> NDArray[np.intp]:
    """The lowest and highest point of each stretch of a long curve, so that no spike is lost."""
    if len(values) <= MOST_POINTS:
        return np.arange(len(values))
    edges = np.linspace(0, len(values), MOST_POINTS // 2 + 1).astype(int)
    low, high = (np.nan_to_num(values, nan=missing) for missing in (np.inf, -np.inf))
    return np.unique(
        [(a + low[a:b].argmin(), a + high[a:b].argmax()) for a, b in pairwise(edges)]
    ).astype(np.intp)


def time_charts(run: Run, name: str) -> list[Chart]:
    """One chart; several if the methods' costs differ in unit."""
    quantity, times = Quantity.named(run, name), run.times
    values, title = quantity.by_snapshot(run), quantity.title
    look: dict[str, Any] = {"height": 190, "xlabel": time_axis(times)}
    if len(times) > 1:
        look["xlim"] = times[0], times[-1]
    if len(times) > MOST_POINTS:
        title += f" (thinned to the peaks and troughs of {len(times):,} snapshots)"
    charts = []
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
            when = np.array(time_labels(times[shown]))
            columns = {"time": times[shown], name: series[shown], "when": when}
            lines.append(_method_line(run, label, columns, [("time", "@when"), (axis, f"@{name}")]))
        charts.append(Chart(title, lines, look | {"ylabel": axis}))
    return charts


def over_time(result: xr.Dataset, quantity: str = "energy") -> Any:
    """One quantity against time, with a curve per method.

    Parameters
    ----------
    result : xarray.Dataset
        One run. A curve of over 2,000 snapshots is thinned to its peaks and troughs.
    quantity : str
        A variable over solver and time ("energy", "overload", "handovers", "seconds", ...),
        "excess" (energy above the optimum, in percent), or a name from `metrics`. A metric of each
        terminal gives its median, or another statistic: "rate_p5", "distance_max", "sinr_mean".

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
    return one_or_stacked(time_charts(one_run(result), quantity))


def usual_quantities(run: Run) -> list[str]:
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


def compare(result: xr.Dataset, quantities: Sequence[str] | None = None) -> Any:
    """The methods compared over time, one panel per quantity on a shared time axis.

    Parameters
    ----------
    result : xarray.Dataset
        One run.
    quantities : sequence of str, optional
        Names as in `over_time`. By default energy and excess, or with a radio rates and fairness;
        then overload, unserved, handovers and seconds, as far as they apply.

    Returns
    -------
    holoviews.Layout
    """
    run = one_run(result)
    if quantities is None:
        quantities = usual_quantities(run)
    names = [quantities] if isinstance(quantities, str) else list(quantities)
    if not names:
        raise InputError("quantities is empty. Name at least one, or leave it out.")
    *upper, last = (chart for name in names for chart in time_charts(run, name))
    return stacked([*(replace(each, look={**each.look, "xlabel": ""}) for each in upper), last])


def cdf_chart(run: Run, name: str) -> Chart:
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
        lines.append(_method_line(run, label, columns, hover))
        if kept.any():
            ends += np.quantile(columns[name], [0.005, 0.995]).tolist()
    counted = {"rate": "terminals", "time_of_stay": "stays"}.get(name, "links")
    look = {"height": 280, "xlabel": axis, "ylabel": f"Share of {counted} (%)", "ylim": (0, 100)}
    if logarithmic and ends:
        look |= {"logx": True, "xlim": (min(ends) / 1.3, max(ends) * 1.3)}
    title = f"Distribution of {quantity.title.split(' ', 1)[1]}"
    if len(run.sample) < len(run.times):
        title += f", in {len(run.sample):,} of {len(run.times):,} snapshots"
    return Chart(title, lines, look)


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
    return cdf_chart(run, quantity or ("rate" if run.has_radio else "distance")).drawn()
