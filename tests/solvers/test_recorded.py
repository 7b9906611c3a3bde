"""`recorded`, and the other methods beside it on measured levels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import optran_xr as ox

FILES = Path(__file__).parents[1] / "traces/logs/files"
LOG = FILES / "reports_wide.csv"
ABSENT, UNSERVED = -1, -2
SERVING = [[0, ABSENT], [0, 1], [0, 1], [1, 1]]


def run(trace, cells, solvers="recorded", **options):
    return ox.assign(trace, cells, radio=ox.Radio(rsrp=trace.rsrp), solvers=solvers, **options)


@pytest.mark.parametrize("chunks", [None, 3])
@pytest.mark.parametrize("stations", [None, FILES / "two_cells.csv", FILES / "two_sectors.csv"])
@pytest.mark.filterwarnings("ignore:Not used")
def test_everybody_is_served_as_measured(stations, chunks):
    trace, cells = ox.open_measurements(LOG, stations, chunks=chunks)
    result = run(trace, cells, ["recorded", "a3", "strongest", "fair"]).compute()
    assert ox.verify(result)
    assert not result.unserved.any()
    assert result.assignment.sel(solver="recorded").values.tolist() == SERVING
    assert result.handovers.sum("time").values.tolist() == [1, 0, 0, 0]
    strongest = result.sel(solver="strongest")
    assert (strongest.assignment.sel(terminal="u1") == 0).all()
    # By hand: the other cell, and -174 dBm/Hz with a noise figure of 9 dB over 15 kHz.
    own, other = np.array([[-100, -101, -102, -103, -101, -102, -103]] * 2, float)
    other[:] = [-112, -111, -110, -109, -113, -112, -111]
    noise = -174 + 9 + 10 * np.log10(15e3)
    sinr = own - 10 * np.log10(10 ** (other / 10) + 10 ** (noise / 10))
    assert ox.metrics(strongest).sinr.median() == pytest.approx(np.median(sinr), abs=0.01)
    assert np.median(sinr) == pytest.approx(9.7, abs=0.05)


def test_no_position_is_needed_and_a_method_on_distance_says_so(tmp_path):
    trace, cells = ox.open_measurements(pd.read_csv(LOG).drop(columns=["x", "y"]))
    ox.save(run(trace, cells), tmp_path / "result.zarr")
    stored = ox.open_result(tmp_path / "result.zarr")
    assert stored.assignment[0].values.tolist() == SERVING
    assert ox.verify(stored)
    with pytest.raises(ox.InputError, match="has no position"):
        run(trace, cells, "nearest")


def test_stations_are_matched_by_label():
    trace, cells = ox.open_measurements(LOG)
    backwards = run(trace, cells.isel(station=[1, 0]))
    assert backwards.assignment[0, :, 0].values.tolist() == [1, 1, 1, 0]
    only_b = run(trace.sel(station=["B"]), cells.sel(station=["B"]))
    assert only_b.assignment[0, :, 0].values.tolist() == [UNSERVED] * 3 + [0]


def test_a_station_that_is_off_or_not_heard_serves_nobody():
    table = pd.read_csv(LOG)
    table.loc[2, "rsrp"] = 0
    trace, cells = ox.open_measurements(table)
    assert run(trace, cells).assignment[0, :, 0].values.tolist() == [0, UNSERVED, 0, 1]
    assert run(trace, cells, capacity=[2, 0]).unserved[0].values.tolist() == [0, 2, 1, 2]


def test_it_replays_under_a_model_too():
    trace, cells = ox.open_measurements(LOG, FILES / "two_cells.csv")
    result = ox.assign(trace, cells, radio=ox.Radio(), solvers="recorded")
    assert result.assignment[0].values.tolist() == SERVING


def test_a_trace_without_serving_is_refused():
    trace, cells = ox.open_measurements(LOG)
    with pytest.raises(ox.InputError, match="this trace has none"):
        run(trace.drop_vars("serving"), cells)
