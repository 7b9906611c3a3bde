"""`fair` as someone would write it without this package: a NumPy table, then OR-Tools."""

from typing import Any

import numpy as np
import xarray as xr
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow
from scipy.sparse import coo_array
from scipy.special import xlogy

from benchmarks.workloads import Floats

_LOSS_AT_1_KM = {"macro": (128.1, 37.6), "pico": (140.7, 36.7)}
_BANDWIDTH, _NOISE = 10e6, 10 ** (-95 / 10)
_COST_UNIT = 1e-8


def costs(x: Floats, y: Floats, stations: xr.Dataset, min_sinr: float | None = -6.0) -> Floats:
    """−ln(peak rate) in a scene of `hetnet` under the default `Radio`; inf if not offered."""
    site = {name: values.to_numpy() for name, values in stations.items()}
    east, north = x[:, None] - site["x"], y[:, None] - site["y"]
    square = np.maximum(east * east + north * north + (site["height"] - 1.5) ** 2, 100)
    at_1_km, slope = np.transpose([_LOSS_AT_1_KM[model] for model in site["model"]])
    power = site["power"] + site["gain"] - at_1_km + 3 * slope - slope / 2 * np.log10(square)
    sector = ~np.isnan(site["azimuth"])
    aside = abs(np.degrees(np.arctan2(east[:, sector], north[:, sector])) - site["azimuth"][sector])
    power[:, sector] -= np.minimum(12 / 70**2 * np.minimum(aside, abs(360 - aside)) ** 2, 25)
    signal = np.exp(np.log(10) / 10 * power)
    in_band = (site["band"][:, None] == np.unique(site["band"])).astype(float)
    sinr = signal / ((signal @ in_band + _NOISE) @ in_band.T - signal)
    least = 0 if min_sinr is None else 10 ** (min_sinr / 10)
    offered = sinr >= np.minimum(sinr.max(axis=1, keepdims=True), least)
    cost = np.full(sinr.shape, np.inf)
    cost[offered] = -np.log(_BANDWIDTH / np.log(2) * np.log1p(sinr[offered]))
    return cost


def fair_flow(cost: Floats) -> Any:
    """Each terminal's station."""
    linked = np.nonzero(np.isfinite(cost))
    return fair_links(coo_array((cost[linked], linked), cost.shape), len(cost))


def fair_links(links: coo_array, most_slots: int) -> Any:
    """A station has an arc for each slot that it could fill."""
    (terminals, stations), (terminal, station) = links.shape, links.coords
    slots = np.minimum(np.bincount(station, minlength=stations), most_slots)
    owner = np.repeat(np.arange(stations), slots)
    before = np.arange(len(owner)) - np.repeat(slots.cumsum() - slots, slots)
    price = np.append(links.data, xlogy(before + 1, before + 1) - xlogy(before, before))
    sink, flow = terminals + stations, SimpleMinCostFlow()
    arcs = flow.add_arcs_with_capacity_and_unit_cost(
        np.append(terminal, terminals + owner),
        np.append(terminals + station, np.full(len(owner), sink)),
        np.ones(len(price), np.int64),
        np.rint(price / _COST_UNIT).astype(np.int64),
    )
    flow.set_nodes_supplies(np.arange(terminals), np.ones(terminals, np.int64))
    flow.set_node_supply(sink, -terminals)
    assert flow.solve() == flow.OPTIMAL
    return station[flow.flows(arcs[: len(station)]) > 0]


def objective(cost: Floats, chosen: Any) -> float:
    """Minus the sum of log rates."""
    load = np.bincount(chosen)
    return float(cost[np.arange(len(cost)), chosen].sum() + xlogy(load, load).sum())
