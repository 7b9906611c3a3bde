"""The runs of a sweep, a point for each: against the swept value, or against handovers."""

from collections.abc import Sequence
from math import isfinite
from numbers import Real
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Floats
from optran_xr.errors import InputError
from optran_xr.measures.replications import SEED_DIMS, interval, seed_dims
from optran_xr.plot.colours import ALERT, INK, Line, method_lines
from optran_xr.plot.frontier import frontier_panel
from optran_xr.plot.notes import note_columns, notes
from optran_xr.plot.quantities import Quantity, rows
from optran_xr.plot.selection import PlottedRun, checked, sweep_runs
from optran_xr.plot.style import FRAME_WIDTH, UNSIZED, one_or_stacked, stacked, styled
from optran_xr.plot.text import brief, number, plain, shorten
from optran_xr.plot.units import Unit
from optran_xr.schema import sweep_dims

MOST_NOTES = 12
MOST_CURVES = 24
_HEIGHT = 300
_AXES = {"station_count": "Stations", "capacity_limit": "Capacity", "max_range": "Range (m)"}
_AXES |= {"n": "Terminals", "k": "Stations", "traffic": "Traffic of a terminal (bit/s)"}


def _overall(runs: Sequence[PlottedRun], quantity: Quantity) -> Floats:
    """Over (solver, run)."""
    return np.stack([quantity.overall(run) for run in runs], axis=-1)


def _over_seeds(result: xr.Dataset, values: Floats, pooled: Sequence[str]) -> xr.Dataset:
    """Values over (solver, run) as `mean` and `margin`, over solver and the unpooled dimensions."""
    dims = ["solver", *sweep_dims(result)]
    found = interval(
        xr.DataArray(values.reshape([result.sizes[d] for d in dims]), dims=dims), pooled
    )
    return found.assign(margin=found["high"] - found["mean"])


def _case_names(result: xr.Dataset, dims: Sequence[str]) -> list[list[str]]:
    return [
        [f"{dim} = {brief(result[dim].values[at])}" for dim, at in zip(dims, index, strict=True)]
        for index in np.ndindex(*(result.sizes[dim] for dim in dims))
    ]


def _of_seeds(result: xr.Dataset, pooled: Sequence[str]) -> str:
    """The end of a title."""
    return f", mean of {result.sizes[pooled[0]]} seeds with 95% intervals" if pooled else ""


def _unserved(run: PlottedRun) -> Floats:
    """Each method's share of all demand, in percent."""
    dropped = run.totals["unserved"].values.sum(1)
    if not (dropped > 0).any():
        return dropped
    demand = dropped + run.data["load"].sum(["time", "station"]).values
    return 100 * dropped / np.where(demand > 0, demand, 1)


def _check_one_unit(result: xr.Dataset, quantity: Quantity) -> None:
    if result.sizes.get("alpha", 1) > 1 and quantity.name in ("energy", "objective"):
        raise InputError(
            "Energies at different alpha differ in unit. Use result.sel(alpha=...), or a quantity "
            "such as 'distance_mean'."
        )


def _written(value: Any) -> str:
    return number(float(value)) if isinstance(value, Real) else shorten(value, 24)


def _path(table: pd.DataFrame, style: Line, width: float, label: str = "") -> hv.Curve:
    path = table.hvplot.line(*table.columns[:2], label=label, hover=False)
    look = {"color": style.colour, "line_width": width, "line_dash": style.dash}
    return path.opts(backend="bokeh", **look, **UNSIZED)


def _dots(table: pd.DataFrame, label: str, **look: Any) -> hv.Scatter:
    x, y, *told = table.columns
    dots = table.hvplot.scatter(x, y, hover_cols=told, hover=bool(told), label=plain(label))
    return dots.opts(backend="bokeh", **look, **UNSIZED)


def _series(
    columns: dict[str, Any], label: str, style: Line, order: int, hover: Any, joined: bool
) -> list[hv.Element]:
    """Dots, with a line through them. Later ones are smaller, so that those that agree all show."""
    table = pd.DataFrame(columns).assign(solver=label)
    hover = [("solver", "@solver"), *[("run", "@run")] * any(columns["run"]), *hover]
    dots = _dots(
        table, label, color=style.colour, size=max(13 - 3 * order, 6), hover_tooltips=hover
    )
    return [_path(table, style, 1.5), dots] if joined else [dots]


def _error_bars(
    names: Sequence[str], points: Floats, margin: Floats, style: Line, horizontal: bool = False
) -> list[hv.Element]:
    """The confidence intervals of these points, if they have any."""
    table = pd.DataFrame(points, columns=list(names)).assign(margin=margin).dropna()
    bars = hv.ErrorBars(table, names[0], [names[1], "margin"], horizontal=horizontal)
    ends = {"lower_head": None, "upper_head": None}
    look = {"color": style.colour, "line_width": 1.5, **ends, **UNSIZED}
    return [bars.opts(backend="bokeh", **look)] if len(table) else []


def _marked(names: Sequence[str], points: Floats, label: str, **look: Any) -> list[hv.Element]:
    """A further mark on these points, with its place in the legend, if there are any."""
    table = pd.DataFrame(points.reshape(-1, 2), columns=list(names))
    return [_dots(table, label, color=ALERT, **look)] if len(table) else []


def _dropping(names: Sequence[str], points: Floats) -> list[hv.Element]:
    ring = {"size": 20, "fill_alpha": 0, "line_color": ALERT, "line_width": 2}
    return _marked(names, points, "leaves demand unserved", **ring)


def _padded(values: Any) -> tuple[float, float]:
    known = np.asarray(values)[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0.0, 1.0)
    margin = 0.12 * (high - low or abs(high) or 1)
    return float(low - margin), float(high + margin)


def tradeoff_panels(
    result: xr.Dataset, runs: dict[str, PlottedRun], name: str | None
) -> list[hv.Overlay]:
    pooled, (first, *_) = seed_dims(result), runs.values()
    dims = [dim for dim in sweep_dims(result) if dim not in pooled]
    cases = np.array([", ".join(case) for case in _case_names(result, dims)])
    quantity = Quantity.named(first, name or ("rate_p5" if first.has_radio else "energy"))
    _check_one_unit(result, quantity)

    def means(by_run: Floats) -> list[Floats]:
        found = _over_seeds(result, by_run, pooled)
        return [found[part].values.reshape(len(by_run), -1) for part in ("mean", "margin")]

    values, margins = means(_overall(list(runs.values()), quantity))
    handovers, spread = means(_overall(list(runs.values()), Quantity.named(first, "handovers")))
    dropped, _ = means(np.stack([_unserved(run) for run in runs.values()], axis=-1))
    names = ("handovers", "value" if quantity.name == "handovers" else quantity.name)
    panels = []
    for labels, unit in quantity.axes(first, values):
        own, layers = rows(first, labels), []
        points = np.stack([handovers[own], values[own] / unit.size], axis=-1)
        reach = np.stack([spread[own], margins[own] / unit.size], axis=-1)
        axis = unit.after("Mean energy" if quantity.name == "energy" else quantity.axis)
        hover = [(axis, f"@{names[1]}"), ("handovers", "@handovers"), ("unserved", "@dropped%")]
        for order, label in enumerate(labels):
            columns = dict(zip(names, points[order].T, strict=True))
            columns |= {"run": cases, "dropped": dropped[own[order]].round(2)}
            style = first.lines[label]
            layers += _series(columns, first.caption(label), style, order, hover, len(dims) == 1)
            layers += _error_bars(names, points[order], reach[order, :, 0], style, horizontal=True)
            layers += _error_bars(names, points[order], reach[order, :, 1], style)
        layers += _dropping(names, points[dropped[own] > 0])
        ends = np.stack([points, points - reach, points + reach])
        limits = _padded(ends[..., 0]), _padded(ends[..., 1])
        if len(dims) == 1 and len(cases) <= MOST_NOTES:
            texts = [_written(value) for value in result[dims[0]].values.tolist()]
            layers.append(
                notes(note_columns(points[0], texts, np.transpose(limits), (FRAME_WIDTH, _HEIGHT)))
            )
        title = f"{quantity.title} against handovers" + f", by {' and '.join(dims)}" * bool(dims)
        title += _of_seeds(result, pooled)
        look = {"frame_height": _HEIGHT, "xlabel": "Handovers per snapshot", "ylabel": axis}
        panels.append(styled(hv.Overlay(layers), title, xlim=limits[0], ylim=limits[1], **look))
    return panels


def tradeoff(result: xr.Dataset, quantity: str | None = None) -> Any:
    """Mean energy against handovers per snapshot: a point per method, or per run of a sweep.

    A ring marks a run that leaves demand unserved, whose energy is lower for that.

    With the solver "foresight" and no `quantity`, it draws the frontier that no policy can pass,
    from the bound of each handover cost that was swept. On rates, it then shows their geometric
    mean. A sweep over anything else has no common frontier.

    Parameters
    ----------
    result : xarray.Dataset
        A run, or a sweep such as ``ox.sweep(trace, stations, over={"handover_cost": [...]})``.
        The runs of a sweep over one option are joined by a line. Seeds are averaged, and bars
        give the 95% confidence intervals.
    quantity : str, optional
        What takes the place of energy, as in `against`. With a radio it is "rate_p5".

    Returns
    -------
    holoviews.Overlay
        Or a Layout with a panel for each unit, of energies under different costs.

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, stations = ox.scenarios.linear_motion(200, 4, snapshots=5)
    >>> result = ox.assign(trace, stations, solvers=["optran", "nearest"])
    >>> [dots.label for dots in ox.plot.tradeoff(result)]
    ['optran', 'nearest (ignores capacity)']
    """
    result = checked(result)
    runs = sweep_runs(result)
    if quantity is None and (frontier := frontier_panel(result, runs)) is not None:
        return frontier
    return one_or_stacked(tradeoff_panels(result, runs, quantity))


def _positions(values: Any) -> tuple[Floats, dict[str, Any]]:
    """Where the swept values stand: to scale, unless some would then fall on one another."""
    places = np.arange(len(values), dtype=float)
    if values.dtype.kind in "fiu":
        places = np.argsort(np.argsort(values)).astype(float)
        gaps = np.diff(np.sort(values)) if np.isfinite(values).all() else np.zeros(1)
        if len(values) > MOST_NOTES or (gaps > gaps.sum() / 30).all():
            places = values.astype(float) if np.isfinite(values).all() else places
    if len(values) > MOST_NOTES and np.array_equal(places, values):
        return places, {}
    return places, {"xticks": sorted(zip(places.tolist(), map(_written, values), strict=True))}


def _given(result: xr.Dataset, values: xr.DataArray) -> tuple[Quantity, Floats]:
    """A user's own numbers over (solver, run), averaged over any other dimension."""
    like = result["energy"].isel(time=0, drop=True).transpose("solver", *sweep_dims(result))
    means = values.astype(float).mean([dim for dim in values.dims if dim not in like.dims])
    try:
        means = means.sel({dim: like[dim].values for dim in means.dims if dim in means.coords})
        table = means.variable.set_dims(like.sizes).transpose(*like.dims).values
    except (KeyError, ValueError):
        raise InputError("quantity lacks some of the sweep's values or solvers.") from None
    title = shorten(values.attrs.get("long_name") or values.name or "Value")
    unit = shorten(values.attrs.get("units", ""), 24)
    return Quantity("value", "", title, title, unit), table.reshape(len(table), -1)


def against_panels(
    result: xr.Dataset,
    runs: dict[str, PlottedRun],
    what: Any,
    along: Any = None,
    target: Any = None,
) -> list[hv.Overlay]:
    dims, (first, *_) = sweep_dims(result), runs.values()
    if not dims:
        raise InputError("swept is one run. Make a sweep with ox.sweep, or use plot.over_time.")
    along = along or min(dims, key=lambda dim: (result.sizes[dim] == 1, dim in SEED_DIMS))
    along = "station_count" if along == "stations" else along
    if along not in dims:
        raise InputError(f"along must be one of the sweep's {', '.join(dims)}, not {along!r}.")
    if target is not None and not (isinstance(target, Real) and isfinite(target)):
        raise InputError(f"target must be a number, in metres or bit/s say, not {target!r}.")
    if isinstance(what, xr.DataArray):
        quantity, values = _given(result, what)
    else:
        _check_one_unit(result, quantity := Quantity.named(first, what))
        values = _overall(list(runs.values()), quantity)
    dropped = np.stack([_unserved(run) for run in runs.values()], axis=-1)

    failed = np.stack(
        [(run.totals["status"] == "infeasible").any("time") for run in runs.values()], -1
    )
    pooled = [dim for dim in seed_dims(result) if dim != along]
    others = [dim for dim in dims if dim not in (along, *SEED_DIMS)]
    title, cases = quantity.title + _of_seeds(result, pooled), _case_names(result, others)
    found = [_over_seeds(result, each, pooled) for each in (values, dropped, failed)]
    parts = [*(each["mean"].variable for each in found), found[0]["margin"].variable]
    table = xr.Variable.concat(parts, "kind")
    if len(cases) > 1 and len(cases) * len(values) > MOST_CURVES:
        raise InputError(
            f"These would be {len(cases) * len(values)} curves. Select from {' or '.join(others)}."
        )
    measured = table.transpose("kind", "solver", *others, ..., along).values
    measured = measured.reshape(len(measured), len(values), len(cases), -1)
    places, ticks = _positions(result[along].values)
    order = np.argsort(places)
    x, measured = places[order], measured[..., order]
    texts = np.array([f"{along} = {brief(each)}" for each in result[along].values[order]])
    captions = {
        (label, place): ", ".join([first.caption(label), *case])
        for label in first.labels
        for place, case in enumerate(cases)
    }
    styles, is_curve = method_lines(captions.values()), along not in SEED_DIMS

    def curves(labels: list[str], kind: int, unit: Unit, name: str, axis: str) -> list[hv.Element]:
        layers = []
        for rank, (label, case) in enumerate(each for each in captions if each[0] in labels):
            own = measured[:, rows(first, [label])[0], case] / unit.size
            caption = captions[label, case]
            style = styles[caption] if others else first.lines[label]
            columns = {"swept": x, name: own[kind], "run": texts}
            layers += _series(columns, caption, style, rank, [(axis, f"@{name}")], is_curve)
            if kind == 0:
                layers += _error_bars(("swept", name), np.column_stack([x, own[0]]), own[3], style)
        return layers

    look = {"xlim": _padded(x), "xlabel": _AXES.get(along, along.replace("_", " ").capitalize())}
    panels, names = [], ("swept", quantity.name)
    for labels, unit in quantity.axes(first, measured[0]):
        own, axis = measured[:, rows(first, labels)], unit.after(quantity.axis)
        points = np.stack(np.broadcast_arrays(x, own[0] / unit.size), axis=-1)
        goal = [] if target is None else [float(target) / unit.size]
        ends = np.stack([own[0], own[0] - own[3], own[0] + own[3]]) / unit.size
        limits = _padded([*ends.ravel(), *goal])
        layers = curves(labels, 0, unit, quantity.name, axis) + _dropping(
            names, points[(own[1] > 0) & (own[2] == 0)]
        )
        cross = {"marker": "x", "size": 15, "line_width": 2}
        layers += _marked(names, points[own[2] > 0], "infeasible", **cross)
        if goal:
            level = dict(zip(names, [np.array(look["xlim"]), np.repeat(goal, 2)], strict=True))
            layers.append(_path(pd.DataFrame(level), Line(INK, "dotted"), 1, "target"))
        own_axis = {"frame_height": 240, "ylabel": axis, "ylim": limits}
        panels.append(styled(hv.Overlay(layers), title, **look, **ticks, **own_axis))
    most = max(np.nan_to_num(measured[1]).max(), 1)
    look |= {"frame_height": 110, "ylabel": "Unserved (%)", "ylim": (-0.15 * most, 1.2 * most)}
    beneath = curves(first.labels, 1, Unit("%"), "dropped", "unserved (%)")
    return [*panels, styled(hv.Overlay(beneath), "Demand left unserved", **look, **ticks)]


def against(
    swept: xr.Dataset,
    quantity: str | xr.DataArray = "energy",
    *,
    along: str | None = None,
    target: float | None = None,
) -> Any:
    """A quantity against the swept value, above the share of demand that is left unserved.

    A ring marks a run that leaves demand unserved, and a cross one that is infeasible.

    Parameters
    ----------
    swept : xarray.Dataset
        From `sweep`. Seeds are averaged, with bars for the 95% confidence intervals. Any other
        dimension gives more curves.
    quantity : str or xarray.DataArray
        A name as in `over_time`, which gives its mean over time. A statistic such as "rate_p5" or
        "distance_p95" is taken over all terminals at all times. Numbers of your own over the
        sweep's dimensions are averaged over any others.
    along : str, optional
        The dimension on the horizontal axis. By default the first.
    target : float, optional
        Draw a line at this value, in the stored unit: metres, bit/s.

    Returns
    -------
    holoviews.Layout

    Examples
    --------
    >>> import optran_xr as ox
    >>> trace, _ = ox.scenarios.linear_motion(200, 4, snapshots=5)
    >>> swept = ox.sweep(trace, over={"stations": [2, 4, 8]})
    >>> len(ox.plot.against(swept, "distance_p95", target=500))
    2
    """
    swept = checked(swept)
    return stacked(against_panels(swept, sweep_runs(swept), quantity, along, target))
