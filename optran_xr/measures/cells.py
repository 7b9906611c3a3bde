"""What each cell does over a whole run: its load, utilisation, throughput and handovers."""

import numpy as np
import pandas as pd
import xarray as xr

from optran_xr import time_chunks
from optran_xr.arrays import Flags, Floats, Integers
from optran_xr.measures.metrics import Traffic, metrics, previous_stations
from optran_xr.radio.scene import has_radio
from optran_xr.results import Need, cases_of, read_result

_NEEDS = Need.STATIONS | Need.TERMINALS | Need.ORDER | Need.RADIO


def cell_summary(result: xr.Dataset, traffic: Traffic = None) -> pd.DataFrame:
    """One row for each case, method and station, as `to_frame` describes it."""
    result, tables = read_result(result, _NEEDS), []
    for places, case in cases_of(result):
        labels = {dim: result[dim].values[place] for dim, place in places.items()}
        table = _of_one_case(read_result(case, _NEEDS), traffic)
        tables.append(pd.concat([pd.DataFrame(labels, table.index), table], axis=1))
    return pd.concat(tables, ignore_index=True)


def _of_one_case(result: xr.Dataset, traffic: Traffic) -> pd.DataFrame:
    timed = {name: result.variables[name] for name in ("assignment", "load")}
    timed["previous"] = previous_stations(result)
    if has_radio(result) or traffic is not None:
        measured = metrics(result, traffic=traffic).variables
        if "utilisation" in measured:
            timed |= {name: measured[name] for name in ("utilisation", "throughput")}
        else:  # a rate is for one unit of demand
            timed["throughput"] = measured["rate"] * result.variables.get("demand", 1)
    shape, snapshots = (result.sizes["solver"], result.sizes["station"]), result.sizes["time"]
    columns: dict[str, Floats] = {}
    for block in time_chunks.blocks_in_time(xr.Dataset(timed), time_chunks.time_spans(result)):
        for name, values in _of_block(block.transpose("solver", "time", ...), shape).items():
            combine = np.maximum if name.endswith("_max") else np.add
            columns[name] = combine(columns.get(name, 0), values)
    for name in columns.keys() & {"load", "utilisation", "throughput"}:
        columns[name] = columns[name] / snapshots
    rows = pd.MultiIndex.from_product([result.get_index(dim) for dim in ("solver", "station")])
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, rows)
    table = table.astype({"handovers_in": np.int64, "handovers_out": np.int64})
    return table.rename_axis(["solver", "station"]).reset_index()


def _of_block(block: xr.Dataset, shape: tuple[int, int]) -> dict[str, Floats]:
    """Sums and maxima over some snapshots, over (solver, station)."""
    now, before = block["assignment"].to_numpy(), block["previous"].to_numpy()
    found = {}
    for name in ("load", "utilisation"):
        if name in block:
            found[name] = block[name].to_numpy().sum(axis=1)
            found[f"{name}_max"] = block[name].to_numpy().max(axis=1)
    if "throughput" in block:
        found["throughput"] = _by_station(now, now >= 0, shape, block["throughput"].to_numpy())
    handover = (now != before) & (now >= 0) & (before >= 0)
    found["handovers_in"] = _by_station(now, handover, shape)
    found["handovers_out"] = _by_station(before, handover, shape)
    return found


def _by_station(
    station: Integers, counted: Flags, shape: tuple[int, int], values: Floats | None = None
) -> Floats:
    place = np.nonzero(counted)[0] * shape[1] + station[counted]
    weights = None if values is None else values[counted]
    return np.bincount(place, weights, shape[0] * shape[1]).reshape(shape).astype(float)
