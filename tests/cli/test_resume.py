"""Real processes that are killed, interrupted or out of space, and the same command afterwards."""

import os
import signal
import sys

import psutil
import pytest

import optran_xr as ox
from tests.cli.running import (
    brief_report,
    disk_fills_at,
    finish,
    optran,
    signal_at_rename,
    start,
    wait_for,
)
from tests.labelled.helpers import assert_same_numbers, walk, write_fixes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and /dev/full")

HISTORY = {"tolerance": 0.2, "handover_cost": 1e4}
FLAGS = ["--tolerance", "0.2", "--handover-cost", "1e4"]


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setattr("optran_xr.plot.report.write_report", brief_report)
    # Riders of eight buses: ties everywhere, which a resumed run has to settle as before.
    riders = walk(12, 8, absent=0).isel(terminal=list(range(8)) * 4).drop_vars("terminal")
    fixes = write_fixes(riders, tmp_path / "fixes.csv")
    words = ["run", fixes, "--stations", "3", "--solver", "optran", "--chunks", "3"]
    return [*words, "--out", tmp_path / "out"]


def assert_undisturbed(command, **options):
    trace = ox.open_trace(command[1])
    expected = ox.assign(trace, ox.place_stations(trace, 3), **options)
    assert_same_numbers(ox.open_result(command[-1]), expected)
    assert not [
        file for file in command[-1].rglob("*") if file.suffix in (".partial", ".optran-draft")
    ]


def assert_unfinished(command):
    assert optran("verify", command[-1]) == 1
    assert not (command[-1] / "report.html").exists()


def test_killed_again_and_again_a_run_still_ends_the_same(command, tmp_path, capsys):
    command[2:2] = FLAGS
    for file, times in [
        ("weight/zarr.json", 1),  # while the store is created
        ("out/workflow.yaml", 1),
        ("assignment/c/0/1/0", 1),
        ("weight/c/0/3/0", 1),
    ]:
        process = start(command, tmp_path / "log", signal_at_rename, file=file, times=times)
        assert finish(process) == -signal.SIGKILL
        assert_unfinished(command)
    assert optran(*command) == 0
    assert_undisturbed(command, **HISTORY)


@pytest.mark.parametrize("sweep", [[], ["--sweep", "tolerance=0,0.2"]], ids=["plain", "sweep"])
def test_finished_chunks_are_kept_and_a_short_one_is_not(command, tmp_path, capsys, sweep):
    command[2:2] = [*sweep, "--overwrite"] if sweep else []
    process = start(
        command, tmp_path / "log", signal_at_rename, file="out/result.zarr/zarr.json", times=2
    )
    assert finish(process) == -signal.SIGKILL
    assert_unfinished(command)
    timings = sorted((command[-1] / "result.zarr/seconds/c").rglob("[0-3]"))
    first, _, third, _ = [file for file in timings if file.is_file()]
    kept = first.stat().st_mtime_ns
    third.write_bytes(third.read_bytes()[:5])
    assert optran(*command) == 0
    assert "Going on after 6 of 12 snapshots" in capsys.readouterr().err
    assert first.stat().st_mtime_ns == kept
    trace = ox.open_trace(command[1])
    expected = ox.sweep(trace, 3, over={"tolerance": [0, 0.2]} if sweep else {})
    assert_same_numbers(ox.open_result(command[-1]), expected)


def test_a_kill_before_the_report_leaves_only_that_to_do(command, tmp_path, capsys):
    process = start(command, tmp_path / "log", signal_at_rename, file="out/report.html")
    assert finish(process) == -signal.SIGKILL
    assert optran(*command) == 0
    assert "Solving" not in capsys.readouterr().err
    assert (command[-1] / "report.html").is_file()
    assert_undisturbed(command)


@pytest.mark.parametrize(
    ("fault", "details", "status", "words"),
    [
        (signal_at_rename, {"file": "weight/c/0/1/0", "number": signal.SIGINT}, 130, "interrupted"),
        (disk_fills_at, {"file": "assignment/c/0/2/*"}, 1, "No space left"),
    ],
    ids=["ctrl-c", "full disk"],
)
def test_a_stopped_run_says_how_to_go_on(command, tmp_path, fault, details, status, words):
    command[2:2] = FLAGS
    assert finish(start(command, tmp_path / "log", fault, **details)) == status
    log = (tmp_path / "log").read_text()
    assert words in log
    assert "run the same command again" in log
    assert "Traceback" not in log
    assert_unfinished(command)
    assert optran(*command) == 0
    assert_undisturbed(command, **HISTORY)


def test_a_live_run_keeps_others_out_and_a_dead_one_does_not(command, tmp_path, capsys):
    paused = start(
        command, tmp_path / "log", signal_at_rename, file="weight/c/0/1/0", number=signal.SIGSTOP
    )
    try:
        wait_for(lambda: psutil.Process(paused.pid).status() == psutil.STATUS_STOPPED)
        assert optran(*command, "--overwrite") == 1
        assert "Another run is using" in capsys.readouterr().err
    finally:
        os.kill(paused.pid, signal.SIGKILL)
        finish(paused)
    assert optran(*command, "--alpha", "3") == 1
    assert "alpha was 2.0" in capsys.readouterr().err
    assert optran(*command) == 0
    assert_undisturbed(command)
