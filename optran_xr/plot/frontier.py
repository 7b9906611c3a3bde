"""The frontier of cost against handovers that no method can pass."""

from collections.abc import Mapping

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Floats
from optran_xr.methods import Method
from optran_xr.plot.colours import ALERT, INK, Line
from optran_xr.plot.quantities import is_proportional_fair
from optran_xr.plot.regret import planners, scored_under
from optran_xr.plot.selection import PlottedRun
from optran_xr.plot.style import UNSIZED, line, styled
from optran_xr.plot.text import plain
from optran_xr.plot.units import Unit, energy_unit, plain_unit
from optran_xr.schema import sweep_dims

_POINTS_OF_FRONTIER = 200


def frontier_panel(result: xr.Dataset, runs: Mapping[str, PlottedRun]) -> hv.Overlay | None:
    """Each method's cost against its handovers, and what the stored bounds rule out.

    A bound for the handover cost h says that cost + h × handovers is never under it. So each gives
    a line, and the frontier is their envelope. None if the runs have no bound, or no common scene.
    """
    first, *_ = runs.values()
    if not planners(first) or any(
        result.sizes[dim] > 1 for dim in sweep_dims(result) if dim != "handover_cost"
    ):
        return None
    scored = [[scored_under(run, each.label) for each in planners(run)] for run in runs.values()]
    bounds = [scores for of_run in scored for scores in of_run if scores is not None]
    if len(bounds) < sum(map(len, scored)):
        return None
    # Over (solver, run).
    handovers, totals, violations = (
        np.transpose([each[name] for each in bounds[:: len(scored[0])]])
        for name in ("handovers", "total", "violations")
    )
    prices = np.array([each.attrs["handover_cost"] for each in bounds])
    costs = totals - prices[:: len(scored[0])] * handovers
    counts = np.linspace(0, 1.08 * max(handovers.max(), 1), _POINTS_OF_FRONTIER)
    least = np.max([each["bound"].values[0] for each in bounds] - prices * counts[:, None], axis=1)

    snapshots, planner = len(first.times), planners(first)[0]
    title, axis, values, frontier = _as_shown(first, planner, costs, least)
    table = pd.DataFrame({"handovers": counts / snapshots, "value": frontier})
    layers = [line(table, "frontier", Line(INK, "dashed"), 1.5)]
    hover = [("solver", "@solver"), *[("run", "@run")] * any(runs), (axis, "@value")]
    for row, label in enumerate(first.methods):
        table = pd.DataFrame({"handovers": handovers[row] / snapshots, "value": values[row]})
        table = table.assign(run=list(runs), solver=first.caption(label))
        look = {"color": first.lines[label].colour, "size": 9, "hover_tooltips": hover}
        layers.append(_points(table, first.caption(label), look))
    if violations.any():
        broken = {"handovers": handovers[violations > 0] / snapshots}
        table = pd.DataFrame(broken | {"value": values[violations > 0]})
        ring = {"size": 20, "fill_alpha": 0, "line_color": ALERT, "line_width": 2}
        layers.append(_points(table, "has violations", ring))
    margin = 0.1 * (np.ptp(values) or np.abs(values).max() or 1)
    limits = {
        "xlim": (0, counts[-1] / snapshots),
        "ylim": (values.min() - margin, values.max() + margin),
    }
    look = {"frame_height": 300, "xlabel": "Handovers per snapshot", "ylabel": axis}
    return styled(
        hv.Overlay(layers), f"{title} against handovers, and the frontier", **limits, **look
    )


def _as_shown(
    run: PlottedRun, planner: Method, costs: Floats, least: Floats
) -> tuple[str, str, Floats, Floats]:
    """A title, an axis, and these sums of link costs and load costs in its unit."""
    served = float(run.of(planner.label)["load"].sum())
    if is_proportional_fair(planner) and served:
        # Under proportional fairness, those costs are minus the sum of the logarithms of the rates.
        title, (costs, least) = (
            "Geometric mean rate",
            (np.exp(-each / served) for each in (costs, least)),
        )
        unit: Unit = plain_unit("bit/s", costs)
    else:
        title = "Mean energy" if planner.load_cost is None else "Mean cost of links and loads"
        costs, least = costs / len(run.times), least / len(run.times)
        unit = energy_unit(run, planner.label, costs)
    return title, unit.after(title), costs / unit.size, least / unit.size


def _points(table: pd.DataFrame, label: str, look: Mapping[str, object]) -> hv.Scatter:
    x, y, *told = table.columns
    dots = table.hvplot.scatter(x, y, hover_cols=told, hover=bool(told), label=plain(label))
    return dots.opts(backend="bokeh", **look, **UNSIZED)
