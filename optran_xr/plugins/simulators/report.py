"""The page that compares policies by what a simulator measured."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.plot.page import write_page
from optran_xr.plot.style import INK, solver_colour, solver_dash, styled
from optran_xr.plugins.simulators.measurements import (
    FIGURES,
    summarise,
    summary_table,
    throughput_unit,
)

_BASELINE_LINES = {"strongest": ("#6E6E6E", "dashed"), "a3": ("#E69F00", "dotted")}


def write_report(measurements: xr.Dataset, path: Path, crashes: Sequence[str] = ()) -> Path:
    """One offline HTML file: the figures, who wins under how many seeds, and two plots."""
    settings = json.loads(measurements.attrs["settings"])
    settings |= {f"{kind}s": measurements.sizes[kind] for kind in ("terminal", "station")}
    settings["seeds"] = measurements["seed"].to_numpy().tolist()
    settings = {name: value for name, value in settings.items() if value not in (None, {})}
    sections: dict[str, list[Any]] = {
        "Runs that crashed, and are left out": list(crashes),
        "Measured by the simulator": [
            summary_table(measurements).replace(" ", "\N{NO-BREAK SPACE}", regex=True),
            "Mean ± standard deviation over the seeds. Throughput is each terminal's average over "
            "the time that it is present; mean, median and percentile are over the terminals.",
        ],
        "Seed by seed": _duels(measurements),
        "Throughput and load": [plot_throughput(measurements), plot_peak_load(measurements)],
        "Settings": [
            pd.DataFrame({"Setting": settings.keys(), "Value": map(str, settings.values())})
        ],
    }
    title = f"Association policies in {measurements.attrs['simulator']}"
    return write_page(path, title, {heading: items for heading, items in sections.items() if items})


def plot_throughput(measurements: xr.Dataset) -> Any:
    """The distribution of the terminals' average throughput, with all seeds pooled."""
    divisor, unit = throughput_unit(measurements)
    axes = hv.Dimension("throughput", label=f"Throughput, {unit}"), "Share of terminals"
    steps = measurements["throughput"].count("time")
    average = measurements["throughput"].sum("time") / steps.where(steps > 0) / divisor
    # mobile-env's rates span many decades, and a logarithmic axis has no place for 0.
    logarithmic = measurements.attrs["simulator"] == "mobile-env"
    curves = []
    for policy in _finished_policies(measurements):
        values = average.sel(policy=policy).to_series().dropna().sort_values().to_numpy()
        share = np.arange(1, len(values) + 1) / len(values)
        shown = values > 0 if logarithmic else slice(None)
        curve = hv.Curve((values[shown], share[shown]), *axes, label=policy)
        curves.append(_line(curve, policy).opts(interpolation="steps-post", logx=logarithmic))
    title = "Terminals that get at most this throughput"
    return styled(hv.Overlay(curves), title, legend_position="right")


def plot_peak_load(measurements: xr.Dataset) -> Any:
    """The load of the fullest station over time, averaged over the seeds, and the capacity."""
    time = measurements["time"]
    axes = hv.Dimension("time", label=f"Time, {time.attrs['units']}"), "Load"

    def fullest(name: str, policy: str) -> tuple[Any, Any]:
        runs = measurements.sel(policy=policy)
        finished = runs[name].isel(seed=runs["finished"].to_numpy())
        return time.to_numpy(), finished.max("station").mean("seed").to_numpy()

    policies = _finished_policies(measurements)
    curves = [_line(hv.Curve(fullest("load", name), *axes, label=name), name) for name in policies]
    limit = fullest("capacity", policies[0])
    if np.isfinite(limit[1]).all():
        curves.append(hv.Curve(limit, *axes, label="capacity").opts(color=INK, line_width=1))
    title = "Load of the fullest station, mean of the seeds"
    return styled(hv.Overlay(curves), title, legend_position="right", ylim=(0, None))


def _finished_policies(measurements: xr.Dataset) -> list[str]:
    return measurements["policy"][measurements["finished"].any("seed")].to_numpy().tolist()


def _line(curve: Any, policy: str) -> Any:
    colour, dash = _BASELINE_LINES.get(policy, (solver_colour(policy), solver_dash(policy)))
    return curve.opts(color=colour, line_dash=dash, line_width=2)


def _duels(measurements: xr.Dataset) -> list[Any]:
    """The first policy against each other one. Seeds differ more than policies, so pair them."""
    first, *others = _finished_policies(measurements)
    if not others:
        return []
    figures = summarise(measurements)
    table = pd.DataFrame(index=pd.Index(others, name="Against"))
    for name, values in figures.items():
        lead = values.sel(policy=first, drop=True) - values.sel(policy=others)
        lead = lead if str(name).endswith("throughput") else -lead
        wins, losses = ((sign * lead > 0).sum("seed").to_numpy() for sign in (1, -1))
        table[FIGURES[str(name)]] = [f"{a} : {b}" for a, b in zip(wins, losses, strict=True)]
    return [f"The number of seeds under which {first} does better : worse.", table]
