"""`fair` on a radio, through `assign`, beside a NumPy table and OR-Tools."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import optran_xr as ox
from benchmarks import radio_peer

POOLED = ["time", "terminal"]


def public(name):
    if not os.environ.get("OPTRAN_DATA"):
        pytest.skip("OPTRAN_DATA is not set")
    return Path(os.environ["OPTRAN_DATA"]) / name


def gain_at_the_edge(trace, stations, radio):
    result = ox.assign(trace, stations, radio=radio, solvers=["fair", "strongest"])
    fair, strongest = ox.metrics(result).rate.quantile(0.05, POOLED).values
    return fair / strongest


@pytest.mark.parametrize(("bands", "min_sinr"), [(1, -6), (2, -6), (1, None)])
def test_it_finds_the_optimum_of_a_min_cost_flow(bands, min_sinr):
    trace, stations = ox.scenarios.hetnet(150, 70, bands=bands, snapshots=3)
    result = ox.assign(trace, stations, radio=ox.Radio(min_sinr=min_sinr), solvers=["fair", "lp"])
    ox.verify(result)
    snapshots = zip(trace.x.data, trace.y.data, strict=True)
    tables = [radio_peer.costs(x, y, stations, min_sinr) for x, y in snapshots]
    wanted = [radio_peer.objective(cost, radio_peer.fair_flow(cost)) for cost in tables]
    assert_allclose(result.objective, [wanted] * 2, rtol=1e-9)
    assert_allclose(-np.log(ox.metrics(result).rate).sum("terminal"), [wanted] * 2, rtol=1e-9)


@pytest.mark.parametrize("options", [{"handover_cost": 0.5}, {"capacity": 5, "overflow": "drop"}])
def test_options_agree_with_lp_for_any_chunking(options):
    trace, stations = ox.scenarios.hetnet(60, 14, snapshots=7, step=30)
    trace.x[2:4, :9] = np.nan
    options |= {"radio": ox.Radio(shadowing=6), "solvers": ["fair", "lp"]}
    result = ox.assign(trace, stations, **options)
    ox.verify(result)
    assert_allclose(*result.objective, rtol=1e-9)
    assert result["load"].max() <= options.get("capacity", 60)
    lazy = ox.assign(trace.chunk(time=2), stations, **options)
    assert_array_equal(lazy.assignment, result.assignment)


@pytest.mark.parametrize(("bands", "floor"), [(1, 1.25), (2, 2.5)])
def test_it_lifts_the_edge_of_a_network_with_small_cells(bands, floor):
    layout = {"k": 35, "sectors": 1, "bands": bands, "snapshots": 5, "step": 60}
    scenes = (ox.scenarios.hetnet(seed=seed, **layout) for seed in range(5))
    assert np.mean([gain_at_the_edge(*scene, ox.Radio()) for scene in scenes]) >= floor


def test_it_does_not_lower_the_edge_of_austins_buses():
    buses = ox.open_trace(public("traces/austin-buses-2017-03-21.csv"), step="10min")
    assert gain_at_the_edge(buses, ox.place_stations(buses, 24), ox.Radio()) >= 1


def test_a_ray_traced_map_is_stored_with_its_result(tmp_path):
    city = xr.load_dataset(public("radio/munich.nc"))
    stations = xr.Dataset({"x": city.station_x, "y": city.station_y, "power": 44})
    trace, _ = ox.scenarios.linear_motion(300, snapshots=3, radius=600)
    result = ox.assign(trace, stations, radio=ox.Radio(city.path_loss), solvers=["fair", "a3"])
    ox.save(result, tmp_path / "munich.zarr")
    stored = ox.open_result(tmp_path / "munich.zarr")
    ox.verify(stored)
    loss = city.path_loss.sel(x=trace.x, y=trace.y, method="nearest").min("station").values
    covered = np.isfinite(loss) & (trace.y.values > -530) & (trace.y.values < 470)
    assert 0.1 < covered.mean() < 0.9
    assert_array_equal(stored.assignment >= 0, [covered] * 2)
    assert_array_equal(ox.metrics(stored).rate > 0, [covered] * 2)
