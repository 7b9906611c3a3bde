"""The table of cells, and the before and after of a network, against sums made with pandas."""

import numpy as np
import pandas as pd
import pytest

import optran_xr as ox
from optran_xr.measures.changes import station_changes, terminal_changes
from tests.labelled.helpers import sites, walk

TRACE, TODAY = ox.scenarios.hetnet(30, 7, snapshots=6, step=60)
ON_RATES = {"radio": ox.Radio(), "solvers": ["fair", "strongest"]}


@pytest.mark.parametrize("traffic", [None, 5e6])
def test_the_table_of_cells_sums_up_the_table_of_terminals(traffic, tmp_path):
    result = ox.assign(TRACE, TODAY, **ON_RATES)
    table = ox.to_frame(result.chunk(time=4), "cell_summary", traffic=traffic)
    ox.export(result, tmp_path / "cells.csv", table="cell_summary", traffic=traffic)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "cells.csv"), table, check_dtype=False)
    table, rows = table.set_index(["solver", "station"]), ox.to_frame(result, traffic=traffic)
    rows["previous"] = rows.groupby(["solver", "terminal"]).station.shift()
    moves = rows[rows.previous.notna() & (rows.previous != rows.station)]
    by_cell = rows.groupby(["solver", "station"])
    expected = {
        "load": by_cell.size() / 6,
        "throughput": by_cell["rate" if traffic is None else "throughput"].sum() / 6,
        "handovers_in": moves.groupby(["solver", "station"]).size(),
        "handovers_out": moves.groupby(["solver", "previous"]).size(),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values.reindex(table.index, fill_value=0))
    assert table.handovers_in.sum() == result.handovers.sum() > 0
    assert ("utilisation" in table) == (traffic is not None)
    if traffic:
        utilisation = ox.metrics(result, traffic=traffic).utilisation
        np.testing.assert_allclose(table.utilisation, utilisation.mean("time").values.ravel())
        np.testing.assert_allclose(table.utilisation_max, utilisation.max("time").values.ravel())


def test_a_sweep_has_a_row_for_each_case_and_cell():
    table = ox.to_frame(ox.sweep(walk(), sites(), over={"alpha": [2, 3]}), "cell_summary")
    assert list(table)[:4] == ["alpha", "solver", "station", "load"]
    assert table.alpha.tolist() == [2] * 4 + [3] * 4


def test_what_changed_and_who_lost():
    planned = TODAY.drop_sel(station="s0").copy(deep=True)
    planned["power"].loc["s3"], planned["band"].loc["s4"] = 20, "high"
    planned["x"].loc["s5"] += 50
    networks = {"today": TODAY.drop_sel(station="s6"), "planned": planned}
    swept = ox.sweep(TRACE, over={"network": networks}, **ON_RATES)
    assert station_changes(swept).set_index("station").change.to_dict() == {
        "s0": "off",
        "s3": "power from 30 dBm to 20 dBm",
        "s4": "band from shared to high",
        "s5": "moved by 50 m",
        "s6": "added",
    }
    metric, table = terminal_changes(swept)
    assert metric == "rate"
    for column, stations in zip(("before", "after"), networks.values(), strict=True):
        rows = ox.to_frame(ox.assign(TRACE, stations, **ON_RATES))
        by_terminal = rows.groupby(["solver", "terminal"], sort=False)
        np.testing.assert_allclose(table[column], by_terminal.rate.mean())
        if column == "before":
            assert table.station.tolist() == by_terminal.station.agg(lambda s: s.mode()[0]).tolist()


def test_terminals_that_lose_their_service_are_counted():
    networks = {"today": sites(), "failed": sites().isel(station=[0, 1, 2])}
    swept = ox.sweep(walk(absent=0), None, 10, over={"network": networks}, overflow="drop")
    metric, table = terminal_changes(swept)
    assert (metric, table.service_lost.sum()) == ("distance", pytest.approx(10))
