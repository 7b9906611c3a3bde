"""The page that compares policies by what a simulator measured."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.plot.colours import INK, Line, method_lines
from optran_xr.plot.page import write_page
from optran_xr.plot.style import line, styled
from optran_xr.plugins.simulators.measurements import (
    FIGURES,
    reported_figures,
    summary_table,
    terminal_throughput,
    throughput_unit,
)
from optran_xr.schema import NEVER_WRITTEN


def write_report(measurements: xr.Dataset, path: Path, crashes: Sequence[str] = ()) -> Path:
    """Write one offline HTML file with the summary figures, the wins by seed, and two plots."""
    settings = json.loads(measurements.attrs["settings"])
    settings |= {f"{kind}s": measurements.sizes[kind] for kind in ("terminal", "station")}
    settings["seeds"] = measurements["seed"].to_numpy().tolist()
    settings = {name: value for name, value in settings.items() if value not in (None, {})}
    for policy, method in json.loads(measurements.attrs.get("methods", "{}")).items():
        settings[f"policy {policy}"] = ", ".join(f"{key}={each}" for key, each in method.items())
    sections: dict[str, list[Any]] = {
        "Runs that crashed, and are left out": list(crashes),
        "Measured by the simulator": [
            _transposed(summary_table(measurements)),
            "Mean ± standard deviation over the seeds. Throughput is each terminal's average over "
            "the time that it is present; means, median and percentile are over the terminals.",
        ],
        "Seed by seed": _wins_by_seed(measurements),
        "Throughput and load": [plot_throughput(measurements), plot_peak_load(measurements)],
        "Settings": [
            pd.DataFrame({"Setting": settings.keys(), "Value": map(str, settings.values())})
        ],
    }
    title = f"Association policies in {measurements.attrs['simulator']}"
    return write_page(path, title, {heading: items for heading, items in sections.items() if items})


def plot_throughput(measurements: xr.Dataset) -> hv.Overlay:
    """The distribution of the terminals' average throughput, with all seeds pooled."""
    divisor, unit = throughput_unit(measurements)
    average = terminal_throughput(measurements) / divisor
    # mobile-env's rates span many decades, and a logarithmic axis has no place for 0.
    logarithmic = measurements.attrs["simulator"] == "mobile-env"
    curves = []
    for policy, style in method_lines(_finished_policies(measurements)).items():
        values = average.sel(policy=policy).to_series().dropna().sort_values().to_numpy()
        share = 100 * np.arange(1, len(values) + 1) / len(values)
        shown = values > 0 if logarithmic else slice(None)
        table = pd.DataFrame({"throughput": values[shown], "share": share[shown]})
        curves.append(line(table, policy, style))
    look = {
        "xlabel": f"Throughput ({unit})",
        "ylabel": "Share of terminals (%)",
        "logx": logarithmic,
    }
    return styled(hv.Overlay(curves), "Terminals that get at most this throughput", **look)


def plot_peak_load(measurements: xr.Dataset) -> hv.Overlay:
    """The load of the fullest station over time, averaged over the seeds, and the capacity."""
    time = measurements["time"]

    def fullest(name: str, policy: str) -> pd.DataFrame:
        runs = measurements.sel(policy=policy)
        finished = runs[name].isel(seed=runs["finished"].to_numpy())
        load = finished.max("station").mean("seed")
        return pd.DataFrame({"time": time.to_numpy(), "load": load.to_numpy()})

    styles = method_lines(_finished_policies(measurements))
    curves = [line(fullest("load", name), name, style, 1.6) for name, style in styles.items()]
    for policy in styles:
        limit = fullest("capacity", policy)
        bound = (measurements["assignment"].sel(policy=policy) != NEVER_WRITTEN).any()
        if bound and np.isfinite(limit["load"]).all():
            curves.append(line(limit, f"capacity of {policy}", Line(INK, "dotted"), 1.6))
            break
    top = 1.1 * max(curve["load"].max() for curve in curves) or 1.0
    look = {"xlabel": f"Time ({time.attrs['units']})", "ylabel": "Load", "ylim": (0, top)}
    return styled(hv.Overlay(curves), "Load of the fullest station, mean of the seeds", **look)


def _finished_policies(measurements: xr.Dataset) -> list[str]:
    return measurements["policy"][measurements["finished"].any("seed")].to_numpy().tolist()


def _transposed(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a column for each policy, since there are more figures than policies."""
    unbroken = table.replace(" ", "\N{NO-BREAK SPACE}", regex=True)
    return unbroken.T.rename_axis(index=table.index.name, columns=None)


def _wins_by_seed(measurements: xr.Dataset) -> list[Any]:
    """Compare the first policy with each other one, seed by seed.

    Seeds differ more than policies do, so only runs with the same seed are compared.
    """
    first, *others = _finished_policies(measurements)
    if not others:
        return []
    figures = reported_figures(measurements)
    table = pd.DataFrame(index=pd.Index(others, name="Against"))
    for name, values in figures.items():
        lead = values.sel(policy=first, drop=True) - values.sel(policy=others)
        lead = lead if str(name).endswith(("throughput", "reward")) else -lead
        wins, losses = ((sign * lead > 0).sum("seed").to_numpy() for sign in (1, -1))
        table[FIGURES[str(name)]] = [f"{a} : {b}" for a, b in zip(wins, losses, strict=True)]
    return [f"The number of seeds under which {first} does better : worse.", _transposed(table)]
