import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import optran_xr as ox
from optran_xr.package_data import shipped_folder
from tests.cli.running import brief_report, optran
from tests.labelled.helpers import assert_same_numbers, sites, walk, write_fixes

RUN = ("run", "fixes.csv", "--stations", "sites.csv", "--out", "out")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("optran_xr.plot.report.write_report", brief_report)
    write_fixes(walk(demand=True).rename(demand="rate"), "fixes.csv")
    sites().to_dataframe().rename_axis("id").to_csv("sites.csv")


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def refused(capsys, *words):
    capsys.readouterr()
    assert optran(*words) == 1
    return capsys.readouterr().err.rpartition("optran: error: ")[2]


def test_a_run_stores_proves_and_records(capsys):
    assert optran(*RUN) == 0
    printed, result = capsys.readouterr(), ox.open_result("out")
    trace = ox.open_trace("fixes.csv")
    assert_same_numbers(result, ox.assign(trace, sites(), solvers=["optran", "nearest"]))
    assert "100%" in printed.err
    assert "(km²)" in printed.out
    assert f" {float(result.energy[0].mean()) / 1e6:.4g} " in printed.out
    assert "12 proved optimal" in Path("out/report.html").read_text()
    assert result.attrs["workflow"] == Path("out/workflow.yaml").read_text()
    assert yaml.safe_load(result.attrs["workflow"])["trace"]["step"] == 60
    digest = hashlib.sha256(Path("fixes.csv").read_bytes()).hexdigest()
    assert json.loads(result.attrs["input_checksums"])["trace"] == f"sha256:{digest}"
    assert result.attrs["seed"] == 0
    assert json.loads(result.attrs["versions"])["optran_xr"] == ox.__version__


def test_every_option_reaches_the_solver_and_the_emitted_workflow(capsys, monkeypatch, tmp_path):
    flags = "--demand rate --no-split --alpha 3 --max-range 400 --overflow drop --step 2min "
    flags += "--handover-cost 1e6 --tolerance 0.1 --capacity 8,9,10,11 --chunks 4"
    assert optran(*RUN, *flags.split()) == 0
    assert "Running optran alone: nearest cannot honour handover_cost" in capsys.readouterr().out
    options = {"split": False, "alpha": 3, "max_range": 400, "overflow": "drop", "tolerance": 0.1}
    trace = ox.open_trace("fixes.csv", demand="rate", step=120)
    expected = ox.assign(trace, sites(), [8, 9, 10, 11], handover_cost=1e6, **options)
    assert_same_numbers(ox.open_result("out"), expected)

    Path("elsewhere").mkdir()
    shutil.copy("out/workflow.yaml", "elsewhere/copy.yaml")
    monkeypatch.chdir("elsewhere")
    assert optran("run", "copy.yaml") == 0
    assert_same_numbers(ox.open_result("runs/copy"), expected)
    again = Path("runs/copy/workflow.yaml").read_text()
    assert again.replace("../../../", "../") == (tmp_path / "out/workflow.yaml").read_text()


def test_a_finished_run_is_left_alone(capsys, monkeypatch):
    assert optran(*RUN) == 0
    before = contents("out/result.zarr/seconds")
    with monkeypatch.context() as patch:
        patch.setattr("optran_xr.runs.run.load", pytest.fail)
        assert optran(*RUN) == 0
    assert "already finished" in capsys.readouterr().out
    assert optran("run", "out/workflow.yaml") == 0
    Path("fixes.csv").rename("moved.csv")
    assert optran("run", "moved.csv", *RUN[2:], "--step", "1min") == 0
    assert contents("out/result.zarr/seconds") == before


def test_another_run_is_refused_with_what_differs(capsys):
    assert optran(*RUN) == 0
    Path("out/notes.txt").write_text("mine")
    before = contents("out")
    assert "alpha was 2.0 and is now 3.0" in refused(capsys, *RUN, "--alpha", "3")
    assert "Raise" in refused(capsys, *RUN, "--capacity", "1", "--overwrite")
    stamp = Path("sites.csv").stat()
    Path("sites.csv").write_text(Path("sites.csv").read_text().replace("s0", "s9"))
    os.utime("sites.csv", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert "the content of stations has changed" in refused(capsys, *RUN)
    assert contents("out") == before
    assert optran(*RUN, "--overwrite") == 0
    assert ox.open_result("out").station[0] == "s9"
    assert Path("out/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["workflow.yaml", "report.html", "result.zarr/thesis.tex"])
def test_overwrite_spares_what_no_run_wrote(capsys, name):
    Path("out", name).parent.mkdir(parents=True)
    Path("out", name).write_text("mine")
    assert "was not written by" in refused(capsys, *RUN, "--overwrite")
    assert Path("out", name).read_text() == "mine"


def test_overwrite_spares_what_a_user_changed_or_added(capsys):
    assert optran(*RUN) == 0
    Path("out/result.zarr/notes.txt").write_text("mine")
    for name, words in [("report.html", "not written by"), ("workflow.yaml", "has changes")]:
        written = Path("out", name).read_text()
        Path("out", name).write_text(written + "# mine")
        assert words in refused(capsys, *RUN, "--alpha", "3", "--overwrite")
        assert Path("out", name).read_text().endswith("# mine")
        Path("out", name).write_text(written)
    edited = written.replace("alpha: 2.0", "alpha: 3.0  # mine")
    Path("out/workflow.yaml").write_text(edited)
    assert optran("run", "out/workflow.yaml", "--overwrite") == 0
    assert ox.open_result("out").alpha == 3
    assert Path("out/workflow.yaml").read_text() == edited
    assert Path("out/result.zarr/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("out", ["fixes", "fixes/runs/first"])
def test_a_run_inside_its_input_folder_is_no_input(capsys, out):
    Path("fixes").mkdir()
    Path("fixes.csv").rename("fixes/day.csv")
    words = ["run", "fixes", "--stations", "3", "--out", out]
    assert optran(*words) == optran(*words) == 0
    assert "already finished" in capsys.readouterr().out
    assert optran("run", f"{out}/workflow.yaml") == optran(*words, "--overwrite") == 0


@pytest.mark.parametrize(
    "file", ["weight/c/0/1/0", "terminal_y/c/2/0", "station_x/c/0", "time/c/0"]
)
def test_a_finished_run_with_a_damaged_chunk_is_mended(capsys, file):
    assert optran(*RUN, "--chunks", "5") == 0
    whole, chunk = ox.open_result("out").load(), Path("out/result.zarr", file)
    content = bytearray(chunk.read_bytes())
    content[len(content) // 2] ^= 1
    chunk.write_bytes(content)
    assert optran(*RUN, "--chunks", "5") == 0
    assert "already finished" not in capsys.readouterr().out
    assert_same_numbers(ox.open_result("out"), whole)


def test_without_a_report_a_run_is_finished_only_once_it_is_proved(capsys, monkeypatch):
    def flawed(*args):
        raise ox.VerificationError("flawed")

    with monkeypatch.context() as patch:
        patch.setattr("optran_xr.cli.verify.prove", flawed)
        assert "flawed" in refused(capsys, *RUN, "--no-report")
    for verdict in ("12 proved optimal", "already finished"):
        assert optran(*RUN, "--no-report") == 0
        assert verdict in capsys.readouterr().out
    assert not Path("out/report.html").exists()
    assert optran(*RUN) == 0
    assert "Solving" not in capsys.readouterr().err
    assert Path("out/report.html").is_file()


def test_tiles_are_added_to_a_finished_run_and_need_a_crs(capsys):
    words = ("run", "harbor", "--stations", "3", "--end", "2020-06-30 00:02", "--out", "ships")
    for flags in ([], ["--tiles"], []):
        assert optran(*words, *flags) == 0
        assert ("On tiles" in Path("ships/report.html").read_text()) == bool(flags)
    assert capsys.readouterr().err.count("Solving:   0%") == 1
    assert "--tiles needs a CRS" in refused(capsys, *RUN, "--tiles")


@pytest.mark.parametrize(
    "words",
    [
        "run fixes.csv --stations 3 --out memory://bucket/run",
        "init memory://bucket/flow.yaml",
        "init --examples simplecache::memory://bucket",
        "convert fixes.csv memory://bucket/fixes.zarr",
        "export out memory://bucket/run.csv",
    ],
)
def test_no_command_turns_a_url_into_a_folder(capsys, words):
    ox.save(ox.assign(walk(), sites()), "out")
    assert "must be a local path" in refused(capsys, *words.split())
    assert sorted(os.listdir()) == ["fixes.csv", "out", "sites.csv"]


def test_a_run_that_cannot_finish_gives_way_to_a_corrected_one(capsys):
    trace = walk(absent=0)
    trace["x"][:6, 20:] = np.nan
    write_fixes(trace, "fixes.csv")
    assert "2020-06-30 00:06" in refused(capsys, *RUN, "--capacity", "6", "--chunks", "2")
    assert "unfinished" in refused(capsys, "verify", "out")
    assert optran(*RUN, "--capacity", "10") == 0


def test_verify_names_a_lost_chunk_and_the_run_makes_it_again(capsys):
    assert optran(*RUN, "--chunks", "5", "--handover-cost", "1e4") == 0
    whole = ox.open_result("out").load()
    assert optran("verify", "out") == 0
    Path("out/result.zarr/assignment/c/0/1/0").unlink()
    assert "snapshot 5 to 9" in refused(capsys, "verify", "out")
    assert optran(*RUN, "--chunks", "5", "--handover-cost", "1e4") == 0
    assert_same_numbers(ox.open_result("out"), whole)


def test_a_sweep_over_a_scenarios_seed(capsys):
    Path("flow.yaml").write_text(
        "trace: {scenario: crowd, parameters: {n: 50, k: 4, snapshots: 4}}\nsweep: {seed: [3, 4]}"
    )
    assert optran("run", "flow.yaml", "--sweep", "alpha=2,4", "--solver", "optran") == 0
    case = ox.open_result("runs/flow").sel(seed=4, alpha=4).reset_coords(drop=True)
    assert_same_numbers(case, ox.assign(*ox.scenarios.crowd(50, 4, snapshots=4, seed=4), alpha=4))
    assert capsys.readouterr().out.count(" optimal\n") == 2  # a row for each alpha


def test_a_scenario_brings_its_own_stations():
    assert optran("run", "perturbed_grid", "--solver", "nearest") == 0
    stations = ox.scenarios.perturbed_grid()[1]
    np.testing.assert_array_equal(ox.open_result("runs/perturbed_grid").station_x, stations.x)


def test_a_trace_as_stations():
    drones = walk(terminals=3, seed=5, absent=0)
    write_fixes(drones, "drones.csv")
    assert optran("run", "fixes.csv", "--moving-stations", "drones.csv") == 0
    np.testing.assert_allclose(ox.open_result("runs/fixes").station_x, drones.x)


def test_the_shipped_outage_fails_a_station_and_brings_in_a_moving_one():
    assert (
        optran("run", shipped_folder("workflows") / "harbor_outage.yaml", "--solver", "optran") == 0
    )
    result = ox.open_result("runs/harbor_outage").sel(solver="optran").load()
    failed, boat = (result["load"].sel(station=name).values for name in ("3", "relief boat"))
    assert failed[14] > 0
    assert not failed[15:50].any()
    assert failed[50] > 0
    assert not boat[:25].any()
    assert boat[25:50].all()
    assert (np.diff(result.station_y.sel(station="relief boat")[25:41]) > 0).all()
    assert result.unserved[15:25].all()
    assert not result.unserved[25:].any()
    assert ox.verify(result).statuses == {"optimal": 60}


def test_init_writes_a_workflow_that_runs_and_replaces_nothing(capsys):
    assert optran("init") == 0
    assert optran("run", "workflow.yaml", "--end", "2020-06-30 00:09") == 0
    assert optran("export", "runs/workflow", "table.csv", "--table", "snapshots") == 0
    assert len(Path("table.csv").read_text().splitlines()) == 21
    assert "exists already" in refused(capsys, "init")
    Path("workflows").mkdir()
    Path("workflows/harbor.yaml").write_text("mine")
    assert optran("init", "--examples") == 0
    assert Path("workflows/harbor.yaml").read_text() == "mine"
    assert Path("workflows/harbor_outage.yaml").is_file()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fixes.csv", "--stations is missing"),
        ("nothing.csv --stations 3", "no such file"),
        ("harbour --stations 3", "Did you mean 'harbor'"),
        ("nothing.yaml", "does not exist"),
        ("fixes.csv --stations 0", "stations"),
        ("fixes.csv --stations 3 --capacity 2", "2020-06-30 00:00"),
        ("fixes.csv --stations 3 --capacity 20,20", "capacity"),
        ("fixes.csv --stations 3 --solver best", "solver 'best' is unknown"),
        ("fixes.csv --stations 3 --solver nearest --tolerance 1", "cannot honour tolerance"),
        ("fixes.csv --stations 3 --demand bytes", "bytes"),
        ("fixes.csv --stations 3 --sweep alpha", "NAME=VALUE"),
        ("fixes.csv --stations 3 --workers 0", "--workers must be"),
        ("fixes.csv --stations 3 --out fixes.csv", "is a file"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(capsys, words, message):
    error = refused(capsys, "run", *words.split())
    assert message in error
    assert error.count("\n") == 1
    assert sorted(os.listdir()) == ["fixes.csv", "sites.csv"]


def test_help_is_light():
    code = "import sys; from optran_xr.cli import build_parser; print(build_parser().format_help())"
    code += "; assert not {'numpy', 'xarray', 'dask', 'numba'} & sys.modules.keys()"
    assert "verify" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.skipif("OPTRAN_DATA" not in os.environ, reason="needs OPTRAN_DATA")
def test_the_buses_of_austin():
    buses = Path(os.environ["OPTRAN_DATA"], "traces/austin-buses-2017-03-21.csv")
    assert optran("run", buses, "--stations", "12", "--out", "out") == 0
    assert optran("run", "out/workflow.yaml", "--out", "again") == 0
    assert_same_numbers(ox.open_result("out"), ox.open_result("again"))
    assert ox.open_result("out").sizes["terminal"] > 300
