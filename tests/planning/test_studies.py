"""Sweeps whose cases differ in their scenes or their networks, against each case run alone."""

import json
from functools import partial

import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from tests.labelled.helpers import sites, walk

HETNET = partial(ox.scenarios.hetnet, n=20, k=7, snapshots=3)
ON_RATES = {"solvers": ["fair", "strongest"], "radio": ox.Radio(shadowing=6)}


def serving(result):
    """Each terminal's station by its label, which does not depend on the axis of stations."""
    labels = np.array([*result.station.values, "unserved", "absent"], object)
    return result.assignment.copy(data=labels[result.assignment.values])


def assert_case_is(case, alone):
    own = case.isel(time=slice(alone.sizes["time"]))
    np.testing.assert_array_equal(serving(own).sel(terminal=alone.terminal), serving(alone))
    assert (case.assignment != -1).sum() == (alone.assignment != -1).sum()
    for name in ("energy", "handovers"):
        np.testing.assert_allclose(own[name], alone[name])
    if "radio" in alone.attrs:
        np.testing.assert_allclose(ox.metrics(own).rate_mean, ox.metrics(alone).rate_mean)


@pytest.mark.parametrize(
    ("scenario", "name", "values"),
    [
        (HETNET, "n", [10, 25]),
        (HETNET, "k", [7, 14]),
        (HETNET, "bands", [1, 2]),
        (HETNET, "sectors", [3, 1]),
        (HETNET, "clustered", [0, 0.5]),
        (HETNET, "snapshots", [2, 4]),
        (HETNET, "step", [1, 50]),
        (partial(ox.scenarios.crowd, n=30, k=4, snapshots=4), "temporary", [0, 2]),
        (partial(ox.scenarios.crowd, n=30, k=4), "snapshots", [5, 3]),
        (partial(ox.scenarios.uniform_disk, n=30), "layout", ["row", "scattered"]),
        (partial(ox.scenarios.perturbed_grid, k=3), "n", [20, 30]),
        (partial(ox.scenarios.linear_motion, n=30, snapshots=3), "moving_stations", [False, True]),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_scenarios_parameter_is_swept(scenario, name, values, tmp_path):
    call = ON_RATES if scenario is HETNET else {}
    swept = ox.sweep(scenario, over={name: values}, seed=3, **call)
    ox.export(swept, tmp_path / "swept.nc")
    stored = ox.open_result(tmp_path / "swept.nc").load()
    assert ox.verify(stored)
    for value in values:
        alone = ox.assign(*scenario(**{name: value}, seed=3), **call)
        assert_case_is(stored.sel({name: value}), alone)


def test_cases_with_other_snapshots_keep_their_own_times():
    swept = ox.sweep(HETNET, over={"snapshots": [2, 3]}, **ON_RATES)
    assert swept.time.values.tolist() == [0, 5, 10]
    np.testing.assert_array_equal(swept.case_time, [[0, 5, np.nan], [0, 5, 10]])
    swept = ox.sweep(HETNET, over={"step": [1, 50]}, **ON_RATES)
    assert swept.time.values.tolist() == [0, 1, 2]
    assert swept.case_time.values.tolist() == [[0, 1, 2], [0, 50, 100]]


def test_cases_with_other_snapshots_are_measured_at_their_own_times():
    scenario, over = partial(HETNET, n=60), {"step": [20, 90], "snapshots": [5, 8]}
    swept = ox.sweep(scenario, over=over, **ON_RATES)
    alone = ox.assign(*scenario(step=90, snapshots=5), **ON_RATES)
    case, expected = {"step": 90, "snapshots": 5}, ox.metrics(alone)
    assert expected.time_of_stay.notnull().any()
    for found in (ox.metrics(swept).sel(case).isel(time=slice(5)), ox.metrics(swept.sel(case))):
        for name in ("time_of_stay", "ping_pongs", "rate"):
            np.testing.assert_allclose(found[name], expected[name])
    for table, column in (("snapshots", "time"), ("cell_summary", "load")):
        rows = ox.to_frame(swept, table).query("step == 90 and snapshots == 5")
        np.testing.assert_allclose(rows[column], ox.to_frame(alone, table)[column])


def test_replication_reseeds_the_scene_the_placement_and_the_shadowing():
    swept = ox.sweep(HETNET, 3, over={"replication": [1, 2]}, **ON_RATES)
    assert "seed" not in swept.attrs
    for seed in (1, 2):
        trace, radio = HETNET(seed=seed)[0], ox.Radio(shadowing=6, seed=seed)
        stations = ox.place_stations(trace, 3, seed=seed)
        alone = ox.assign(trace, stations, **ON_RATES | {"radio": radio})
        assert_case_is(swept.sel(replication=seed), alone)


def test_seed_leaves_the_shadowing_alone():
    swept = ox.sweep(HETNET, over={"seed": [1, 2]}, **ON_RATES)
    assert_case_is(swept.sel(seed=2), ox.assign(*HETNET(seed=2), **ON_RATES))


@pytest.mark.parametrize("lazy", [False, True])
def test_each_network_is_the_run_with_its_own_list(lazy, tmp_path):
    trace, today = HETNET()
    new = xr.Dataset(
        {"x": ("station", [90.0]), "y": ("station", [40.0]), "band": ("station", ["high"])},
        {"station": ["new"], "roof": ("station", ["school"])},
    )
    networks = {
        "today": today,
        "failed": today.isel(station=slice(3, None)),
        "tilted": today.assign(tilt=("station", np.full(7, 8.0))).isel(
            station=slice(None, None, -1)
        ),
        "added": xr.concat(
            [
                new.assign(power=("station", [30.0])),
                today[[*new, "power"]].assign_coords(roof=today.model),
            ],
            "station",
        ),
    }
    swept = ox.sweep(trace.chunk(time=2) if lazy else trace, over={"network": networks}, **ON_RATES)
    ox.save(swept, tmp_path / "swept.zarr")
    stored = ox.open_result(tmp_path / "swept.zarr").load()
    assert stored.station.values.tolist() == [*today.station.values, "new"]
    assert (stored.terminal_x.dims, stored.roof[-1]) == (("time", "terminal"), "school")
    assert ox.verify(stored)
    for label, stations in networks.items():
        assert_case_is(stored.sel(network=label), ox.assign(trace, stations, **ON_RATES))
    bands = np.array(json.loads(stored.station_band.labels))[stored.station_band]
    assert bands[:, [0, -1]].tolist() == [["shared", "high"]] * 4


def test_a_network_may_change_each_seeds_own_stations():
    networks = {"today": lambda own: own, "failed": lambda own: own.drop_sel(station="s1")}
    swept = ox.sweep(HETNET, over={"network": networks, "seed": [4, 5]}, **ON_RATES)
    trace, stations = HETNET(seed=5)
    alone = ox.assign(trace, stations.drop_sel(station="s1"), **ON_RATES)
    assert_case_is(swept.sel(network="failed", seed=5), alone)


def test_networks_without_labels_share_equal_capacities_among_their_own():
    points = sites(4).to_dataarray().values.T
    swept = ox.sweep(walk(3), over={"network": {2: points[:2], 4: points}})
    assert_case_is(swept.sel(network="2"), ox.assign(walk(3), points[:2]))


def test_traffic_is_a_dimension_that_solves_nothing_twice():
    swept = ox.sweep(HETNET, over={"traffic": [1e6, 2e6]}, **ON_RATES)
    np.testing.assert_array_equal(*swept.seconds)
    assert ox.verify(swept)


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ({"bandwidth": [5e6, 9e6]}, "every station has a bandwidth of its own"),
        ({"radio_seed": [0, 1]}, "nothing in this radio is random"),
    ],
)
def test_a_sweep_that_changes_nothing_says_so(over, words):
    trace, stations = HETNET()
    stations["bandwidth"] = "station", np.full(7, 20e6)
    with pytest.warns(UserWarning, match=words):
        ox.sweep(trace, stations, over=over, radio=ox.Radio(), solvers="strongest")


@pytest.mark.parametrize(
    ("trace", "over", "words"),
    [
        (HETNET, {"band": [1, 2]}, "Did you mean 'bands'"),
        (HETNET, {"n": [10, "many"]}, "needs a list of numbers, of texts or"),
        (HETNET, {"n": [10, 0]}, "n must be a whole number"),
        (HETNET, {"replication": [0, 1], "seed": [0, 1]}, "sets both seed and radio_seed"),
        (HETNET, {"traffic": [1e6]}, "needs a radio"),
        (lambda load=1: HETNET(), {"load": [1, 2]}, "Rename the parameter"),
        (lambda: HETNET(), {"seed": [1, 2]}, "a scenario that takes a seed"),
        (lambda: walk(), {}, r"must return \(trace, stations\)"),
        (walk(), {"n": [10, 20]}, "if the trace is a scenario"),
        (walk(), {"network": sites()}, "station lists by their labels"),
        (walk(), {"network": {"a": len}}, "Pass stations"),
        (walk(), {"network": {"a": sites()}, "replication": [0, 1]}, "something random"),
        (
            walk(),
            {"network": {"a": sites(), "b": sites().assign(capacity=sites().x)}},
            "'a' has none",
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_study_is_refused(trace, over, words):
    with pytest.raises(ox.InputError, match=words):
        ox.sweep(trace, over=over)
