"""What the releases offered and ran keeps working. No record may ever be written again.

Each release has a folder, named after its commit. The first one's `runs.tar.gz` holds two
workflows, their inputs, and the folders that the release ran them into, with the reports cut short
after their titles.
"""

import shutil
from pathlib import Path

import pytest
import xarray as xr
import yaml

import optran_xr as ox
from tests.cli.running import brief_report, optran
from tests.labelled.helpers import assert_same_numbers
from tests.released.interface import interface

HERE = Path(__file__).parent
RUNS = {"files": "flow.yaml", "ships": "ships.yaml"}


@pytest.fixture
def _released_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("optran_xr.plot.report.write_report", brief_report)
    shutil.unpack_archive(HERE / "6c83d95/runs.tar.gz", filter="data")


def assert_same_answers(result, released):
    """Weights and gaps are the solver's choice among equally good proofs."""
    free = ["weight", "gap", "drop_price"]
    assert_same_numbers(result[list(released)].drop_vars(free), released.drop_vars(free))


def test_every_name_argument_default_and_flag_is_still_there():
    # An outage may name a site instead, and needing less breaks no promise.
    now = {*interface(), "workflow.stations.outages needs station"}
    for release in ("6c83d95", "386956c"):
        promised = (HERE / release / "interface.txt").read_text("utf-8").splitlines()
        assert [line for line in promised if line not in now] == [], release


@pytest.mark.usefixtures("_released_runs")
@pytest.mark.parametrize("run", RUNS)
def test_a_released_result_opens_whole_and_is_proved_and_exported(run):
    result = ox.open_result(run)
    as_written = xr.open_zarr(f"{run}/result.zarr", consolidated=False, chunks=None)
    assert set(result.variables) >= set(as_written.variables)
    for name, variable in as_written.variables.items():
        assert str(result[name].values.tolist()) == str(variable.values.tolist()), name
    assert optran("verify", run) == optran("export", run, "run.nc") == 0
    assert optran("export", run, "run.csv") == 0
    assert ox.open_result("run.nc").attrs["format_version"] == 1
    assert ox.verify(ox.open_result("run.nc")).statuses == ox.verify(result).statuses


@pytest.mark.usefixtures("_released_runs")
@pytest.mark.parametrize("run", RUNS)
def test_a_released_workflow_gives_the_same_answers(run):
    written = Path(run, "workflow.yaml").read_text().replace("/tmp/example/", "")
    Path("copy.yaml").write_text(written)
    assert optran("run", "copy.yaml") == 0
    assert_same_answers(ox.open_result("runs/copy"), ox.open_result(run))
    again = Path("runs/copy/workflow.yaml").read_text().replace("../../", "")
    assert yaml.safe_load(again) == yaml.safe_load(written)


@pytest.mark.usefixtures("_released_runs")
def test_a_released_run_is_already_finished(capsys):
    assert optran("run", "ships.yaml", "--out", "ships") == 0
    assert "already finished" in capsys.readouterr().out


@pytest.mark.usefixtures("_released_runs")
@pytest.mark.parametrize("run", RUNS)
def test_a_released_run_goes_on_where_it_lost_a_chunk(run, capsys):
    whole = ox.open_result(run).load()
    Path(run, "result.zarr/terminal_x/c/1/0").unlink()
    assert optran("run", RUNS[run], "--out", run) == 0
    assert "Going on after" in capsys.readouterr().err
    assert_same_answers(ox.open_result(run), whole)
    assert "proved optimal" in Path(run, "report.html").read_text()
