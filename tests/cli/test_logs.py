"""`optran run LOG --radio measured`, and the same in a workflow."""

from pathlib import Path

import pandas as pd
import pytest

import optran_xr as ox
from optran_xr.cli import main
from tests.traces.helpers import public_file

FILES = Path(__file__).parents[1] / "traces/logs/files"
LOG = FILES / "reports_wide.csv"


def run(tmp_path, source, *flags):
    assert main(["run", str(source), "--out", str(tmp_path / "run"), *map(str, flags)]) == 0
    return ox.open_result(tmp_path / "run")


def test_a_log_without_positions_goes_to_a_report_and_runs_again(tmp_path):
    pd.read_csv(LOG).drop(columns=["x", "y"]).to_csv(tmp_path / "log.csv", index=False)
    result = run(tmp_path, tmp_path / "log.csv", "--radio", "measured")
    handovers = result.handovers.sum("time").to_series().to_dict()
    assert handovers == {"fair": 0, "recorded": 1, "a3": 0, "strongest": 0}
    assert "recorded" in (tmp_path / "run/report.html").read_text("utf-8")
    again = run(tmp_path / "again", tmp_path / "run/workflow.yaml", "--no-report")
    assert again.assignment.equals(result.assignment)


def test_a_workflow_lists_the_columns_and_the_cells(tmp_path):
    (tmp_path / "log.yaml").write_text(f"""
trace:
  path: {LOG}
  columns: {{cell: [nb_cell_0, serving], rsrp: [nb_rsrp_0, rsrp]}}
stations: {FILES / "two_cells.csv"}
radio: {{path_loss: measured, noise_figure: 7}}
solvers: [recorded]
""")
    result = run(tmp_path, tmp_path / "log.yaml", "--no-report")
    assert result.assignment[0, :, 0].values.tolist() == [1, 1, 1, 0]
    assert result.station_x.values.ravel().tolist()[:2] == [0, 1000]


def test_a_scanners_log_runs_without_recorded(tmp_path):
    (tmp_path / "scan.csv").write_text("time,a,b\n0,1,-80\n0,2,-90\n1,1,-95\n1,2,-85\n")
    flags = ["--radio", "measured", "--columns", "cell=a,rsrp=b", "--no-report"]
    result = run(tmp_path, tmp_path / "scan.csv", *flags)
    assert result.solver.values.tolist() == ["fair", "a3", "strongest"]
    assert result.handovers.sum("time").values.tolist() == [1, 1, 1]


def test_stations_are_not_placed_for_a_log(tmp_path, capsys):
    flags = ["--radio", "measured", "--stations", "3", "--out", str(tmp_path)]
    assert main(["run", str(LOG), *flags]) != 0
    assert "only for the cells of the log" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log", "cells", "terminal", "time", "serving"),
    [
        ("uav-60m.csv", None, None, "Time", "Physical cell identity (LTE pcell)"),
        ("viavi-ues.csv", "viavi-cells.csv", "ue-id", "measTimeStampRf", "nrCellIdentity"),
    ],
)
def test_the_public_logs_go_to_a_report(tmp_path, log, cells, terminal, time, serving):
    log = public_file(f"measurements/{log}")
    flags = ["--stations", log.with_name(cells)] if cells else []
    result = run(tmp_path, log, "--radio", "measured", *flags)
    table = pd.read_csv(log).dropna(subset=serving).sort_values(time, kind="stable")
    before = table.groupby(terminal or (lambda _: 0))[serving].shift()
    counted = (before.notna() & (before != table[serving])).sum()
    assert result.handovers.sel(solver="recorded").sum() == counted
    assert not result.unserved.any()
    assert (tmp_path / "run/report.html").stat().st_size
