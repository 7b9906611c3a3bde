"""`optran run LOG --radio measured`, and the same in a workflow."""

from pathlib import Path

import numpy as np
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


OUTAGE = """
trace: log.csv
radio: measured
sweep:
  network: {today: {}, failed: {outages: [{station: A, start: 2}]}}
"""


@pytest.fixture
def two_cells():
    return pd.DataFrame({"time": range(4), "serving_cell": "A", "rsrp_A": -80, "rsrp_B": -100})


def test_a_measured_cell_is_off_in_its_outage(tmp_path, two_cells, capsys):
    two_cells.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "log.yaml").write_text(OUTAGE)
    result = run(tmp_path, tmp_path / "log.yaml").load()
    chosen = result.assignment.squeeze("terminal")
    assert (chosen.sel(network="today") == 0).all()
    assert chosen.sel(network="failed", solver="fair").values.tolist() == [0, 0, 1, 1]
    assert chosen.sel(network="failed", solver="recorded").values.tolist() == [0, 0, -2, -2]
    noise = -174 + 10 * np.log10(15e3) + ox.Radio().noise_figure
    sinr = ox.metrics(result).sinr.sel(network="failed", solver="fair", time=3)
    assert sinr.item() == pytest.approx(-100 - noise)
    for flags in (["--capacity", "5"], ["--solver", "fair:capacity=5"]):
        assert main(["run", str(tmp_path / "log.yaml"), "--out", str(tmp_path / "no"), *flags]) == 1
        assert "stations.capacity" in capsys.readouterr().err


def test_a_measured_cell_that_a_network_lacks_is_off(two_cells):
    trace, cells = ox.open_measurements(two_cells)
    networks = {"today": cells, "failed": cells.drop_sel(station="A")}
    radio = ox.Radio(rsrp=trace.rsrp)
    swept = ox.sweep(trace, over={"network": networks}, radio=radio, solvers=["fair", "a3"])
    assert (swept.assignment == swept.network.copy(data=[0, 1])).all()
    assert ox.verify(swept)
