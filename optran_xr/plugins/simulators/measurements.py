"""A simulator's measurements as labelled arrays, and the summary figures computed from them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.schema import NEVER_WRITTEN
from optran_xr.solvers.problem import UNSERVED

FORMAT_VERSION = 1

# name: (dimension beside time, meaning)
VARIABLES = {
    "throughput": ("terminal", "downlink data received during the step; NaN while absent"),
    "serving": ("terminal", "index of the station at the step's end; -1 is absent, -2 is no link"),
    "assignment": ("terminal", "index of the station that the solver chose; -9 for a baseline"),
    "load": ("station", "terminals or demand that the station serves at the step's end"),
    "capacity": ("station", "the highest load that the solver may give the station"),
    "handovers": (None, "handovers completed during the step"),
    "failed_handovers": (None, "handovers that were refused or broke off during the step"),
    "refused_handovers": (None, "failed handovers that the target cell refused"),
    "deferred_handovers": (None, "handovers put off to the next step, since a cell or UE was busy"),
    "settling_handovers": (None, "in the first step, the handovers before the measurements began"),
    "link_failures": (None, "radio link failures during the step"),
    "reward": (None, "the environment's own reward"),
}
_INDICES = dict.fromkeys(("serving", "assignment"), NEVER_WRITTEN)

FIGURES = {
    "reward": "Reward",
    "geometric_mean_throughput": "Geometric mean",
    "mean_throughput": "Mean throughput",
    "median_throughput": "Median",
    "p5_throughput": "5th percentile",
    "peak_load": "Peak load",
    "handovers": "Handovers",
    "settling_handovers": "Handovers before the start",
    "failed_handovers": "Failed handovers",
    "refused_handovers": "Of those, refused",
    "deferred_handovers": "Handovers put off",
    "link_failures": "Link failures",
    "without_link": "Without a link, %",
}


def label_run(
    rows: Sequence[Mapping[str, Any]], time: Any, terminals: Any, stations: Any, time_unit: str
) -> xr.Dataset:
    """The Dataset of one run, from one mapping of measurements for each step."""
    variables = {}
    for name, (dim, meaning) in VARIABLES.items():
        if name in rows[0]:
            values = np.array([row[name] for row in rows], np.int32 if name in _INDICES else float)
        elif name == "assignment":
            values = np.full((len(rows), len(terminals)), NEVER_WRITTEN, np.int32)
        else:
            continue
        variables[name] = (("time", dim) if dim else ("time",), values, {"description": meaning})
    coords = {"time": ("time", time, {"units": time_unit}), "terminal": terminals}
    run = xr.Dataset(variables, coords | {"station": stations}, {"format_version": FORMAT_VERSION})
    run["throughput"].attrs["units"] = "bit/s"
    return run


def combine(runs: Mapping[tuple[str, int], xr.Dataset | None]) -> xr.Dataset:
    """Combine runs, keyed by (policy, seed). A run that is None is blank and not `finished`."""
    example = next(run for run in runs.values() if run is not None)
    blank = xr.full_like(example, dict.fromkeys(example.data_vars, np.nan) | _INDICES)
    policies, seeds = (list(dict.fromkeys(labels)) for labels in zip(*runs, strict=True))

    def marked(run: xr.Dataset | None) -> xr.Dataset:
        return (blank if run is None else run).assign(finished=run is not None)

    grid = [[marked(runs[policy, seed]) for seed in seeds] for policy in policies]
    measurements = xr.combine_nested(
        grid, ["policy", "seed"], data_vars="all", join="exact", combine_attrs="drop_conflicts"
    )
    labelled = measurements.assign_coords(policy=np.array(policies, object), seed=seeds)
    return labelled.transpose("policy", "seed", ...)


def terminal_throughput(measurements: xr.Dataset) -> xr.DataArray:
    """Each terminal's throughput, averaged over the steps in which it is present."""
    steps = measurements["throughput"].count("time")
    return measurements["throughput"].sum("time") / steps.where(steps > 0)


def summarise(measurements: xr.Dataset) -> xr.Dataset:
    """Summary figures for each run of a simulator.

    Parameters
    ----------
    measurements : xarray.Dataset
        What `simulate_mobile_env` or `simulate_ns3` returned, or stored in `measurements.nc`.

    Returns
    -------
    xarray.Dataset
        Over (policy, seed), with NaN for a run that did not finish. Each terminal's throughput is
        first averaged over the time that it is present. `geometric_mean_throughput`,
        `mean_throughput`, `median_throughput` and `p5_throughput`, the 5th percentile, are then
        taken over the terminals. `reward` is mobile-env's reward, averaged over the steps.
        Handovers and failures are totals. `peak_load` is the highest load of any station, and
        `without_link` the percentage of the terminals' steps that end without a link.

    Examples
    --------
    One step with two terminals, written out in place of a simulator's run:

    >>> import xarray as xr
    >>> from optran_xr.plugins.simulators import summarise
    >>> dims = ("time", "terminal")
    >>> run = xr.Dataset({"throughput": (dims, [[1e6, 4e6]]), "serving": (dims, [[0, 0]])})
    >>> run = run.assign(load=(("time", "station"), [[2]]), finished=True)
    >>> round(summarise(run).geometric_mean_throughput.item())
    2000000
    """
    steps, each = measurements["throughput"].count("time"), terminal_throughput(measurements)
    unlinked = (measurements["serving"] == UNSERVED).sum(["time", "terminal"])
    # A run without a single value would make NumPy warn.
    defined = each.where(each.count("terminal") > 0, 0.0)
    with np.errstate(divide="ignore"):
        logarithm = xr.apply_ufunc(np.log, defined).mean("terminal")
    totals = {name: measurements[name].sum("time") for name in FIGURES if name in measurements}
    if "reward" in totals:
        totals["reward"] = totals["reward"] / measurements.sizes["time"]
    figures = xr.Dataset(
        {
            "geometric_mean_throughput": np.exp(logarithm),
            "mean_throughput": defined.mean("terminal"),
            "median_throughput": defined.median("terminal"),
            "p5_throughput": defined.quantile(0.05, "terminal").drop_vars("quantile"),
            "peak_load": measurements["load"].fillna(0).max(["time", "station"]),
            "without_link": 100 * unlinked / steps.sum("terminal").clip(min=1),
        }
        | totals
    )
    ordered = figures[[name for name in FIGURES if name in figures]]
    return ordered.where(measurements["finished"]).drop_attrs()


def reported_figures(measurements: xr.Dataset) -> xr.Dataset:
    """The figures of `summarise`, without the mean throughput for mobile-env.

    Its channel has no minimum distance, so one user next to a mast would dominate that mean.
    """
    figures = summarise(measurements)
    unbounded = measurements.attrs["simulator"] == "mobile-env"
    return figures.drop_vars("mean_throughput") if unbounded else figures


def throughput_unit(measurements: xr.Dataset) -> tuple[float, str]:
    """The divisor and the name of the unit in which to show throughput."""
    return (1e3, "kbit/s") if measurements.attrs["simulator"] == "ns-3" else (1.0, "bit/s")


def summary_table(measurements: xr.Dataset) -> pd.DataFrame:
    """The figures of `summarise` as a table for printing.

    Parameters
    ----------
    measurements : xarray.Dataset
        As for `summarise`.

    Returns
    -------
    pandas.DataFrame
        A row for each policy. Each cell is text: the mean ± the standard deviation over the seeds.

    Examples
    --------
    >>> import xarray as xr
    >>> from optran_xr.plugins.simulators import summary_table
    >>> dims = ("seed", "time", "terminal")
    >>> rates = xr.DataArray([[[4e5]], [[6e5]]], dims=dims).expand_dims(policy=["fair"])
    >>> runs = xr.Dataset({"throughput": rates, "serving": 0 * rates}, attrs={"simulator": "ns-3"})
    >>> runs = runs.assign(load=0 * rates.rename(terminal="station") + 1)
    >>> runs = runs.assign(finished=rates.any(["time", "terminal"]))
    >>> summary_table(runs).loc["fair", "Median, kbit/s"]
    '500 ± 141'
    """
    divisor, unit = throughput_unit(measurements)
    columns = {"Seeds": measurements["finished"].sum("seed").to_series().astype(str)}
    for name, values in reported_figures(measurements).items():
        heading, runs = FIGURES[str(name)], values.to_pandas()
        if str(name).endswith("throughput"):
            heading, runs = f"{heading}, {unit}", runs / divisor
        columns[heading] = runs.apply(
            _mean_and_deviation, axis=1, small_digits=3 if name == "reward" else 2
        )
    return pd.DataFrame(columns).rename_axis("Policy")


def _mean_and_deviation(values: pd.Series, small_digits: int) -> str:
    if not values.count():
        return "–"
    mean = values.mean()
    digits = 0 if mean >= 100 else 1 if mean >= 1 or mean == 0 else small_digits
    return f"{mean:,.{digits}f}" + (f" ± {values.std():,.{digits}f}" if values.count() > 1 else "")
