"""Real dask clusters, all on loopback."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest
from distributed import Client

import optran_xr as ox
from optran_xr.labelled import chains
from optran_xr.runs.cluster import cluster
from tests.cli.running import brief_report, finish, optran, start, wait_for
from tests.labelled.helpers import assert_same_numbers, sites, walk, write_fixes

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@pytest.fixture(autouse=True)
def _brief_report(monkeypatch):
    monkeypatch.setattr("optran_xr.plot.report.write_report", brief_report)


def listening(processes):
    sockets = [each for process in processes for each in process.net_connections("inet")]
    return {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}


def test_our_cluster_stays_on_loopback_and_serves_a_notebook(tmp_path, monkeypatch):
    trace, options = walk(20), {"handover_cost": 1e4, "tolerance": 0.1}
    trace.to_zarr(tmp_path / "trace.zarr", consolidated=False)
    plain, with_history = ox.assign(trace, sites()), ox.assign(trace, sites(), **options)
    losses = 90 + abs(trace.x - sites().x).fillna(0).rename("path_loss") / 20
    a3 = {"solver": "a3", "time_to_trigger": 60}
    by_a3 = ox.assign(trace, sites(), radio=ox.Radio(losses), solvers=a3)
    before = listening([psutil.Process()])
    with cluster(workers=2) as client:
        workers = map(psutil.Process, client.run(os.getpid).values())
        ours = listening([psutil.Process(), *workers]) - before
        assert len(ours) >= 4
        assert {address.ip for address in ours} == {"127.0.0.1"}

        lazy = ox.open_trace(tmp_path / "trace.zarr", chunks=2)
        with monkeypatch.context() as here:
            here.setattr("zarr.Array.__getitem__", pytest.fail)
            ox.save(ox.assign(lazy, sites(), **options), tmp_path / "run.zarr")
        stored = ox.open_result(tmp_path / "run.zarr")
        assert ox.verify(stored)
        assert_same_numbers(stored, with_history)

        ox.save(ox.assign(trace.chunk(time=7).persist(), sites()), tmp_path / "persisted.zarr")
        assert_same_numbers(ox.open_result(tmp_path / "persisted.zarr"), plain)

        monkeypatch.chdir(tmp_path)
        sites().to_dataframe().rename_axis("id").to_csv("sites.csv")
        losses.to_netcdf("losses.nc", engine="h5netcdf")
        words = "run trace.zarr --stations sites.csv --radio losses.nc --chunks 5 --solver "
        words += "a3:time_to_trigger=60"
        assert optran(*words.split()) == 0
        (tmp_path / "runs/trace/result.zarr/path_loss/c/2/0/0").unlink()
        assert optran(*words.split()) == 0
        assert_same_numbers(ox.open_result("runs/trace"), by_a3)

        monkeypatch.setattr(chains, "_SMALL_WORK", 1)
        monkeypatch.setattr(chains.Inputs, "problem_for", pytest.fail)
        assert_same_numbers(ox.assign(trace, sites()), plain)
        with pytest.raises(ox.InfeasibleError, match="2020-06-30 00:00"):
            ox.save(ox.assign(lazy, sites(), 1), tmp_path / "short.zarr")


@pytest.mark.slow
def test_a_joined_cluster_outlives_a_killed_worker(tmp_path):
    fixes, address_file = write_fixes(walk(40), tmp_path / "fixes.csv"), tmp_path / "address.json"
    with ExitStack() as stack:

        def launch(*words):
            command = [sys.executable, "-m", "dask", *words, *LOOPBACK]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        launch("scheduler", "--port", "0", "--scheduler-file", address_file)
        wait_for(lambda: address_file.is_file() and address_file.read_text().endswith("}"))
        address = json.loads(address_file.read_text())["address"]
        workers = [launch("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=240)
        out = tmp_path / "out"
        flags = ["--stations", "4", "--solver", "optran", "--handover-cost", "1e4", "--chunks", "2"]
        run = start(["run", fixes, *flags, "--scheduler", address, "--out", out], tmp_path / "log")
        stack.callback(run.kill)
        wait_for(lambda: (out / "result.zarr/weight/c/0/2/0").exists() or not run.is_alive())
        workers[0].kill()
        assert not (out / "result.zarr/weight/c/0/19/0").exists()
        assert finish(run) == 0, (tmp_path / "log").read_text()
    trace = ox.open_trace(fixes)
    expected = ox.assign(trace, ox.place_stations(trace, 4), handover_cost=1e4)
    assert_same_numbers(ox.open_result(out), expected)


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
    words = ["--stations", "3", "--scheduler", address, "--out", tmp_path / "out"]
    assert optran("run", "harbor", *words) == 1
    assert f"No dask scheduler can be reached at {address}" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_workers_start_on_an_empty_numba_cache_and_the_report_is_real(tmp_path):
    fixes, out = write_fixes(walk(40), tmp_path / "fixes.csv"), tmp_path / "out"
    words = ["run", fixes, "--stations", "4", "--chunks", "2", "--workers", "3", "--out", out]
    done = subprocess.run(
        [sys.executable, "-m", "optran_xr", *words, "--quiet"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert all("is compiling" in line for line in done.stderr.splitlines())
    assert any((tmp_path / "cache").rglob("*.nbi"))
    assert "40 proved optimal" in (out / "report.html").read_text(encoding="utf-8")
    trace = ox.open_trace(fixes)
    expected = ox.assign(trace, ox.place_stations(trace, 4), solvers=["optran", "nearest"])
    assert_same_numbers(ox.open_result(out), expected)
