"""`optran run` with methods, tables of costs, a radio and placement, against the Python calls."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.cli.problem import parse_methods
from tests.cli.running import brief_report, optran
from tests.labelled.helpers import assert_same_numbers, sites, walk, write_fixes

RUN = ("run", "fixes.csv", "--out", "out", "--chunks", "4", "--quiet")
SITES = (*RUN, "--stations", "sites.csv")
TRACE = walk(8, 20, absent=0)
SECTORS = sites().assign(
    power=("station", [46.0, 46, 40, 30]), azimuth=("station", [0.0, 120, 240, np.nan])
)


@pytest.fixture(autouse=True)
def trace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("optran_xr.plot.report.write_report", brief_report)
    sites().to_dataframe().rename_axis("id").to_csv("sites.csv")
    SECTORS.to_dataframe().rename_axis("id").to_csv("sectors.csv")
    return ox.open_trace(write_fixes(TRACE, "fixes.csv"))


def refused(capsys, *words):
    assert optran(*words) == 1
    return capsys.readouterr().err.rpartition("optran: error: ")[2]


def assert_run_is(expected, *words):
    """Also from the workflow that it wrote, after the loss of its last chunk."""
    assert optran(*words) == 0
    assert_same_numbers(ox.open_result("out"), expected)
    written = Path("out/workflow.yaml").read_text()
    for file in ("snapshot/c/1", "terminal_x/c/1/0"):
        Path("out/result.zarr", file).unlink()
    assert optran("run", "out/workflow.yaml", "--quiet") == 0
    assert_same_numbers(ox.open_result("out"), expected)
    assert Path("out/workflow.yaml").read_text() == written


def table(seed=0):
    """In another order than the trace's and the stations', so that only labels can match it."""
    coords = {"time": TRACE.time, "terminal": TRACE.terminal, "station": sites().station}
    values = xr.DataArray(np.random.default_rng(seed).uniform(80, 120, (8, 20, 4)), coords)
    return values.isel(terminal=slice(None, None, -1), station=[2, 0, 3, 1]).T


def test_the_flag_for_methods():
    assert parse_methods("optran, lp") == ["optran", "lp"]
    assert parse_methods(
        "x=lp,a3:hysteresis=1,a3:hysteresis=2,optran:split=false:max-range=none"
    ) == {
        "x": "lp",
        "a3:hysteresis=1": {"solver": "a3", "hysteresis": 1},
        "a3:hysteresis=2": {"solver": "a3", "hysteresis": 2},
        "optran": {"solver": "optran", "split": False, "max_range": None},
    }
    for text in ("a=lp,a=optran", "lp:alpha", "lp:alpha=2:alpha=3"):
        with pytest.raises(ox.InputError):
            parse_methods(text)


def test_methods_with_their_own_options_and_capacities(trace, capsys):
    methods = {
        "exact": "optran",
        "sticky": {"solver": "optran", "handover_cost": 1e5},
        "roomy": {"solver": "lp", "capacity": 9},
    }
    flag = "exact=optran,sticky=optran:handover_cost=1e5,roomy=lp:capacity=9"
    assert_run_is(ox.assign(trace, sites(), solvers=methods), *SITES, "--solver", flag)
    assert "Going on after 4 of 8" in capsys.readouterr().err
    result = ox.open_result("out")
    assert (result.format_version, result.capacity.dims[0]) == (2, "solver")
    backwards = ",".join(flag.split(",")[::-1])
    assert "holds another run: solvers was" in refused(capsys, *SITES, "--solver", backwards)


def test_a_packages_own_solver_keeps_its_memory_across_a_stop(trace, tmp_path, monkeypatch):
    Path("turns.py").write_text(
        "def take_turns(snapshot, *, stride=1):\n"
        "    snapshot.memory['turn'] = turn = snapshot.memory.get('turn', 0) + stride\n"
        "    return (snapshot.ids + turn // 5) % 4\n"
    )
    Path("turns-1.dist-info").mkdir()
    Path("turns-1.dist-info/METADATA").write_text("Name: turns\nVersion: 1\n")
    Path("turns-1.dist-info/entry_points.txt").write_text(
        "[optran_xr.solvers]\nturns=turns:take_turns"
    )
    monkeypatch.syspath_prepend(tmp_path)
    expected = ox.assign(trace, sites(), solvers={"turns": {"solver": "turns", "stride": 2}})
    assert_run_is(expected, *SITES, "--solver", "turns:stride=2")


@pytest.mark.parametrize("file", ["costs.nc", "costs.zarr"])
def test_a_table_of_costs_with_a_load_cost(trace, file, capsys):
    def write(values):
        stored = xr.Dataset({"price": values, "note": ("station", np.arange(4))})
        if file.endswith(".nc"):
            stored.to_netcdf("new.nc", engine="h5netcdf")
            os.replace("new.nc", file)
        else:
            stored.to_zarr(file, mode="w", consolidated=False)

    write(table())
    words = (*SITES, "--cost", file, "--load-cost", "0,1,5,30")
    options = {"cost": table(), "load_cost": [0, 1, 5, 30], "solvers": ["optran", "nearest"]}
    assert_run_is(ox.assign(trace, sites(), **options), *words)
    write(table(seed=1))
    assert "the content of cost has changed" in refused(capsys, *words)


def test_sectored_sites_to_rates_in_one_command(trace, capsys):
    radio = ox.Radio("uma-nlos", frequency=3.5e9, shadowing=6, seed=2, min_sinr=None)
    expected = ox.assign(trace, SECTORS, radio=radio, solvers=["fair", "a3", "strongest"])
    flags = "--radio uma-nlos --frequency 3.5e9 --shadowing 6 --radio-seed 2 --min-sinr none"
    assert_run_is(expected, *RUN, "--stations", "sectors.csv", *flags.split())
    assert "bit/s" in capsys.readouterr().out
    assert optran("export", "out", "out.nc") == optran("verify", "out.nc") == 0
    assert_same_numbers(ox.open_result("out.nc"), expected)
    assert optran("export", "out", "out.csv", "--solver", "a3") == 0
    rates = pd.read_csv("out.csv").set_index(["time", "terminal"]).rate
    np.testing.assert_allclose(rates, ox.metrics(expected).rate.sel(solver="a3").values.ravel())
    antennas = ox.to_frame(expected.isel(solver=0, time=0), "stations")
    np.testing.assert_array_equal(antennas.azimuth, SECTORS.azimuth)


def test_a3_keeps_its_timers_across_a_stop():
    trace = ox.open_trace(write_fixes(walk(8, 200, absent=0), "fixes.csv"))
    method = {"solver": "a3", "hysteresis": 0, "time_to_trigger": 60}
    expected = ox.assign(trace, sites(), radio=ox.Radio(), solvers={"a3": method})
    assert expected.handovers[0, 4] > 0, "no timer runs across the stop"
    flag = "a3:hysteresis=0:time_to_trigger=60"
    assert_run_is(expected, *SITES, "--radio", "macro", "--solver", flag)


def test_measurements_and_maps_in_a_sweep_over_radios(trace):
    axis = np.arange(-500.0, 1600, 50)
    grid = xr.Dataset(coords={"y": axis, "x": axis})
    maps = {
        name: slope
        * np.log10(1 + np.hypot(sites().y - grid.y.variable, sites().x - grid.x.variable))
        for name, slope in (("town", 35), ("field", 25))
    }
    maps = xr.Dataset(maps, grid.coords)
    maps.to_netcdf("maps.nc", engine="h5netcdf")
    Path("flow.yaml").write_text(
        "trace: fixes.csv\nstations: sites.csv\nsolvers: [strongest]\nchunks: 4\nout: out\nsweep:\n"
        "  radio:\n"
        + "".join(f"    {n}: {{path_loss: {{path: maps.nc, variable: {n}}}}}\n" for n in maps)
        + "  noise_figure: [5, 9]"
    )
    over = {"radio": {name: ox.Radio(maps[name]) for name in maps}, "noise_figure": [5, 9]}
    assert_run_is(ox.sweep(trace, sites(), over=over, solvers=["strongest"]), "run", "flow.yaml")
    assert optran("export", "out", "out.nc") == optran("verify", "out.nc") == 0
    assert optran("export", "out", "out.parquet") == 0

    table().to_netcdf("measured.nc", engine="h5netcdf")
    expected = ox.assign(trace, sites(), radio=ox.Radio(table()), solvers=["fair"])
    assert_run_is(expected, *SITES, "--radio", "measured.nc", "--solver", "fair", "--overwrite")


@pytest.mark.parametrize(
    ("flags", "placing"),
    [
        ("--capacity peak", {"capacity": "peak"}),
        ("--capacity peak --placement kmeans", {}),
        ("--placement capacity --starts 1", {"capacity": "equal", "starts": 1}),
        ("--existing sites.csv", {"capacity": "equal", "existing": sites()}),
        ("--candidates sites.csv", {"capacity": "equal", "candidates": sites()}),
        ("--stations-max-speed 0.5", {"capacity": "equal", "max_speed": 0.5}),
    ],
)
def test_placement(trace, flags, placing):
    stations = ox.place_stations(trace, 3, **placing, headroom=0.2 * bool(placing))
    expected = ox.assign(trace, stations, "peak" if "peak" in flags else "equal", headroom=0.2)
    words = (*RUN, "--stations", "3", "--headroom", "0.2", "--solver", "optran", *flags.split())
    assert_run_is(expected, *words)


def test_a_sweep_marks_the_cases_that_cannot_be_served(capsys):
    words = (*RUN, "--sweep", "stations=2,4", "--capacity", "6", "--solver", "optran")
    assert "need service" in refused(capsys, *words)
    assert optran(*words, "--infeasible", "mark") == 0
    assert "infeasible" in capsys.readouterr().out
    last = ox.open_result("out").isel(solver=0, time=-1)
    assert last.status.values.tolist() == ["infeasible", "optimal"]
    assert last.unserved.values.tolist() == [8, 0]


def test_a_run_begun_with_other_stations_starts_again(trace, monkeypatch):
    words = (*RUN, "--stations", "4", "--solver", "optran")
    with monkeypatch.context() as patch:
        other = ox.place_stations(trace, 4) + 1
        patch.setattr("optran_xr.planning.sweeps.place_stations", lambda *_, **__: other)
        assert optran(*words) == 0
    Path("out/result.zarr/energy/c/0/1").unlink()
    with pytest.warns(UserWarning, match="other stations"):
        assert optran(*words) == 0
    assert_same_numbers(ox.open_result("out"), ox.assign(trace, ox.place_stations(trace, 4)))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--cost sites.csv", "not one netCDF file or zarr store"),
        ("--cost nothing.nc", "no such file"),
        ("--cost two.nc", "variable: NAME"),
        ("--radio makro", "Did you mean 'macro'"),
        ("--radio few.nc", "no value for the station 's1'"),
        ("--load-cost 3,2", "load_cost"),
        ("--candidates sites.csv", "Say how many to place"),
        ("--tiles --no-report", "--tiles is for the report"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(capsys, flags, message):
    xr.Dataset({"a": table(), "b": table()}).to_netcdf("two.nc", engine="h5netcdf")
    table().isel(station=slice(3)).to_netcdf("few.nc", engine="h5netcdf")
    error = refused(capsys, *SITES, *flags.split())
    assert message in error
    assert error.count("\n") == 1
    assert not Path("out").exists()
