"""The report's tabs for a planner: every cell's figures, and a network before and after."""

from collections.abc import Iterator
from typing import TypeAlias

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.measures.cells import cell_summary
from optran_xr.measures.changes import station_changes, terminal_changes
from optran_xr.plot.colours import INK
from optran_xr.plot.selection import PlottedRun
from optran_xr.plot.style import UNSIZED, styled
from optran_xr.plot.summaries import Study
from optran_xr.plot.text import Caution, Explanation, brief, counted, listed, number, shorten
from optran_xr.results import has_all_terminals
from optran_xr.schema import sweep_dims

Item: TypeAlias = str | pd.DataFrame | hv.Overlay

MOST_ROWS, MOST_NETWORKS, MOST_DOTS, _WORST = 600, 6, 2500, 10
_CLEAR_CHANGE = 0.05  # of a terminal's own mean, and of its time without service
# A heading for each column of `cell_summary`, and the size of its unit.
_CELL_COLUMNS = {
    "load": ("Mean load", 1),
    "load_max": ("Peak load", 1),
    "utilisation": ("Mean utilisation (%)", 0.01),
    "utilisation_max": ("Peak utilisation (%)", 0.01),
    "throughput": ("Throughput (Mbit/s)", 1e6),
    "handovers_in": ("Handovers in", 1),
    "handovers_out": ("Handovers out", 1),
}
# The unit of each metric, its size, and 1 if more is better.
_METRICS = {"throughput": ("Mbit/s", 1e6, 1), "rate": ("Mbit/s", 1e6, 1), "distance": ("m", 1, -1)}


def cells(run: PlottedRun) -> list[Item]:
    """A row for each cell and method, the busiest cells first."""
    if not has_all_terminals(run.data):
        return []
    table = cell_summary(run.data)
    by = "utilisation" if "utilisation" in table else "load"
    busiest = table.groupby("station", sort=False)[by].transform("max")
    table = table.assign(rank=-busiest).sort_values(["rank", "station"], kind="stable")
    shown = pd.DataFrame({"Cell": table["station"].map(shorten), "Solver": table["solver"]})
    for name, (heading, size) in _CELL_COLUMNS.items():
        if name in table:
            shown[heading] = table[name] / size
    items: list[Item] = [shown.head(MOST_ROWS).reset_index(drop=True)]
    if len(shown) > MOST_ROWS:
        rest = "“optran export --table cell_summary” writes all"
        items.append(Explanation(f"These are {MOST_ROWS} of {len(shown):,} rows; {rest}."))
    if "utilisation" in table:
        meaning = (
            "Utilisation is the share of a cell's time that its terminals' traffic needs. Above "
            "100%, some get less than they want. The methods do not know the traffic: it only "
            "evaluates their assignments."
        )
        items.append(Explanation(meaning))
    elif "throughput" in table:
        items.append(Explanation("Throughput is with full buffers, since no traffic is given."))
    return items


def before_and_after(study: Study, label: str) -> list[Item]:
    """What each later network changes, and who loses by it under the method `label`."""
    result = study.result
    if result.sizes.get("network", 1) == 1 or not has_all_terminals(result):
        return []
    # Terminals are followed in one scene: that of the first value of everything else.
    others = {dim: 0 for dim in sweep_dims(result) if dim != "network"}
    scene = result.isel(others).isel(network=slice(MOST_NETWORKS + 1))
    changes, (metric, terminals) = station_changes(scene), terminal_changes(scene)
    items: list[Item] = [*study.of_networks()]
    if others:
        case = ", ".join(f"{dim} = {brief(scene[dim].item())}" for dim in others)
        items.append(Explanation(f"What follows is of the runs with {case}."))
    if result.sizes["network"] > scene.sizes["network"]:
        items.append(Explanation(f"What follows is of the first {MOST_NETWORKS} alternatives."))
    for network in scene["network"].values[1:]:
        changed = changes[changes["network"] == network]
        own = _judged(terminals[terminals["network"] == network], metric)
        items += [_what_changed(network, changed), *_who_lost(own, metric, study.first.labels)]
        own = own[own["solver"] == label]
        if study.first.has_positions and len(own):
            items.append(_map(scene, own, changed, f"“{network}”: change of {metric}, {label}"))
        if own["lost"].any():
            heading = f"The terminals that lose most under {shorten(label, 40)}."
            items += [Explanation(heading), _worst(own, metric)]
    return items


def _judged(terminals: pd.DataFrame, metric: str) -> pd.DataFrame:
    """With each terminal's `gain` as a share, and whether it clearly `lost` or `gained`."""
    change = (terminals["after"] - terminals["before"]) / terminals["before"]
    gain = (_METRICS[metric][2] * change).fillna(0)
    gain = gain.where(terminals["service_lost"] <= _CLEAR_CHANGE, -terminals["service_lost"])
    lost, gained = gain < -_CLEAR_CHANGE, gain > _CLEAR_CHANGE
    return terminals.assign(gain=gain, lost=lost, gained=gained)


def _what_changed(network: str, changed: pd.DataFrame) -> str:
    name = f"“{shorten(network, 40)}”"
    if changed.empty:
        return Caution(f"The network {name} has the same stations as the first.")
    groups = changed.groupby("change", sort=False)["station"]
    told = [f"{_some(stations.tolist())}: {change}" for change, stations in groups]
    more = f"; and {len(told) - _WORST:,} more changes" if len(told) > _WORST else ""
    return f"What changes in {name}. {'; '.join(told[:_WORST])}{more}."


def _some(labels: list[object]) -> str:
    more = [f"{len(labels) - _WORST:,} more"] if len(labels) > _WORST else []
    return listed([*(shorten(label, 24) for label in labels[:_WORST]), *more])


def _who_lost(terminals: pd.DataFrame, metric: str, labels: list[str]) -> Iterator[str]:
    for label in labels:
        own = terminals[terminals["solver"] == label]
        losers = own[own["lost"]]
        text = (
            f"Under {shorten(label, 40)}, {number(len(losers))} of "
            f"{counted(len(own), 'terminal')} lose over {_CLEAR_CHANGE:.0%} in {metric} or in "
            f"service, and {number(own['gained'].sum())} gain as much."
        )
        if len(losers):
            usual = losers["station"].value_counts().head(3)
            places = [f"{shorten(station, 24)} ({count:,})" for station, count in usual.items()]
            text += f" Most often, those that lose had been on {listed(places)}."
        if cut_off := int((own["service_lost"] > _CLEAR_CHANGE).sum()):
            text = Caution(f"{text} {counted(cut_off, 'terminal')} went unserved more often.")
        yield text


def _worst(terminals: pd.DataFrame, metric: str) -> pd.DataFrame:
    worst, (unit, size, _) = (
        terminals[terminals["lost"]].nsmallest(_WORST, "gain"),
        _METRICS[metric],
    )
    columns = {
        "Terminal": worst["terminal"].map(shorten),
        "Usual cell before": worst["station"].map(shorten),
        f"Mean {metric} before ({unit})": worst["before"] / size,
        f"After ({unit})": worst["after"] / size,
        "Service lost (% of time)": 100 * worst["service_lost"],
    }
    return pd.DataFrame(columns).reset_index(drop=True)


def _map(
    scene: xr.Dataset, terminals: pd.DataFrame, changed: pd.DataFrame, title: str
) -> hv.Overlay:
    """Each terminal at its mean position, coloured by its gain, and the stations that changed."""

    def places(kind: str, labels: pd.Series) -> pd.DataFrame:
        own = scene[[f"{kind}_x", f"{kind}_y"]].sel({kind: labels.to_numpy()})
        means = own.mean([dim for dim in own.dims if dim != kind]).compute()
        return pd.DataFrame({axis: means[f"{kind}_{axis}"].values for axis in "xy"})

    terminals = terminals.iloc[:: -(-len(terminals) // MOST_DOTS)]
    dots = places("terminal", terminals["terminal"])
    dots["gain"] = 100 * np.clip(terminals["gain"].to_numpy(), -1, 1)
    look = {"cmap": "RdBu", "clim": (-100, 100), "clabel": "Gain (%)", "line_color": "#999999"}
    layers = [dots.hvplot.points("x", "y", c="gain", size=40, **look).opts(**UNSIZED)]
    if len(changed):
        sites = places("station", changed["station"].drop_duplicates())
        marks = sites.hvplot.points("x", "y", marker="triangle", size=150, label="changed cell")
        layers.append(marks.opts(color=INK, **UNSIZED))
    axes = {"xlabel": "x (m)", "ylabel": "y (m)", "frame_height": 420}
    return styled(hv.Overlay(layers), title, **axes)
