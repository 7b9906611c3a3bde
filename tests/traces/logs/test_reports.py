"""How reports become snapshots, against pandas, and how cells meet a list of stations."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import optran_xr as ox
from optran_xr.cli import main
from optran_xr.traces import open_measurements, spool, text
from tests.traces.helpers import public_file, write

FILES = Path(__file__).parent / "files"
NAN = np.nan


def handovers(trace):
    serving = trace.serving.values
    return int(((serving[1:] != serving[:-1]) & (serving[1:] >= 0) & (serving[:-1] >= 0)).sum())


def random_log(seed, reports=300, terminals=5, cells=12):
    """A long table of terminals that report at their own instants, with pauses."""
    random = np.random.default_rng(seed)
    rows = [
        (f"u{terminal}", time, f"c{cell}", random.integers(-130, -60), place == 0)
        for terminal in range(terminals)
        for time in random.choice(2000, reports // terminals, replace=False)
        for place, cell in enumerate(random.permutation(cells)[: random.integers(2, 6)])
    ]
    table = pd.DataFrame(rows, columns=["ue", "time", "cell", "rsrp", "serving"])
    return table.assign(x=table.time * 2.0, y=5.0).sample(frac=1, random_state=seed)


@pytest.mark.parametrize("seed", range(6))
def test_the_latest_report_holds_as_a_whole(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(spool, "HELD_SIZE", 200 if seed % 2 else 10_000)
    monkeypatch.setattr(spool, "PART_SIZE", 150)
    monkeypatch.setattr(spool, "MOST_IN_GRAPH", 50 if seed % 3 else 10_000)
    monkeypatch.setattr(text, "BLOCK_SIZE", 9000)
    table, step, max_gap = random_log(seed), (7, 20, 45)[seed % 3], 30 + 10 * seed
    table.to_csv(tmp_path / "log.csv", index=False)
    options = {"step": step, "max_gap": max_gap} | ({"start": 300, "end": 1500} if seed > 3 else {})
    trace, cells = open_measurements(tmp_path / "log.csv", **options)
    for terminal, own in table.groupby("ue"):
        reports = own.pivot(index="time", columns="cell", values="rsrp")
        reports = reports.reindex(columns=cells.station.values).astype(float)
        reports["serving"] = own[own.serving].set_index("time").cell.map(reports.columns.get_loc)
        held = reports.reindex(trace.time.values, method="ffill", tolerance=max_gap)
        mine = trace.sel(terminal=terminal)
        np.testing.assert_array_equal(mine.serving, held.pop("serving").fillna(-1))
        np.testing.assert_array_equal(mine.rsrp, held)
        np.testing.assert_array_equal(mine.x.notnull(), mine.serving >= 0)
        assert abs(mine.x - 2 * mine.time).max() <= 2 * max_gap
    lazy, _ = open_measurements(tmp_path / "log.csv", chunks=13, **options)
    assert lazy.rsrp.chunks[0][0] == 13
    assert pickle.loads(pickle.dumps(lazy)).compute().identical(trace)


def test_a_long_log_with_hundreds_of_cells_is_lazy():
    time = np.arange(60_000)
    cell = time // 100
    table = pd.DataFrame({"time": time / 10, "pci": cell, "rsrp": -80.0 - time % 7})
    tracemalloc.start()
    trace, _ = open_measurements(table.assign(n1_pci=cell + 1, n1_rsrp=-100))
    last = trace.rsrp[-1, 0].compute(scheduler="synchronous")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert trace.rsrp.shape == (60_000, 1, 601)
    assert last.dropna("station").to_series().to_dict() == {"599": -82, "600": -100}
    assert peak < trace.rsrp.nbytes / 4


def test_the_default_step_keeps_every_handover():
    table = pd.DataFrame({"time": [0, 1, 2, 2.3, 2.6, 4, 5, 6, 7, 7.2], "rsrp": -90})
    table["serving_cell"] = list("AAABAAAAAB")
    trace, _ = open_measurements(table)
    assert (trace.attrs["step"], handovers(trace)) == (0.5, 3)
    trace, _ = open_measurements(table, step=1)
    assert (trace.attrs["missed_handovers"], handovers(trace)) == (2, 1)


def test_a_report_gives_no_link_after_max_gap():
    table = pd.DataFrame({"time": [0, *range(3600, 3610)], "cell": list("A" + "B" * 10)})
    trace, _ = open_measurements(table.assign(rsrp=-90))
    assert trace.rsrp.sel(station="A").count() == 6
    assert trace.rsrp.sel(time=slice(6, 3599)).count() == 0
    assert trace.attrs["missed_handovers"] == 1


@pytest.mark.parametrize("mark", [0, 2147483647, -32768, 255, -200])
def test_a_mark_for_a_missing_level_is_not_heard_and_is_counted(mark):
    table = pd.read_csv(FILES / "reports_wide.csv")
    table.loc[2, "nb_rsrp_0"] = mark
    trace, _ = open_measurements(table)
    np.testing.assert_array_equal(trace.rsrp.sel(terminal="u1", time=1), [-101, NAN])
    assert trace.attrs["dropped_not_heard"] == 1


def test_a_row_without_a_serving_cell_is_a_whole_report(tmp_path):
    log = "time,pci,rsrp,n1_pci,n1_rsrp\n0,7,-90,9,-100\n1,,,9,-101\n2,9,-90,7,-99\n3,9,-91,,\n"
    trace, _ = open_measurements(write(tmp_path, log))
    assert trace.serving[:, 0].values.tolist() == [0, -1, 1, 1]
    np.testing.assert_array_equal(trace.rsrp[:, 0, 0], [-90, NAN, -99, NAN])


def test_a_table_of_nan_is_refused():
    table = pd.read_csv(FILES / "reports_wide.csv").assign(rsrp=NAN, nb_rsrp_0=NAN)
    with pytest.raises(ox.InputError, match="RSRP"):
        open_measurements(table)


@pytest.mark.parametrize("name", ["phone_log_node.txt", "phone_log_no_id.csv"])
def test_a_log_of_one_phone_is_one_terminal(name):
    assert ox.open_trace(FILES / name).sizes["terminal"] == 1
    trace, cells = open_measurements(FILES / name)
    assert trace.sizes["terminal"] == 1
    labels, count = (["41-1", "42-1"], 3) if "node" in name else (["7", "9"], 2)
    assert (cells.station.values.tolist(), handovers(trace)) == (labels, count)


def test_each_file_without_ids_is_a_terminal(tmp_path):
    write(tmp_path, "time,pci,rsrp\n0,1,-80\n1,2,-81\n", "ann.csv")
    write(tmp_path, "PCI;RSRP;Time\n2;-90,5;0\n2;-91,5;1\n", "bob.csv")
    trace, _ = open_measurements(tmp_path)
    assert trace.terminal.values.tolist() == ["ann", "bob"]
    np.testing.assert_array_equal(trace.rsrp.sel(station="2"), [[NAN, -90.5], [-81, -91.5]])


def test_local_times_and_their_zone():
    table = pd.DataFrame({"time": ["2025-03-14 09:00:00", "2025-03-14 09:00:01"], "pci": 1})
    table = table.assign(rsrp=-80, lon=11.5, lat=48.1)
    trace, _ = open_measurements(table, tz="Europe/Berlin")
    assert trace.time[0] == np.datetime64("2025-03-14T08:00")
    assert trace.x.notnull().all()
    assert trace.attrs["time_zone"] == "Europe/Berlin"
    assert ox.open_trace(table.assign(time=table.time + "-0500")).attrs["time_zone"] == "-05:00"
    assert "time_zone" not in ox.open_trace(table).attrs


def test_levels_are_kept_while_the_position_is_lost():
    table = pd.DataFrame({"time": range(30), "pci": 1, "rsrp": -80, "lon": 11.5, "lat": 48.1})
    table.loc[5:24, ["lon", "lat"]] = 0
    trace, _ = open_measurements(table)
    assert trace.rsrp.notnull().all()
    assert trace.x.isnull().values.ravel().nonzero()[0].tolist() == list(range(10, 25))


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"ue": ["U1", *["u2", "u1"] * 3, "u2"]}, "'U1' and 'u1' were read as two terminals"),
        ({"nb_cell_0": list("bABABAAA")}, "'B' and 'b' were read as two cells"),
        ({"ue": None, "time": np.arange(8) // 2}, "3 of 4 reports name two serving cells"),
    ],
)
def test_doubtful_ids_bring_a_warning(change, warning):
    with pytest.warns(UserWarning, match=warning):
        open_measurements(pd.read_csv(FILES / "reports_wide.csv").assign(**change))


TWO_CARRIERS = pd.DataFrame(
    {"time": [0, 1], "PCI": 7, "EARFCN": [1300, 6300], "RSRP": -90, "N1 PCI": 9, "N1 RSRP": -95}
)


def test_a_cell_is_its_id_and_its_carrier():
    trace, cells = open_measurements(TWO_CARRIERS)
    assert cells.station.values.tolist() == ["7/1300", "7/6300", "9/1300", "9/6300"]
    assert cells.carrier.values.tolist() == ["1300", "6300"] * 2
    assert handovers(trace) == 1
    _, cells = open_measurements(TWO_CARRIERS, columns={"carrier": None})
    assert cells.station.values.tolist() == ["7", "9"]


def test_cells_take_the_order_and_the_positions_of_the_list():
    listed = pd.DataFrame({"id": ["C", "B"], "x": [5.0, 1000], "y": 0.0, "capacity": 3})
    with pytest.warns(UserWarning, match="1 of its 2 cells are not among the stations"):
        trace, cells = open_measurements(FILES / "reports_wide.csv", listed)
    assert trace.station.values.tolist() == cells.station.values.tolist() == ["C", "B", "A"]
    np.testing.assert_array_equal(cells.x, [5, 1000, NAN])
    np.testing.assert_array_equal(cells.capacity, [3, 3, np.inf])
    np.testing.assert_array_equal(trace.rsrp[0, 0], [NAN, -112, -100])
    assert trace.serving[0, 0] == 2
    with pytest.raises(ox.InputError, match=r"none of its cells \('A', 'B'\)"):
        open_measurements(FILES / "reports_wide.csv", listed.assign(id=["1", "2"]))


def test_a_list_tells_carriers_apart_or_is_refused():
    listed = pd.DataFrame({"id": [7, 7, 9, 9], "x": [0.0, 1, 2, 3], "y": 0.0})
    with pytest.raises(ox.InputError, match="on several carriers"):
        open_measurements(TWO_CARRIERS, listed)
    trace, cells = open_measurements(TWO_CARRIERS, listed.assign(EARFCN=[6300, 1300] * 2))
    assert cells.x[trace.serving[:, 0]].values.tolist() == [1, 0]


def test_the_drones_log_has_the_handovers_that_pandas_counts():
    path = public_file("measurements/uav-60m.csv")
    trace, cells = open_measurements(path)
    table = pd.read_csv(path)
    serving = table["Physical cell identity (LTE pcell)"].dropna()
    assert handovers(trace) == (serving.diff().dropna() != 0).sum() == 47
    assert cells.sizes["station"] == table.filter(like="Physical").stack().nunique()
    assert trace.sizes["terminal"] == 1


def test_o_rans_terminals_stay_served_between_their_reports():
    trace, cells = open_measurements(public_file("measurements/viavi-ues.csv"))
    assert trace.sizes["terminal"] == 20
    assert (trace.rsrp.count("station")[10:] == 6).all()
    assert set(cells.carrier.values) == {"B2", "B13", "N77"}


def test_a_row_with_repeating_groups_is_named():
    with pytest.raises(ox.InputError, match=r"line 2: .* \(lat, lon, speed, time\) repeat"):
        ox.open_trace(FILES / "repeating_groups.csv")


def test_a_log_without_positions_is_no_trace_but_is_inspected(tmp_path, capsys):
    path = write(tmp_path, "time,pci,rsrp\n0,1,-80\n1,2,0\n")
    with pytest.raises(ox.InputError, match="Open it with open_measurements"):
        ox.open_trace(path)
    assert main(["inspect", str(path)]) == 0
    shown = capsys.readouterr().out
    assert "cell=pci, rsrp=rsrp" in shown
    assert "cells      2 (1, 2)" in shown
    assert "'not heard', such as 0: 1" in shown


def test_a_cell_that_is_heard_though_the_list_says_it_is_off_gets_a_warning():
    log = pd.DataFrame({"time": [0, 1], "serving_cell": "A", "rsrp_A": -80, "rsrp_B": -90})
    listed = pd.DataFrame({"id": [*"ABC"], "x": [0, 500, 900], "y": 0, "active": [1, 0, 0]})
    with pytest.warns(UserWarning, match=r"list as off \('B'\)"):
        open_measurements(log, listed)
