"""Methods beside the bound on the whole trace: their scores, in tables and sentences."""

import warnings
from collections.abc import Collection
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.errors import InputError, VerificationError
from optran_xr.methods import Method
from optran_xr.plot.quantities import comparable
from optran_xr.plot.selection import PlottedRun
from optran_xr.plot.text import Explanation, number
from optran_xr.plot.units import energy_unit

# A table or a report looks for a bound by itself only if that takes a few seconds.
_MOST_LINKS_UNASKED = 20_000_000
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


def scored_under(run: PlottedRun, label: str | None = None) -> xr.Dataset | None:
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
        return scored_under(
            run, max(planned, key=lambda each: "handover_cost" not in each.own).label
        )
    return None if _is_large(run, run_count) else scored_under(run)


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
