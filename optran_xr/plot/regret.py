"""Methods beside the bound on the whole trace: their scores, and the frontier none can pass."""

import warnings
from collections.abc import Collection, Mapping
from math import prod

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Floats
from optran_xr.errors import InputError, VerificationError
from optran_xr.methods import Method
from optran_xr.plot.colours import ALERT, INK, Line
from optran_xr.plot.quantities import comparable, is_proportional_fair
from optran_xr.plot.selection import PlottedRun
from optran_xr.plot.style import UNSIZED, line, styled
from optran_xr.plot.text import Explanation, number, plain
from optran_xr.plot.units import Unit, energy_unit, plain_unit
from optran_xr.schema import sweep_dims

# A table or a report looks for a bound by itself only if that takes a few seconds.
_MOST_LINKS_UNASKED = 20_000_000
_POINTS_OF_FRONTIER = 200
_TOO_LARGE = Explanation(
    "How far these methods are from the best plan over the whole trace was not worked out for this "
    "page, since that takes a while. Add the solver foresight, or call ox.score."
)


def planners(run: PlottedRun) -> list[Method]:
    """The methods that have stored a bound, for the same costs and capacities as the first."""
    found = [method for method in run.methods.values() if method.solver.claims == "bound"]
    return [
        method
        for method in found
        if comparable(run, method.label, found[0].label)
        and np.array_equal(method.load_cost, found[0].load_cost)
    ]


def _scored(run: PlottedRun, label: str | None = None) -> xr.Dataset | None:
    """`score` under one method's costs, or the default's. None for a run that it refuses."""
    from optran_xr.measures.scores import score

    if ("scores", label) not in run.remembered:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "There is no bound")
                run.remembered["scores", label] = score(run.data, costs_of=label)
        except (InputError, VerificationError):  # skipped snapshots, or costs of too many digits
            run.remembered["scores", label] = None
    return run.remembered["scores", label]


def _has_handover_cost(run: PlottedRun) -> bool:
    """Whether the run says what a handover costs. One method's own margin does not."""
    shared = [method for method in run.methods.values() if "handover_cost" not in method.own]
    return any(method.options.handover_cost for method in planners(run) or shared)


def scores_of(run: PlottedRun, run_count: int = 1) -> xr.Dataset | None:
    """The scores of one of so many runs, if it has a handover cost and they are quickly had."""
    if not _has_handover_cost(run) or "demand" in run.data:
        return None
    if planned := planners(run):
        return _scored(run, max(planned, key=lambda each: "handover_cost" not in each.own).label)
    return None if _is_large(run, run_count) else _scored(run)


def _is_large(run: PlottedRun, run_count: int) -> bool:
    links = prod(run.data.sizes[dim] for dim in ("time", "terminal", "station"))
    return run_count * links > _MOST_LINKS_UNASKED


def score_columns(runs: Collection[PlottedRun]) -> pd.DataFrame:
    """Further columns for a table with a row for each run and method."""
    scored = [(run, scores_of(run, len(runs))) for run in runs]
    known = [scores for _, scores in scored if scores is not None]
    tables = []
    for run, scores in scored:
        tables.append(table := pd.DataFrame(index=range(len(run.methods))))
        if scores is not None:
            unit = energy_unit(run, scores.attrs["costs_of"], [each["total"] for each in known])
            for name in ("total", "bound", "regret"):
                table[unit.after(name.capitalize())] = scores[name].to_numpy() / unit.size
            if any(each["violations"].any() for each in known):
                table["Violations"] = scores["violations"].to_numpy()
    return pd.concat(tables, ignore_index=True)


def score_notes(run: PlottedRun, run_count: int = 1) -> list[str]:
    """What the columns of `score_columns` mean for this run."""
    if (scores := scores_of(run, run_count)) is None:
        wanted = _has_handover_cost(run) and not planners(run) and "demand" not in run.data
        return [_TOO_LARGE] * (wanted and _is_large(run, run_count))
    label, handover_cost = scores.attrs["costs_of"], scores.attrs["handover_cost"]
    unit = energy_unit(run, label, handover_cost)
    each = f"{number(handover_cost / unit.size)} {unit.name.lstrip('−')}"
    text = (
        f"The total charges every method the link costs and load costs of {run.caption(label)} "
        f"over the whole trace, and {each} for every handover. No assignment within the capacities "
        "can have a total under the bound, even if it knows the future. Regret is the difference. "
        "A method has none if it exceeds a capacity, or leaves unserved a terminal that has a link."
    )
    return [Explanation(text)]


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
    scored = [[_scored(run, each.label) for each in planners(run)] for run in runs.values()]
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
