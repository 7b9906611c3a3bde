"""What release 386956c stored opens whole, and verifies, measures and exports as it did."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from tests.cli.running import brief_report, optran
from tests.released.record import CALLS, REPEATABLE, TABLES

ARCHIVE = Path(__file__).parent / "386956c/results.tar.gz"
STORES = {call.__name__: f"{call.__name__}/result.zarr" for call in CALLS}
STORES["workflow"] = "workflow/run/result.zarr"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(ARCHIVE, folder, filter="data")
    return folder


def assert_same_values(now, then, names):
    for name in names:
        assert now[name].dims == then[name].dims, name
        if then[name].dtype.kind == "f":
            np.testing.assert_allclose(now[name], then[name], 1e-9, 1e-9, err_msg=name)
        else:
            assert now[name].values.tolist() == then[name].values.tolist(), name


@pytest.mark.parametrize("name", STORES)
def test_a_released_result_reads_as_it_did(released, name, tmp_path):
    result = ox.open_result(released / STORES[name]).load()
    as_written = xr.open_zarr(released / STORES[name], consolidated=False, chunks=None)
    assert_same_values(result, as_written, as_written.variables)

    facts = json.loads((released / name / "facts.json").read_text())
    assert ox.verify(result).statuses == facts["statuses"]
    if "offsets" in facts:
        assert ox.cell_offsets(result).values.tolist() == facts["offsets"]

    measured = xr.load_dataset(released / name / "metrics.nc", engine="h5netcdf")
    assert_same_values(ox.metrics(result), measured, measured.data_vars)

    # Programs may read columns by position, so new ones must come last.
    for table in TABLES:
        ox.export(result, tmp_path / f"{table}.csv", table=table)
        now, then = (pd.read_csv(each / f"{table}.csv") for each in (tmp_path, released / name))
        pd.testing.assert_frame_equal(now.iloc[:, : then.shape[1]], then, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("stored", ["result.zarr", "result.nc"])
def test_a_released_result_keeps_its_rates_when_it_is_stored_again(released, stored, tmp_path):
    ox.save(ox.open_result(released / "radio_bands" / stored), tmp_path / "again.zarr")
    again = ox.open_result(tmp_path / "again.zarr")
    measured = xr.load_dataset(released / "radio_bands/metrics.nc", engine="h5netcdf")
    assert_same_values(ox.metrics(again).compute(), measured, measured.data_vars)
    assert ox.verify(again)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("call", REPEATABLE)
def test_a_released_call_gives_the_same_answers(released, call):
    now, then = call(), ox.open_result(released / STORES[call.__name__]).load()
    assert set(then.variables) <= set(now.variables)
    answers = ["assignment", "load", "capacity", "energy", "objective", "handovers", "status"]
    assert_same_values(now, then, answers)


def test_a_released_run_with_a_radio_never_goes_on_under_another_model(
    released, tmp_path, monkeypatch
):
    """It may be finished as it began, or solved again whole, or refused: the proof must hold."""
    monkeypatch.chdir(shutil.copytree(released / "workflow", tmp_path / "workflow"))
    monkeypatch.setattr("optran_xr.plot.report.write_report", brief_report)
    assert optran("verify", "run") == 0
    Path("run/result.zarr/terminal_x/c/1/0").unlink()
    if optran("run", "flow.yaml", "--out", "run") != 0:
        assert optran("run", "flow.yaml", "--out", "run", "--overwrite") == 0
    assert optran("verify", "run") == 0
