"""Studies from a workflow file: networks, replications, functions, and folders that move."""

import hashlib
import json
import shutil
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from distributed import get_task_stream

import optran_xr as ox
from optran_xr.labelled.chains import replayed, solve_here
from optran_xr.labelled.jobs import plan_job
from optran_xr.package_data import shipped_folder
from optran_xr.runs.cluster import cluster
from optran_xr.runs.functions import FileFunction
from tests.cli.running import brief_report, optran
from tests.labelled.helpers import assert_same_numbers, sites, walk, write_fixes

POLICY = """
from dataclasses import dataclass

@dataclass
class Turn:
    count: int = 0

def mine(snapshot, *, stride=1):
    turn = snapshot.memory.setdefault("turn", Turn())
    turn.count += stride
    return (snapshot.ids + turn.count) % 3
"""
FILES = "trace: data/fixes.csv\nstations: data/sites.csv\n"
STUDY = """
trace: {scenario: hetnet, parameters: {k: 7, snapshots: 12}}
radio: {shadowing: 6}
solvers: [fair, a3]
sweep: {n: [10, 20], replication: [0, 1]}
"""


@pytest.fixture(autouse=True)
def _project(tmp_path, monkeypatch):
    (tmp_path / "project/data").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "project")
    monkeypatch.setattr("optran_xr.plot.report.write_report", brief_report)
    write_fixes(walk(4, 12), "data/fixes.csv")
    for name, count in (("sites", 3), ("more", 4)):
        stations = sites(4).isel(station=slice(count))
        stations.to_dataframe().rename_axis("id").to_csv(f"data/{name}.csv")
    Path("policy.py").write_text(POLICY)


def run(text, *flags):
    Path("flow.yaml").write_text(text)
    return optran("run", "flow.yaml", "--out", "out", "--quiet", *flags)


def test_a_study_is_the_sweep_and_goes_on_after_a_stop(capsys):
    assert run(STUDY) == 0
    expected = ox.sweep(
        partial(ox.scenarios.hetnet, k=7, snapshots=12),
        over={"n": [10, 20], "replication": [0, 1]},
        radio=ox.Radio(shadowing=6),
        solvers=["fair", "a3"],
    )
    assert_same_numbers(ox.open_result("out"), expected)
    Path("out/result.zarr/assignment/c/1/0/1/1/0").unlink()
    assert optran("run", "out/workflow.yaml", "--quiet") == 0
    assert "Going on after 10 of 12" in capsys.readouterr().err
    assert_same_numbers(ox.open_result("out"), expected)


def test_cases_with_other_snapshots_go_on_after_a_stop():
    text = "trace: {scenario: crowd, parameters: {n: 20, k: 3}}\nsweep: {snapshots: [3, 6]}"
    assert run(text, "--chunks", "2", "--solver", "optran") == 0
    Path("out/result.zarr/assignment/c/0/0/1/0").unlink()
    assert optran("run", "out/workflow.yaml", "--quiet") == 0
    expected = ox.sweep(partial(ox.scenarios.crowd, n=20, k=3), over={"snapshots": [3, 6]})
    assert_same_numbers(ox.open_result("out"), expected)


def test_networks_are_lists_or_events_on_the_workflows_stations(capsys):
    networks = "{today: , planned: data/more.csv, failed: {outages: [{station: s1}]}}"
    assert run(f"{FILES}solvers: [optran]\nsweep: {{network: {networks}}}") == 0
    result, trace = ox.open_result("out").load(), ox.open_trace("data/fixes.csv")
    for label, own in {"today": [0, 1, 2], "planned": [0, 1, 2, 3], "failed": [0, 2]}.items():
        alone = ox.assign(trace, sites(4).isel(station=own))
        np.testing.assert_allclose(result.energy.sel(network=label), alone.energy)
    assert optran("run", "out/workflow.yaml", "--quiet") == 0
    Path("data/more.csv").write_text(Path("data/sites.csv").read_text())
    assert optran("run", "out/workflow.yaml", "--quiet") == 1
    assert "the content of network planned has changed" in capsys.readouterr().err


def test_networks_on_the_command_line_are_named_after_their_files():
    assert optran("run", "data/fixes.csv", "--sweep", "network=data/sites.csv,data/more.csv") == 0
    assert ox.open_result("runs/fixes").network.values.tolist() == ["sites", "more"]


def test_a_folder_moves_with_its_inputs_or_without_them(tmp_path, monkeypatch, capsys):
    assert run(FILES + "solvers: [optran, policy.py:mine]", "--allow-code") == 0
    first, text = ox.open_result("out").load(), Path("out/workflow.yaml").read_text()
    assert yaml.safe_load(text)["trace"]["path"] == "../data/fixes.csv"
    assert str(tmp_path) not in text
    shutil.copytree("out", tmp_path / "archive/deep/out")
    monkeypatch.chdir(tmp_path)
    assert optran("run", "archive/deep/out/workflow.yaml", "--out", "a", "--allow-code") == 0
    assert_same_numbers(ox.open_result("a"), first)
    Path("project").rename("sent")
    assert optran("run", "sent/out/workflow.yaml", "--allow-code") == 0
    assert optran("run", "sent/out/workflow.yaml", "--out", "b", "--allow-code") == 0
    assert_same_numbers(ox.open_result("b"), first)
    assert Path("sent/out/workflow.yaml").read_text() == text
    assert "differ" not in capsys.readouterr().out


def test_a_repeat_says_what_differs_from_the_record(capsys, monkeypatch):
    assert run(FILES) == 0
    versions = json.loads(ox.open_result("out").attrs["versions"])
    newer = json.dumps(versions | {"numpy": "9.0"})
    monkeypatch.setattr("optran_xr.runs.record.library_versions", lambda: newer)
    told = f"versions differ from the recorded ones: numpy was {versions['numpy']} and is now 9.0."
    for _ in range(2):  # proved again, and then already finished
        assert optran("run", "out/workflow.yaml") == 0
        assert told in capsys.readouterr().out
    shutil.rmtree("out/result.zarr")
    Path("data/sites.csv").write_text(Path("data/more.csv").read_text())
    assert optran("run", "out/workflow.yaml", "--out", "again") == 0
    printed = capsys.readouterr().out
    assert told in printed
    assert "inputs differ from the recorded ones: stations." in printed


def test_a_function_runs_only_behind_the_flag_and_its_checksum_is_recorded(capsys):
    Path("policy.py").write_text(POLICY + "open('ran', 'w').close()\n")
    text = FILES + "solvers: {mine: policy.py:mine, quick: {solver: policy.py:mine, stride: 2}}"
    assert run(text) == 1
    assert "--allow-code" in capsys.readouterr().err
    assert not Path("ran").exists()
    assert run(text, "--allow-code", "--chunks", "3") == 0
    result = ox.open_result("out").load()
    for label, stride in (("mine", 1), ("quick", 2)):
        expected = (np.arange(12) + stride * np.arange(1, 5)[:, None]) % 3
        found = result.assignment.sel(solver=label)
        np.testing.assert_array_equal(found, np.where(found >= 0, expected, -1))
    digest = hashlib.sha256(Path("policy.py").read_bytes()).hexdigest()
    assert json.loads(result.attrs["input_checksums"])["policy.py:mine"] == f"sha256:{digest}"
    Path("policy.py").write_text(POLICY)
    assert run(text, "--allow-code", "--chunks", "3") == 1
    assert "the content of policy.py:mine has changed" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ("nothing.py:mine", "nothing.py does not exist"),
        ("policy.py:min", "has no function 'min'. Did you mean 'mine'"),
        ("policy.py:mine:strid=2", "no setting 'strid'"),
        ("broken.py:mine", "broken.py cannot be loaded: SyntaxError"),
    ],
)
def test_a_function_that_cannot_be_used_gets_one_line(capsys, method, words):
    Path("broken.py").write_text("def mine(:")
    assert run(FILES, "--solver", method, "--allow-code") == 1
    assert words in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_workflows_traffic_goes_into_its_result_and_its_tables(capsys):
    wanted = {f"t{number}": 1e6 * number for number in reversed(range(12))}
    assert run(f"{FILES}radio: macro\nsolvers: [fair]\ntraffic: {wanted}") == 0
    result = ox.open_result("out").load()
    expected = ox.metrics(result.drop_vars("traffic"), traffic=wanted).utilisation
    assert optran("export", "out", "cells.csv", "--table", "cell_summary") == 0
    np.testing.assert_allclose(pd.read_csv("cells.csv").utilisation, expected.mean("time")[0])
    assert optran("export", "out", "all.csv", "--table", "snapshots", "--traffic", "1e12") == 0
    assert not pd.read_csv("all.csv").satisfied.any()
    assert run(f"{FILES}radio: macro\ntraffic: [1, 2]", "--overwrite") == 1
    assert "one per terminal" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("name", ["study", "site_failure"])
def test_an_example_gives_the_same_numbers_from_a_moved_folder_on_two_workers(name, capsys):
    example = shipped_folder("workflows") / f"{name}.yaml"
    assert optran("run", example, "--out", "out", "--sweep", "replication=0,1", "--quiet") == 0
    assert "paired by seed" in capsys.readouterr().out
    Path("out").rename("../moved")
    assert optran("run", "../moved/workflow.yaml", "--out", "again", "--workers", "2") == 0
    assert_same_numbers(ox.open_result("again"), ox.open_result("../moved"))


def test_a_functions_memory_reaches_a_worker_that_has_not_run_its_file():
    trace, stations = walk(4, 12), sites(3)
    job = plan_job(trace, stations, solvers=[FileFunction("policy.py", "mine")])
    state = replayed(job.during(slice(2)), "mine", [2])
    rest = replace(job.during(slice(2, None)), start={"mine": state})
    Path("policy.py").unlink()
    with ProcessPoolExecutor(1, get_context("spawn")) as worker:
        found = worker.submit(solve_here, rest).result()
    np.testing.assert_array_equal(found.assignment, solve_here(job).assignment[:, 2:])


@pytest.mark.slow
def test_workers_run_a_workflows_function_and_the_cases_of_a_sweep():
    text = FILES + "solvers: [policy.py:mine]"
    assert run(text, "--allow-code", "--chunks", "1", "--workers", "2") == 0
    assert optran("run", "flow.yaml", "--allow-code") == 0
    assert_same_numbers(ox.open_result("out"), ox.open_result("runs/flow"))
    scenario, over = partial(ox.scenarios.crowd, k=4, snapshots=3), {"n": [20, 30], "seed": [0, 1]}
    with cluster(workers=2) as client, get_task_stream(client) as stream:
        swept = ox.sweep(scenario, over=over)
    assert sum("case-" in str(task["key"]) for task in stream.data) == 4
    assert_same_numbers(swept, ox.sweep(scenario, over=over))
