import threading

import dask
import numpy as np
import ot
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.labelled import chains
from optran_xr.schema import RESULT
from tests.labelled.helpers import DIMS, assert_same_numbers, refuse_to_compute, sites, walk

OPTIONS = [
    {},
    {"headroom": 0.3},
    {"alpha": 3.5},
    {"max_range": 350, "overflow": "drop"},
    {"capacity": 7, "overflow": "drop"},
    {"handover_cost": 3e4},
    {"tolerance": 0.25},
    {"tolerance": 0.3, "handover_cost": 1e4, "max_range": 450, "overflow": "drop"},
    {"demand": np.linspace(0.3, 2, 40)},
    {"demand": np.linspace(0.3, 2, 40), "handover_cost": 3e4},
    {"demand": np.linspace(0.3, 2, 40), "split": False, "headroom": 0.1},
    {"solvers": ["optran", "newton", "nearest"]},
]


def test_every_snapshot_has_the_energy_of_pot():
    trace, stations = walk(), sites()
    result = ox.assign(trace, stations, 11).sel(solver="optran")
    for snapshot in range(trace.sizes["time"]):
        now = trace.isel(time=snapshot).dropna("terminal")
        cost = ot.dist(now.to_dataarray().values.T, stations.to_dataarray().values.T)
        supply = np.append(np.ones(len(cost)), 44 - len(cost))
        best = ot.emd2(supply, np.full(4, 11.0), np.vstack([cost, np.zeros(4)]))
        assert result.energy[snapshot] == pytest.approx(best, rel=1e-9)


def test_the_exact_solvers_agree_on_the_harbor():
    trace = ox.catalog["harbor"].read().isel(time=slice(None, None, 6))
    result = ox.assign(trace, ox.place_stations(trace, 8), solvers=["optran", "lp", "hungarian"])
    np.testing.assert_allclose(result.energy, np.tile(result.energy[0], (3, 1)), rtol=1e-9)
    assert ox.verify(result).statuses == {"optimal": 30}


def test_the_result_follows_the_schema():
    trace = walk(demand=True).assign_attrs(origin="a test")
    result = ox.assign(trace, sites(), solvers=["optran", "nearest"])
    for name, variable in result.drop_vars("run_signature").data_vars.items():
        assert variable.dims in RESULT[name].shapes
        assert variable.dtype == RESULT[name].dtype.replace("str", "object")
    assert result.attrs["origin"] == "a test"
    assert ((result.assignment == -1) == trace.x.isnull()).all()


@pytest.mark.filterwarnings("ignore:The solver .newton. stopped")
@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "+".join(options) or "plain")
def test_chunks_and_schedulers_do_not_change_the_numbers(options, monkeypatch):
    trace, stations = walk(), sites()
    whole = ox.assign(trace, stations, **options)
    assert ox.verify(whole)
    for chunks in ({"time": 1}, {"time": (5, 1, 6), "terminal": 7}):
        assert_same_numbers(whole, ox.assign(trace.chunk(chunks), stations, **options))
    monkeypatch.setattr(chains, "_SMALL_WORK", 1)
    with dask.config.set(num_workers=3):
        assert_same_numbers(whole, ox.assign(trace, stations, **options))


@pytest.mark.parametrize("length", [1, 3, 9])
def test_a_frozen_scene_full_of_ties_has_no_handovers(length):
    riders = np.repeat([[0.0, 0], [5, 5], [10, 0]], 8, axis=0)
    trace = xr.Dataset({"x": (DIMS, np.tile(riders[:, 0], (9, 1)))})
    trace["y"] = DIMS, np.tile(riders[:, 1], (9, 1))
    masts = [[2, 2], [2, 2], [2, 2], [8, 2]]
    first = ox.solve(riders, masts).assignment
    shuffled = np.where(first < 3, (first + 1) % 3, first)
    result = ox.assign(trace.chunk(time=length), masts, previous=shuffled).compute()
    assert result.handovers.sum() == 0
    assert (result.assignment == shuffled).all()


def test_moving_riders_have_the_same_handovers_in_any_chunks():
    trace = walk(20, 8, absent=0).isel(terminal=np.repeat(np.arange(8), 5)).drop_vars("terminal")
    whole = ox.assign(trace, sites())
    assert whole.handovers.sum() > 0
    for length in (1, 3, 7):
        assert_same_numbers(whole, ox.assign(trace.chunk(time=length), sites()))


def test_a_chunked_trace_is_not_computed():
    with dask.config.set(scheduler=refuse_to_compute):
        result = ox.assign(walk(demand=True).chunk(time=5), sites(), handover_cost=1.0)
    assert result.assignment.chunksizes["time"] == (5, 5, 2)


@pytest.mark.parametrize(("scheduler", "elsewhere"), [("synchronous", False), ("threads", True)])
def test_the_scheduler_decides_on_threads(scheduler, elsewhere, monkeypatch):
    threads, solve_together = set(), chains.solve_together

    def watched(*args):
        threads.add(threading.current_thread())
        return solve_together(*args)

    monkeypatch.setattr(chains, "solve_together", watched)
    with dask.config.set(scheduler=scheduler, num_workers=2):
        ox.assign(walk(300, 4000, absent=0), sites())
    assert (threads != {threading.current_thread()}) == elsewhere


@pytest.mark.slow
def test_processes_give_the_numbers_of_threads(tmp_path):
    trace = walk().chunk(time=4)
    with dask.config.set(scheduler="processes", num_workers=2):
        ox.save(ox.assign(trace, sites()), tmp_path / "run.zarr")
    assert_same_numbers(ox.open_result(tmp_path / "run.zarr"), ox.assign(trace, sites()))


def test_an_in_memory_trace_is_not_copied():
    trace = walk()
    assert np.shares_memory(ox.assign(trace, sites()).terminal_x.values, trace.x.values)


def test_nobody_present_is_fine():
    trace = walk()
    trace["x"][3:5] = np.nan
    result = ox.assign(trace, sites(), solvers=["optran", "lp", "hungarian", "nearest"])
    assert (result.energy[:, 3:5] == 0).all()
    assert (result.handovers[:, 3:6] == 0).all()
    assert ox.verify(result)


def test_the_earliest_shortage_is_reported_with_its_time():
    capacity = np.full((12, 4), 10)
    capacity[[5, 11]] = 2
    for trace in (walk(), walk().chunk(time=2)):
        with pytest.raises(ox.InfeasibleError, match=r"2020-06-30 00:05.* 8\b"):
            ox.assign(trace, sites(), capacity).compute()


def test_stations_hold_their_latest_record():
    trace, stations = walk(6), sites()
    times = pd.to_datetime(["2020-06-30 00:03:30", "2020-06-29 12:00:00", "2020-06-30 00:02:00"])
    limits = [[20, 20, 20, 5], [20, 20, 20, 20], [20, 20, 20, np.nan]]
    stations["capacity"] = xr.DataArray(limits, {"time": times}, ("time", "station"))
    result = ox.assign(trace, stations)
    assert result.capacity.sel(station="s3").values.tolist() == [20, 20, 0, 0, 5, 5]
    assert result["load"].sel(station="s3")[0, 2:4].sum() == 0
    assert ox.verify(result)


def test_a_clock_that_adds_up_steps_meets_one_that_does_not():
    trace = walk(4).assign_coords(time=[0, 0.1, 0.2, 0.3])
    limits = xr.DataArray([20, 30], {"time": [0, 0.1 + 0.2]}, "time")
    assert ox.assign(trace, sites(), limits).capacity[:, 0].values.tolist() == [20, 20, 20, 30]


def test_a_trace_serves_as_the_stations():
    trace, drones = walk(), walk(terminals=5, seed=3, absent=0.2).isel(time=slice(None, None, 2))
    result = ox.assign(trace, drones.chunk(time=2))
    assert result.station.values.tolist() == drones.terminal.values.tolist()
    np.testing.assert_array_equal(result.station_x, np.repeat(drones.x.values, 2, axis=0))
    assert (result["load"][0].where(result.station_x.isnull(), 0) == 0).all()
    assert ox.verify(result)


def test_capacity_and_demand_are_matched_by_label():
    trace, stations = walk(), sites()
    demand = xr.DataArray(np.linspace(0.5, 1, 40), {"terminal": trace.terminal}, "terminal")
    plain = ox.assign(trace, stations, [5, 10, 15, 20], demand=demand.values)
    by_name = {"s3": 20, "s2": 15, "s1": 10, "s0": 5}
    for capacity in (by_name, pd.Series(by_name)):
        assert_same_numbers(plain, ox.assign(trace, stations, capacity, demand=demand[::-1]))


def test_dimensions_may_come_in_any_order_and_without_labels():
    trace = walk()
    bare = trace.drop_vars(["time", "terminal"]).transpose()
    np.testing.assert_array_equal(ox.assign(bare, sites()).energy, ox.assign(trace, sites()).energy)


def test_each_solver_gets_its_own_settings():
    settings = {"newton": {"max_iterations": 1}}
    result = ox.assign(walk(), sites(), solvers=["optran", "newton"], solver_options=settings)
    assert result.iterations.sel(solver="newton").max() == 1


LATE = sites().expand_dims(time=pd.to_datetime(["2020-06-30 00:01"]))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"trace": np.zeros((3, 2))}, "trace must be an xarray Dataset"),
        ({"trace": walk().drop_vars("y")}, "trace has no variable 'y'"),
        ({"trace": walk().isel(time=0)}, r"x must be over \(time, terminal\)"),
        ({"trace": walk().isel(time=[1, 0])}, "time must increase"),
        ({"trace": walk().isel(time=[0]).assign_coords(time=["noon"])}, "dates or seconds"),
        ({"trace": walk().isel(time=[0, 0])}, "occurs twice"),
        ({"trace": walk().isel(time=[])}, "no snapshots"),
        ({"trace": walk().fillna(np.inf)}, "inf"),
        ({"stations": sites(0)}, "stations is empty"),
        ({"stations": np.zeros((2, 3))}, r"stations has shape \(2, 3\)"),
        ({"stations": LATE}, "first record is at 2020-06-30 00:01"),
        ({"stations": sites().expand_dims(time=[0.0])}, "time is in seconds"),
        ({"stations": sites().expand_dims(time=3)}, "3 times without labels"),
        ({"capacity": [10, 10]}, "capacity must be a number"),
        ({"capacity": -1}, "capacity"),
        ({"capacity": "plenty"}, "capacity"),
        ({"capacity": {"s0": 50}}, "no value for the station 's1'"),
        ({"capacity": 20, "headroom": 0.1}, "headroom"),
        ({"demand": -np.ones(40)}, "demand"),
        ({"demand": np.ones(3)}, "demand must be a number"),
        ({"alpha": 7}, "alpha"),
        ({"previous": np.full(40, 4)}, "previous"),
        ({"solvers": "optram"}, "Did you mean 'optran'"),
        ({"solvers": []}, "solvers is empty"),
        ({"solvers": ["lp", "lp"]}, "twice"),
        ({"solvers": "nearest", "handover_cost": 1}, "cannot honour handover_cost"),
        ({"solver_options": {"newton": {}}}, "not in solvers"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(ox.InputError, match=words):
        ox.assign(**{"trace": walk(), "stations": sites()} | changes)
