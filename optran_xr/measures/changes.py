"""Before and after: how each network of a sweep differs from the first, and who gains or loses."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr.arrays import Flags, Floats
from optran_xr.measures.metrics import metrics
from optran_xr.radio.scene import has_radio
from optran_xr.radio_settings import STATION_SETTINGS
from optran_xr.results import cases_of, read_result
from optran_xr.schema import sweep_dims

_POSITION = ("station_x", "station_y")
_SAME_PLACE = 1.0  # m


def station_changes(result: xr.Dataset) -> pd.DataFrame:
    """The columns `network`, `station` and `change`, in words. Other swept values are the first."""
    result = read_result(result)
    others = {dim: 0 for dim in sweep_dims(result) if dim != "network"}
    before, *networks = (read_result(case) for _, case in cases_of(result.isel(others)))
    rows = [
        (after["network"].item(), result["station"].values[station], change)
        for after in networks
        for station, change in sorted(_changes(before, after))
    ]
    return pd.DataFrame(rows, columns=["network", "station", "change"])


def terminal_changes(result: xr.Dataset) -> tuple[str, pd.DataFrame]:
    """What each terminal gets in each later network and in the first, as a mean over time.

    Returns the name of the metric that is compared, and a table. The metric is `throughput` with
    traffic, `rate` with a radio, and else `distance`. The table has the swept dimensions,
    `solver`, `terminal`, the terminal's usual `station` in the first network, `before`, `after`,
    and `service_lost`: the share of its time by which it is served less than before.
    """
    result, tables, metric = read_result(result), [], ""
    others = [dim for dim in sweep_dims(result) if dim != "network"]
    for places in np.ndindex(*(result.sizes[dim] for dim in others)):
        group = result.isel(dict(zip(others, places, strict=True)))
        first, *networks = (read_result(case) for _, case in cases_of(group))
        metric, before = _by_terminal(first)
        before["station"] = _usual_station(first)
        for network in networks:
            after = _by_terminal(network)[1]
            change = xr.Dataset(
                {
                    "station": before["station"],
                    "before": before["value"],
                    "after": after["value"],
                    "service_lost": before["served"] - after["served"],
                }
            )
            table = change.to_dataframe(["solver", "terminal"]).dropna(subset="service_lost")
            labels = {dim: network[dim].item() for dim in sweep_dims(result)}
            table = table.reset_index()
            tables.append(pd.concat([pd.DataFrame(labels, table.index), table], axis=1))
    return metric, pd.concat(tables, ignore_index=True)


def _by_terminal(case: xr.Dataset) -> tuple[str, xr.Dataset]:
    measured, assignment = metrics(case), case["assignment"]
    metric = next(name for name in ("throughput", "rate", "distance") if name in measured)
    served = measured["rate"] > 0 if has_radio(case) else assignment >= 0
    means = xr.Dataset({"value": measured[metric], "served": served.where(assignment != -1)})
    return metric, means.reset_coords(drop=True).mean("time").compute()


def _usual_station(case: xr.Dataset) -> xr.Variable:
    """The station that serves each terminal most often; the empty text if none ever does."""
    sample = np.unique(np.linspace(0, case.sizes["time"] - 1, 500).astype(int))
    labels = np.array([*map(str, case["station"].values), ""], object)
    histories = case["assignment"].isel(time=sample).transpose("solver", "terminal", "time").values
    usual = [
        [np.bincount(row[row >= 0]).argmax() if row.max() >= 0 else -1 for row in of_method]
        for of_method in histories
    ]
    return xr.Variable(("solver", "terminal"), labels[np.array(usual, int)])


def _changes(before: xr.Dataset, after: xr.Dataset) -> Iterator[tuple[int, str]]:
    was_on, is_on = _on_air(before), _on_air(after)
    for station in np.flatnonzero((was_on != is_on).any(axis=0)).tolist():
        was, now, snapshots = was_on[:, station].sum(), is_on[:, station].sum(), len(is_on)
        if not now:
            yield station, "off"
        elif not was:
            yield (
                station,
                "added" + f", on in {now} of {snapshots} snapshots" * int(now < snapshots),
            )
        else:
            yield station, f"on in {now} of {snapshots} snapshots, not {was}"
    both = was_on & is_on
    moved = np.hypot(*(_table(after, name) - _table(before, name) for name in _POSITION))
    moved = np.where(both, moved, 0).max(axis=0)
    for station in np.flatnonzero(moved > _SAME_PLACE).tolist():
        yield station, f"moved by {moved[station]:.0f} m"
    settings = {each.stored: (each.name, each.units) for each in STATION_SETTINGS.values()}
    if after.attrs.get("capacity_rule") == "given":
        settings["capacity"] = "capacity", ""
    for variable, (name, units) in settings.items():
        if variable not in after.variables:
            continue
        old, new = _table(before, variable), _table(after, variable)
        differs = both & ~np.isclose(old, new, equal_nan=True)
        for station in np.flatnonzero(differs.any(axis=0)).tolist():
            first = differs[:, station].argmax(), station
            old_text, new_text = (_text(each[first], after[variable], units) for each in (old, new))
            yield station, f"{name} from {old_text} to {new_text}"


def _table(case: xr.Dataset, name: str) -> Floats:
    """A variable of the stations over (time, station), for the first method."""
    variable = case.variables[name].isel(solver=0, missing_dims="ignore")
    return np.broadcast_to(variable.to_numpy(), (case.sizes["time"], case.sizes["station"]))


def _on_air(case: xr.Dataset) -> Flags:
    placed = ~np.isnan(_table(case, "station_x")) | ("rsrp" in case.variables)
    # An equal share of nobody is 0 too, so only a given capacity can switch a station off.
    return placed & ((_table(case, "capacity") > 0) | (case.attrs.get("capacity_rule") != "given"))


def _text(value: float, variable: xr.DataArray, units: str) -> str:
    setting = STATION_SETTINGS.get(str(variable.name).removeprefix("station_"))
    labels = json.loads(variable.attrs.get("labels", "[]")) or (setting and setting.choices)
    if labels:
        return labels[int(value)] or "none"
    return "the default" if np.isnan(value) else f"{value:.6g} {units}".rstrip()
