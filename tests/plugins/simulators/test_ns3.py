import json
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import ot
import psutil
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.cli import main
from optran_xr.plugins.simulators import (
    SimulatorError,
    hotspot,
    simulate_ns3,
    small_cells,
    summarise,
)

pytestmark = [pytest.mark.ns3, pytest.mark.skipif(not find_spec("ns3"), reason="needs ns3")]


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """32 UEs drive into one of 4 cells."""
    out = tmp_path_factory.mktemp("crowded")
    return simulate_ns3(out=out, capacity=9, seeds=1, duration=4, bands=4).sel(seed=0)


def test_the_cells_that_ns3_reports_follow_the_optimal_assignment(crowded):
    run = crowded.sel(policy="optran")
    np.testing.assert_array_equal(run["serving"], run["assignment"])
    trace, stations = hotspot(seed=0)
    sites = np.column_stack([stations["x"], stations["y"]])
    for moment, serving in zip(run["time"].to_numpy(), run["serving"].to_numpy(), strict=True):
        now = trace.interp(time=moment * 10 / 4)
        cost = ot.dist(np.column_stack([now["x"], now["y"]]), sites)
        least = ot.emd2([1.0] * 32 + [4.0], [9.0] * 4, np.vstack([cost, np.zeros(4)]))
        assert cost[np.arange(32), serving].sum() == pytest.approx(least)
    changes = np.count_nonzero(np.diff(run["serving"], axis=0), axis=1)
    assert run["handovers"][1:].to_numpy().tolist() == changes.tolist()
    assert changes.sum() >= 5


def test_the_baselines_crowd_one_cell_and_its_users_get_less(crowded):
    figures = summarise(crowded)
    assert figures["peak_load"].sel(policy="optran") == 9
    assert (figures["peak_load"].sel(policy=["strongest", "a3"]) > 16).all()
    assert (figures["handovers"] > 0).all()
    last = crowded["throughput"].isel(time=-1).quantile(0.05, "terminal")
    assert last.sel(policy="optran") > last.sel(policy="a3") > 0
    # Nobody can receive more than the 1 Mbit/s that is sent, and what was queued.
    assert crowded["throughput"].mean("time").max() < 1.05e6


def test_ns3s_own_a3_and_ours_are_labelled_apart(tmp_path):
    policies = {
        "own": {"solver": "a3", "filter_coefficient": 8},
        "biased": {"solver": "a3", "offsets": {}},
    }
    with pytest.warns(UserWarning, match="'biased' runs optran_xr's a3"):
        runs = simulate_ns3(hotspot(2), policies=policies, seeds=1, duration=1, out=tmp_path)
    assert runs.implementation.values.tolist() == ["ns-3's own A3", "optran_xr's a3"]
    assert "s own A3" in (tmp_path / "report.html").read_text("utf-8")


def test_fair_fills_small_cells_that_a3_leaves_empty(tmp_path):
    flags = ["--scenario", "small_cells", "--terminals", "16", "--duration", "1.5", "--bands", "4"]
    flags += ["--policy", "fair,eager=a3:hysteresis=1", "--seeds", "1", "--out", str(tmp_path)]
    assert main(["simulate", "ns3", *flags]) == 0
    runs = xr.load_dataset(tmp_path / "measurements.nc").sel(seed=0)
    fair, a3 = (summarise(runs).sel(policy=each) for each in ("fair", "eager"))
    assert fair["peak_load"] <= 6 < 8 < a3["peak_load"]
    assert fair["p5_throughput"] > 1.3 * a3["p5_throughput"]
    assert fair["settling_handovers"] > a3["settling_handovers"] == 0
    assert fair["failed_handovers"] == fair["link_failures"] == 0
    np.testing.assert_array_equal(
        *(runs[name].sel(policy="fair") for name in ("serving", "assignment"))
    )


def test_the_ues_report_what_the_stations_power_height_azimuth_and_band_predict(tmp_path):
    trace, stations = small_cells(6, 4)
    trace = trace.isel(time=[0, 0]).assign_coords(time=[0.0, 1.0])
    stations["azimuth"] = "station", [60, 200, np.nan, -45]
    stations["band"] = "station", ["low", "high", "low", "high"]
    # Each sub-band has 12 of the 25 blocks, and as much of the power.
    model = stations.assign(power=stations["power"] + 10 * np.log10(12 / 25))
    expected = ox.Radio(bandwidth=12 * 180e3).links(trace, model).isel(time=0)
    power, sinr = expected["rx_power"].to_numpy(), expected["sinr"].to_numpy()

    def clearest(snapshot):
        np.testing.assert_allclose(snapshot.rx_power, power, atol=0.05)
        np.testing.assert_allclose(snapshot.sinr, sinr, atol=0.05)
        return snapshot.sinr.argmax(axis=1)

    run = simulate_ns3((trace, stations), policies=clearest, seeds=1, out=tmp_path).squeeze()
    assert (run["serving"] == sinr.argmax(axis=1)).all()
    assert run["settling_handovers"].sum() == (sinr.argmax(axis=1) != power.argmax(axis=1)).sum()


def run_script(name):
    script = Path(__file__).with_name(name)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_fair_follows_the_reports_at_the_pace_that_ns3_admits():
    seen = run_script("rushed_ns3_scenario.py")
    assert seen["before_any_report"] == 0
    assert seen["unpaced"] == [4, 0, 12]
    assert [loads[1] for loads in seen["paced"]] == [12, 12, 16]
    assert seen["counts"] == [16, 8, 0]
    assert seen["decibels_apart"] < 0.05


def test_a_users_own_scenario_with_refused_handovers():
    seen = run_script("own_ns3_scenario.py")
    assert seen["refused"] == {"cells": [1] * 7 + [2] * 3, "serving": [0] * 7 + [1] * 3}
    assert seen["admitted"] == {"cells": [1] * 5 + [2] * 5, "requested": 6, "refused": 4}
    assert "AddX2Interface" in seen["no_x2"]
    assert "LteEnbNetDevice" in seen["swapped"]
    assert "NoOpHandoverAlgorithm" in seen["a3"]
    assert "SrsPeriodicity" in seen["srs"]
    assert seen["example"] == pytest.approx(2)


def test_the_command_plays_a_recorded_trace_with_a_gap(tmp_path):
    rows = [
        f"{name},{second},{x + second},0"
        for name, x in {"a": 20, "b": 130, "c": 140, "d": 250}.items()
        for second in range(5)
        if name != "a" or second < 2
    ]
    (tmp_path / "trace.csv").write_text("\n".join(["id,time,x,y", *rows]))
    (tmp_path / "sites.csv").write_text("id,x,y,capacity\nwest,0,0,2\neast,300,0,2\n")
    flags = ["--stations", tmp_path / "sites.csv", "--out", tmp_path, "--rate", "4e5"]
    flags += ["--seeds", 1, "--policy", "optran", "--period", 1]
    assert main(["simulate", "ns3", *map(str, [tmp_path / "trace.csv", *flags])]) == 0
    run = xr.load_dataset(tmp_path / "measurements.nc").squeeze()
    assert run["serving"].to_numpy().tolist() == [[0, 0, 1, 1]] * 2 + [[-1, 0, 0, 1]] * 2
    assert run["throughput"].sel(terminal="a").isnull().to_numpy().tolist() == [0, 0, 1, 1]
    assert run["throughput"].sel(terminal="d").mean() == pytest.approx(4e5, rel=0.03)
    assert "Link failures" in (tmp_path / "report.html").read_text("utf-8")


def test_demand_a_station_that_goes_off_and_a_run_that_is_killed(tmp_path):
    trace, stations = hotspot(6, 2)
    trace["demand"] = ("terminal", [1, 1, 1, 1, 4, 4])
    capacity = xr.DataArray([[8, 8], [0, 12]], {"time": [0, 5.0]}, ("time", "station"))
    lines = []

    def kill_the_second_run(line):
        lines.append(line)
        if len(lines) == 1:
            children = psutil.Process().children()
            (launcher,) = (each for each in children if "launch()" in " ".join(each.cmdline()))
            while not (runs := launcher.children()):
                time.sleep(0.01)
            runs[0].kill()

    options = {"policies": ["optran"], "seeds": 3, "duration": 2, "rate": 2e5, "bands": 2}
    with pytest.raises(SimulatorError, match=r"1 of 3 runs(.|\n)*seed 1: ended with 'Killed'"):
        simulate_ns3(
            (trace, stations), capacity, out=tmp_path, progress=kill_the_second_run, **options
        )
    kept = xr.load_dataset(tmp_path / "measurements.nc").sel(policy="optran")
    assert kept["finished"].to_numpy().tolist() == [True, False, True]
    assert kept["load"].sel(seed=2)[-1].to_numpy().tolist() == [0, 12]
    np.testing.assert_allclose(kept["throughput"].sel(seed=2)[-1], 1e5 * trace["demand"], rtol=0.2)


def test_an_abort_in_ns3_is_reported_in_its_words(tmp_path, capsys):
    flags = ["--seeds", "1", "--policy", "a3", "--set", "ns3::LteEnbRrc::SrsPeriodicity=7"]
    assert main(["simulate", "ns3", "--out", str(tmp_path), *flags]) == 1
    message = capsys.readouterr().err
    assert "a3, seed 0: ended with 'Aborted'" in message
    assert "illecit SRS periodicity value 7" in message


def test_too_little_capacity_is_refused_before_ns3_starts(tmp_path):
    with pytest.raises(ox.InfeasibleError, match="32 terminals"):
        simulate_ns3(capacity=7, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_foresight_plays_its_plan(tmp_path):
    scene = hotspot(8, 2)
    run = simulate_ns3(scene, policies="foresight", out=tmp_path, seeds=1, duration=2).squeeze()
    np.testing.assert_array_equal(run["serving"], run["assignment"])
    assert run["handovers"].sum() == np.count_nonzero(np.diff(run["assignment"], axis=0)) > 0
