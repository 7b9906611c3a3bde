"""The tables of a report."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.plot.quantities import Quantity, has_prices, mean_excess, mean_prices, optimum, rows
from optran_xr.plot.regret import score_columns
from optran_xr.plot.selection import PlottedRun
from optran_xr.plot.text import shorten
from optran_xr.plot.units import cost_unit, rate_unit
from optran_xr.traces import column_use
from optran_xr.traces.fixes import COUNTS

LONGEST_ATTRIBUTE = 5000
MOST_ATTRIBUTES = 200
MOST_LISTED_STATIONS = 20
RATES = {"rate_p5": "5th-percentile rate", "rate_median": "median rate", "rate_mean": "mean rate"}


def statuses(status: Any) -> str:
    counts = pd.Series(np.ravel(status)).value_counts()
    if len(counts) == 1:
        return str(counts.index[0])
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _rows(name: str, run: PlottedRun) -> pd.DataFrame:
    def overall(quantity: str) -> Any:
        return Quantity.named(run, quantity).overall(run)

    table = pd.DataFrame({"Run": name or None, "Solver": map(run.caption, run.methods)})
    if run.has_traffic:
        table["Satisfied (%)"] = 100 * overall("satisfied")
        busiest = run.metrics["utilisation"].mean("time").max("station")
        table["Busiest cell's utilisation (%)"] = 100 * busiest.to_numpy()
    if run.has_radio:
        for quantity, words in RATES.items():
            table[f"{words[0].upper()}{words[1:]} (M{rate_unit(run)})"] = overall(quantity) / 1e6
        table["Fairness"] = overall("fairness")
    # The sum of log rates says nothing that the rates do not say better.
    told = [method.cost != "rate" for method in run.methods.values()]
    table["Mean energy"] = np.where(told, overall("energy"), np.nan)
    table["Unit"] = None
    if not run.has_radio:
        table["Above optimum (%)"] = mean_excess(run, optimum(run))
    limited = list(map(run.has_capacity, run.methods))
    table["Mean overload"] = np.where(limited, overall("overload"), np.nan)
    table["Mean unserved"] = overall("unserved")
    table["Handovers"] = run.totals["handovers"].values.sum(1)
    if run.has_radio:
        counts = Quantity.named(run, "ping_pongs").by_snapshot(run).sum(1)
        table["Ping-pongs"] = pd.to_numeric(counts, downcast="integer")
    table["Median time (ms)"] = 1000 * np.median(run.totals["seconds"].values, 1)
    table["Status"] = list(map(statuses, run.totals["status"].values))
    return table


def summary_table(runs: Mapping[str, PlottedRun]) -> pd.DataFrame:
    """One row per run and method."""
    parts = [_rows(name, run) for name, run in runs.items()]
    energies = np.stack([part["Mean energy"] for part in parts], axis=-1)
    for part, run in zip(parts, runs.values(), strict=True):
        for labels, unit in Quantity.named(run, "energy").axes(run, energies):
            if run.methods[labels[0]].cost != "rate":
                part.loc[rows(run, labels), "Mean energy"] /= unit.size
                part.loc[rows(run, labels), "Unit"] = unit.name
    table = pd.concat(parts, ignore_index=True).join(score_columns(runs.values()))
    if not table["Mean unserved"].any():
        del table["Mean unserved"]
    if len(units := table["Unit"].dropna().unique()) == 1:
        table = table.drop(columns="Unit").rename(
            columns={"Mean energy": f"Mean energy ({units[0]})"}
        )
    return table.dropna(axis=1, how="all").fillna({"Unit": ""})


def station_table(run: PlottedRun, label: str) -> pd.DataFrame:
    """The stations with the highest prices, or else the busiest, with their loads."""
    mine = run.of(label)
    means = {"Mean load": mine["load"].mean("time"), "Peak load": mine["load"].max("time")}
    if run.has_capacity(label):
        means["Mean capacity"] = mine["capacity"].mean("time")
    table = xr.Dataset(means).reset_coords(drop=True).compute().to_dataframe()
    table = table.sort_values("Mean load", ascending=False, kind="stable")
    if has_prices(run, label):
        price = mean_prices(run, label)["price"]
        unit = cost_unit(run, label, price)
        table = table.loc[price.index].assign(**{unit.after("Mean price"): price / unit.size})
    return table.head(MOST_LISTED_STATIONS).rename(index=shorten).rename_axis("Station")


def claims(result: xr.Dataset, run: PlottedRun) -> pd.DataFrame:
    """What each method claims, over all runs."""
    return pd.DataFrame(
        {
            "Solver": run.caption(label),
            "Status of its snapshots": statuses(result["status"].sel(solver=label).values),
            "Largest gap that it reports": pd.Series(
                result["gap"].sel(solver=label).values.ravel()
            ).max(),
        }
        for label in run.methods
    )


def inputs(result: xr.Dataset) -> list[str | pd.DataFrame]:
    """What reading the trace dropped or merged, and what became of the station list's columns."""
    lost = {phrase: result.attrs[name] for name, phrase in COUNTS.items() if name in result.attrs}
    items = ["The trace records nothing as dropped or merged."]
    if lost:
        items = [
            pd.DataFrame({"While reading the trace": list(lost), "Count": list(lost.values())})
        ]
    if (columns := column_use.column_table(result.attrs)) is not None:
        items.append(columns.set_axis(["Column of the station list", "Used as", "Unit"], axis=1))
    return items


def _readable(value: Any) -> str:
    text = str(value).strip()
    if text.startswith("{"):
        try:
            text = "\n".join(f"{name}: {each}" for name, each in json.loads(text).items())
        except ValueError:
            return shorten(text, LONGEST_ATTRIBUTE)
    return shorten(text, LONGEST_ATTRIBUTE)


def provenance(result: xr.Dataset) -> pd.DataFrame:
    """The methods, and the result's other attributes: options, inputs, checksums and versions."""
    own = result["method"].to_series().add_prefix("method ") if "method" in result.coords else {}
    lines = [
        (shorten(name), _readable(value))
        for name, value in (*own.items(), *result.attrs.items())
        if name not in (*COUNTS, column_use.ATTRIBUTE)
    ]
    return pd.DataFrame(lines[:MOST_ATTRIBUTES], columns=["Attribute", "Value"])
