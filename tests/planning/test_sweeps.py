from dataclasses import fields

import dask
import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.planning.sweep_values import RADIO_FIELDS
from tests.labelled.helpers import assert_same_numbers, refuse_to_compute, sites, walk


def test_each_case_is_the_run_with_its_values():
    trace, stations = walk(), sites()
    swept = ox.sweep(trace, stations, over={"alpha": [2, 3], "capacity": [10, 12, 15]})
    assert swept.energy.dims == ("alpha", "capacity_limit", "solver", "time")
    assert swept.terminal_x.dims == ("time", "terminal")
    assert "alpha" not in swept.attrs
    for alpha, capacity in [(2, 15), (3, 10), (3, 12)]:
        case = swept.sel(alpha=alpha, capacity_limit=capacity)
        assert ox.verify(case)
        alone = ox.assign(trace, stations, capacity, alpha=alpha)
        assert_same_numbers(case.reset_coords(drop=True), alone)


def test_a_handover_cost_trades_energy_for_handovers():
    swept = ox.sweep(walk(30), sites(), over={"handover_cost": [0, 2e4, 1e9]}, headroom=0.2)
    totals = swept[["handovers", "energy"]].sum(["solver", "time"])
    assert (np.diff(totals.handovers) < 0).all()
    assert (np.diff(totals.energy) > 0).all()
    assert ox.verify(swept).statuses == {"optimal": 90}


def test_station_counts_and_seeds_share_one_result(tmp_path):
    trace = walk()
    swept = ox.sweep(trace, over={"stations": [5, 2], "seed": [0, 1]})
    alone = ox.assign(trace, ox.place_stations(trace, 2, seed=1))
    case = swept.sel(station_count=2, seed=1)
    np.testing.assert_array_equal(case.assignment, alone.assignment)
    assert case.station_x.isnull().sum() == 3
    ox.save(swept, tmp_path / "swept.zarr")
    assert ox.verify(ox.open_result(tmp_path / "swept.zarr")).statuses == {"optimal": 48}


def test_a_chunked_sweep_is_lazy():
    over = {"tolerance": [0, 0.2], "max_range": [None, 2000]}
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = ox.sweep(walk().chunk(time=5), sites(), over=over)
    assert_same_numbers(lazy, ox.sweep(walk(), sites(), over=over))


def first_free(snapshot):
    return np.arange(len(snapshot.terminals)) % len(snapshot.stations)


def test_methods_keep_their_own_options_in_every_case():
    solvers = {"plain": "optran", "roomy": {"solver": "optran", "capacity": 12}, "mine": first_free}
    swept = ox.sweep(walk(), sites(), over={"capacity": [12, 10]}, solvers=solvers)
    assert ox.verify(swept).statuses == {"optimal": 48, "heuristic": 24}
    assert swept.capacity.max(["time", "station"]).values.tolist() == [[12, 12, 12], [10, 12, 10]]


def test_each_case_has_its_own_peak():
    trace = walk(absent=0.3)
    swept = ox.sweep(trace.chunk(time=5), sites(), "peak", over={"headroom": [0, 0.5]})
    most = trace.x.count("terminal").max().item()
    for headroom in (0, 0.5):
        assert (swept.capacity.sel(headroom=headroom) == np.ceil(most * (1 + headroom) / 4)).all()


def test_a_table_of_costs_is_matched_by_label_and_held_once():
    trace, stations = walk(absent=0), sites()
    labels = {"terminal": trace.terminal, "station": stations.station}
    cost = xr.DataArray(np.random.default_rng(0).normal(size=(40, 4)), labels)
    call = {"solvers": "lp", "load_cost": [0, 0.1, 0.2]}
    swept = ox.sweep(trace, stations, over={"capacity": [10, 20]}, cost=cost[::-1, ::-1], **call)
    assert swept.cost.dims == ("terminal", "station")
    alone = ox.assign(trace, stations, 20, cost=cost, **call)
    assert_same_numbers(swept.sel(capacity_limit=20, drop=True), alone)
    assert ox.verify(swept)


@pytest.mark.parametrize("lazy", [False, True])
def test_an_infeasible_case_is_marked_when_asked(lazy, tmp_path):
    trace, over = walk().chunk(time=5) if lazy else walk(), {"capacity": [5, 9, 10]}
    with pytest.raises(ox.InfeasibleError):
        ox.sweep(trace, sites(), over=over).compute()
    swept = ox.sweep(trace, sites(), over=over, infeasible="mark", solvers=["optran", "nearest"])
    ox.save(swept, tmp_path / "swept.zarr")
    stored = ox.open_result(tmp_path / "swept.zarr").load()
    short = (trace.x.count("terminal") - 4 * stored.capacity_limit).T.compute()
    exact = stored.sel(solver="optran")
    np.testing.assert_array_equal(exact.status == "infeasible", short > 0)
    np.testing.assert_array_equal(exact.unserved, short.clip(0))
    assert 12 < ox.verify(stored).statuses["infeasible"] == (short > 0).sum() < 24


@pytest.mark.parametrize("placement", [None, True])
def test_the_infeasible_case_is_named(placement):
    with pytest.raises(ox.InfeasibleError, match="station_count=2; infeasible='mark'"):
        ox.sweep(walk(2), capacity=10, over={"stations": [4, 2]}, placement=placement)


def test_every_setting_of_a_radio_can_be_swept():
    assert set(RADIO_FIELDS.values()) == {field.name for field in fields(ox.Radio)} - {"rsrp"}


@pytest.mark.filterwarnings("error::UserWarning")
def test_stations_are_added_to_a_radio_network():
    trace, old = ox.scenarios.hetnet(20, 14, snapshots=2)
    call = {"placement": {"existing": old, "starts": 1, "cell": {"power": 30}}, "solvers": "fair"}
    swept = ox.sweep(trace, over={"stations": [1, 3]}, radio=ox.Radio(), **call)
    assert swept.station_x.count("station").values.tolist() == [15, 17]
    assert (swept.station_power[:, :14] == old.power).all()
    assert len(np.unique(swept.station_band.sel(station_count=3))) == 1
    assert ox.verify(swept)


def test_each_case_is_placed_for_its_own_capacity():
    trace = walk(4)
    over = {"stations": [2, 4], "capacity": [10, 30]}
    swept = ox.sweep(trace, over=over, alpha=3, placement={"starts": 2}, infeasible="mark")
    assert ox.verify(swept).statuses == {"infeasible": 4, "optimal": 12}
    for limit in over["capacity"]:
        alone = ox.place_stations(trace, 4, capacity=limit, alpha=3, starts=2)
        case = swept.sel(station_count=4, capacity_limit=limit)
        np.testing.assert_allclose(case.station_x, alone.x)


def test_cases_that_choose_other_sites_share_one_axis():
    trace, offered = walk(4), sites(9).assign_coords(street=("station", list("abcdefghi")))
    placement = {"candidates": offered, "existing": sites(1, seed=5).assign_coords(station=["old"])}
    swept = ox.sweep(trace, capacity="peak", over={"stations": [1, 2, 3]}, placement=placement)
    assert swept.sizes["station"] > 4
    assert ox.verify(swept)
    for count in (1, 2, 3):
        alone = ox.place_stations(trace, count, capacity="peak", **placement)
        on = swept.station_x.sel(station_count=count, drop=True).dropna("station")
        on = on.drop_vars("station_index")
        xr.testing.assert_equal(on.sortby("station"), alone.x.sortby("station"))


def test_faster_stations_need_less_energy():
    swept = ox.sweep(walk(6), 2, "peak", over={"max_speed": [0, 0.1, 10]})
    assert (np.diff(swept.energy.sum(["solver", "time"])) < 0).all()
    assert ox.verify(swept)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ({"placement": {"candidate": 1}}, "Did you mean 'candidates'"),
        ({"placement": "peak"}, "placement must be"),
        ({"infeasible": "skip"}, "infeasible must be"),
        ({"infeasible": "mark", "solvers": "newton"}, "cannot honour overflow"),
    ],
)
def test_bad_planning_is_refused(call, words):
    with pytest.raises(ox.InputError, match=words):
        ox.sweep(walk(), over={"stations": [2]}, **call)


def test_a_radios_settings_are_swept(tmp_path):
    trace, stations = ox.scenarios.hetnet(20, 14, snapshots=3)
    call = {"solvers": ["strongest", "optran"]}
    over = {"shadowing": [0, 8], "headroom": [0, 1], "min_sinr": [None]}
    swept = ox.sweep(trace, stations, over=over, radio=ox.Radio(seed=3), **call)
    assert swept.radio.dims == ("shadowing", "min_sinr")
    ox.save(swept, tmp_path / "swept.zarr")
    stored = ox.open_result(tmp_path / "swept.zarr")
    assert ox.verify(stored)
    alone = ox.assign(trace, stations, radio=ox.Radio(shadowing=8, seed=3), headroom=1, **call)
    rates = ox.metrics(stored).rate.sel(headroom=1, min_sinr=-np.inf)
    np.testing.assert_allclose(rates.sel(shadowing=8), ox.metrics(alone).rate)
    assert not np.allclose(*rates)


def test_whole_radios_are_swept():
    trace, stations = walk(3, absent=0), sites()
    labels = {"terminal": trace.terminal, "station": stations.station}
    losses = np.random.default_rng(0).uniform(80, 120, (2, 40, 4))
    radios = {name: ox.Radio(xr.DataArray(losses[at], labels)) for at, name in enumerate("ab")}
    swept = ox.sweep(trace, stations, over={"radio": radios}, solvers="strongest")
    assert ox.verify(swept)
    chosen = swept.assignment.sel(radio_case=["a", "b"]).isel(solver=0, time=0)
    np.testing.assert_array_equal(chosen, losses.argmin(axis=2))
    with pytest.raises(ox.InputError, match="of one kind"):
        ox.sweep(trace, stations, over={"radio": radios | {"c": ox.Radio()}})


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ({"alfa": [2]}, "Did you mean 'alpha'"),
        ({"alpha": 2}, "needs a list"),
        ({"alpha": []}, "needs a list"),
        ({"alpha": [2, 2.0]}, "twice"),
        ({"alpha": [2, 9]}, "alpha must be"),
        ({"seed": [0, 1]}, "needs stations to place"),
        ({"stations": [2, 3]}, "places its own"),
        ({"capacity": range(2000)}, "limit is 1,000"),
        ([2, 3], "must be a dict"),
        ({"shadowing": [0, 8]}, "needs a radio"),
        ({"radio": ["macro"]}, "needs radios"),
        ({"path_loss": [1]}, "models' names"),
        ({"max_speed": [1]}, "needs stations to place"),
    ],
)
def test_a_bad_sweep_is_refused(over, words):
    with pytest.raises(ox.InputError, match=words):
        ox.sweep(walk(), sites(), over=over)
