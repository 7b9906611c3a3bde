"""One drive, written as different tools write it, must always be read as the same levels."""

import warnings

import numpy as np
import pandas as pd
import pytest

import optran_xr as ox
from optran_xr.traces import open_measurements

PCIS = np.array([7, 23, 101, 240, 355, 499])
REPORTS = 40
TIME = pd.date_range("2025-03-14 09:00:00", periods=REPORTS, freq="1s")
LON, LAT = 11.5 + np.arange(REPORTS) / 1e4, 48.1 + np.arange(REPORTS) / 2e4
INT_MAX = 2**31 - 1

_random = np.random.default_rng(0)
SERVING = np.repeat([0, 2, 1, 2, 5], REPORTS // 5)
# For each report: the serving cell and three neighbours, of which the last is often missing.
HEARD = np.array([[s, *_random.permutation(np.delete(range(6), s))[:3]] for s in SERVING])
LEVELS = _random.integers(-120, -70, HEARD.shape).astype(float)
LEVELS[_random.random(REPORTS) < 0.4, 3] = np.nan
EXPECTED = np.full((REPORTS, len(PCIS)), np.nan)
np.put_along_axis(EXPECTED, HEARD, LEVELS, axis=1)


def wide(serving, neighbour, first=1, no_cell=None, no_level=None, **others):
    """A row for each report. The names are "id|level", with {} for a neighbour's number."""
    table = pd.DataFrame(others, index=range(REPORTS))
    for slot in range(4):
        cell, level = (neighbour.format(*[slot - 1 + first] * 2) if slot else serving).split("|")
        heard = ~np.isnan(LEVELS[:, slot])
        table[cell] = pd.Series(PCIS[HEARD[:, slot]], dtype=object).where(heard, no_cell)
        table[level] = pd.Series(LEVELS[:, slot], dtype=object).where(heard, no_level)
    return table


def long(cell, level, flag=None, marks=(1, 0), jitter=0, **others):
    """A row for each cell heard."""
    report, slot = np.nonzero(~np.isnan(LEVELS))
    table = pd.DataFrame(others, index=range(REPORTS)).iloc[report].reset_index(drop=True)
    table.insert(0, "timestamp", TIME[report] + pd.to_timedelta(slot * jitter, "ms"))
    table[cell], table[level] = PCIS[HEARD[report, slot]], LEVELS[report, slot]
    return table.assign(**{flag: np.where(slot == 0, *marks)}) if flag else table


def on_separate_rows(table, *patterns, delay=0):
    """The columns that match each pattern on rows of their own, `delay` ms apart."""
    parts = [
        table.filter(regex=pattern).assign(Time=TIME + pd.Timedelta(milliseconds=delay * i))
        for i, pattern in enumerate(patterns)
    ]
    return pd.concat(parts).sort_values("Time", kind="stable")


def gnettrack():
    table = wide(
        "PSC|Level",
        "NCell{}|NRxLev{}",
        Timestamp=TIME.strftime("%Y.%m.%d_%H.%M.%S"),
        Longitude=LON,
        Latitude=LAT,
        Speed=np.arange(REPORTS) % 3,
        Operatorname="Net",
        CGI=26201000 + SERVING,
        Cellname="-",
        Node=4100 + SERVING // 3,
        CellID=1 + SERVING % 3,
        NetworkTech="4G",
        Qual=-9,
        ARFCN=1300,
        Location="G",
        State=np.resize(["D", "I"], REPORTS),
        IMEI="350000000000001",
        IMSI="262010000000001",
    )
    for n in (1, 2, 3, 4):
        table[[f"NTech{n}", f"NCellid{n}", f"NLAC{n}", f"NARFCN{n}"]] = ["4G", 0, 0, 1300]
    return table.assign(NCell4=None, NRxLev4=None)


def tems():
    table = wide(
        "Serving Cell Identity|Serving Cell RSRP (dBm)",
        "Neighbor Cell Identity: N{}|Neighbor Cell RSRP (dBm): N{}",
        Latitude=LAT,
        Longitude=LON,
    )
    table["Serving Cell RS SINR (dB)"], table["Serving Cell DL EARFCN"] = 12.5, 6300
    return table.assign(**{"Cell Identity (eNB Part)": 77, "Serving Cell Latitude": 48.0})


def nemo():
    return wide(
        "Physical cell identity (LTE pcell)|RSRP (LTE pcell)",
        "Physical cell identity (LTE detected) - {}|RSRP (LTE detected) - {}",
        Latitude=LAT,
        Longitude=LON,
        **{"Cell identification": 5885790 + SERVING},
    )


def serving_id_only_when_it_changes():
    table = wide("Serving PCI|Serving RSRP", "N{} PCI|N{} RSRP", Time=TIME)
    events = table[["Time", "Serving PCI"]][np.diff(SERVING, prepend=-1) != 0]
    return pd.concat([table.drop(columns="Serving PCI"), events]).sort_values("Time", kind="stable")


def android():
    table = long("mPci", "mRsrp", "mRegistered", ("YES", "NO"), type="LTE", mEarfcn=1300)
    table["level"] = 3  # the bars of the display
    table["mCi"] = np.where(table.mRegistered == "YES", 10_000_000 + table.mPci, INT_MAX)
    gsm = table[:5].assign(type="GSM", mPci=12, mRsrp=-60, mRegistered="NO")
    return pd.concat([table, gsm])


def neighbour_per_row():
    table = long("pci", "rsrp", serving_pci=PCIS[SERVING], serving_rsrp=LEVELS[:, 0])
    return table[table.pci != table.serving_pci]


def lists_of_neighbours(written):
    heard = ~np.isnan(LEVELS[:, 1:])
    table = pd.DataFrame({"time": TIME, "pci": PCIS[SERVING], "rsrp": LEVELS[:, 0]})
    for name, values in (("neighbor_pcis", PCIS[HEARD]), ("neighbor_rsrps", LEVELS)):
        table[name] = [
            written(row[1:][own].tolist()) for row, own in zip(values, heard, strict=True)
        ]
    return table.assign(num_neighbors=heard.sum(axis=1))


def column_per_cell(name):
    levels = {name.format(pci): EXPECTED[:, i] for i, pci in enumerate(PCIS)}
    return pd.DataFrame({"time": TIME, "serving_cell": PCIS[SERVING], **levels})


SHAPES = {
    "G-NetTrack": gnettrack,
    "TEMS": lambda: tems().assign(Time=TIME),
    "TEMS, by message": lambda: on_separate_rows(tems(), "^L", "^Serving", "^Neighbor"),
    "Nemo": lambda: nemo().assign(Time=TIME.strftime("%H:%M:%S.000")),
    "Nemo, by event": lambda: on_separate_rows(nemo(), "detected", "^L|^Cell", "pcell"),
    "ZTE": lambda: wide(
        "MS1_Server Cell PCI(PCell)|MS1_Server Cell RSRP(PCell)",
        "MS1_Neighbor Cell PCI[{}]|MS1_Neighbor Cell RSRP[{}]",
        LogTime=TIME,
        GPS_Lon=LON,
        GPS_Lat=LAT,
    ),
    "O-RAN": lambda: wide(
        "nrCellIdentity|rsrp",
        "nbCellIdentity_{}|rsrp_nb{}",
        first=0,
        measTimeStampRf=TIME,
        **{"du-id": 1000 + SERVING, "ue-id": "Car-1"},
    ),
    "ns-O-RAN": lambda: wide(
        "L3 serving Id(m_cellId)|L3 serving RSRP",
        "L3 neigh Id {} (cellId)|L3 neigh RSRP {}",
        timestamp=TIME.as_unit("ms").asi8,
        ueImsiComplete="00001",
    ),
    "a modem": lambda: wide("PCI|RSRP", "PCI{}|RSRP{}", no_cell="-", no_level="-", Date=TIME),
    "LTE in names": lambda: wide("LTE_PCI|LTE_RSRP", "LTE_N{}_PCI|LTE_N{}_RSRP", time=TIME),
    "NR in names": lambda: wide("NR PCI|SS-RSRP", "NR Neighbor {} PCI|Neighbor {} SS-RSRP", t=TIME),
    "zeros": lambda: wide("cell|rsrp", "ncell{}|nrsrp{}", no_cell=0, no_level=0, time=TIME),
    "largest integers": lambda: wide(
        "cellId|rsrp", "nbr{}_id|nbr{}_rsrp", no_cell=INT_MAX, no_level=INT_MAX, time=TIME
    ),
    "serving id as an event": serving_id_only_when_it_changes,
    "long": lambda: long("cell", "rsrp", "serving", ue="u", lon=LON, lat=LAT),
    "long, shuffled": lambda: long("pci", "rsrp_dbm", "is_serving", (True, False)).sample(
        frac=1, random_state=0
    ),
    "long, in words": lambda: long("PCI", "RSRP [dBm]", "Cell type", ("Serving", "Neighbour")),
    "long, a time for each row": lambda: long("pci", "rsrp", "registered", jitter=3),
    "long, with the serving id": lambda: long("cellId", "rsrp", servingCellId=PCIS[SERVING]),
    "ns-3's ReportUeMeasurements": lambda: long("cellId", "rsrp", "isServingCell", imsi=1, rnti=4),
    "Android": android,
    "Tower Collector": lambda: long("psc", "rsrp", "neighboring", ("false", "true"), device="P"),
    "a label that is no terminal": lambda: wide(
        "服务小区PCI|服务小区RSRP",
        "邻区{}PCI|邻区{}RSRP",
        time=TIME,
        Label=np.repeat(["a", "b"], 20),
    ),
    "lists": lambda: lists_of_neighbours(list),
    "lists with semicolons": lambda: lists_of_neighbours(lambda row: ";".join(map(str, row))),
    "a neighbour on each row": neighbour_per_row,
    "a column for each cell": lambda: column_per_cell("rsrp_{}"),
    "a column for each named cell": lambda: column_per_cell("Cell {} RSRP (dBm)"),
}


def assert_is_the_drive(trace, cells):
    assert cells.station.values.tolist() == list(map(str, PCIS))
    assert trace.rsrp.dims == ("time", "terminal", "station")
    assert trace.sizes["terminal"] == 1
    np.testing.assert_array_equal(trace.rsrp[:, 0], EXPECTED)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_levels(tmp_path, shape):
    table = SHAPES[shape]()
    table.to_csv(tmp_path / "log.csv", index=False)
    for source in (tmp_path / "log.csv", table):
        trace, cells = open_measurements(source)
        assert_is_the_drive(trace, cells)
        np.testing.assert_array_equal(trace.serving[:, 0], SERVING)
        if any("lon" in name.lower() for name in table):
            np.testing.assert_allclose(np.diff(trace.x[:, 0]), 7.45, atol=0.05)
        else:
            assert "x" not in trace


@pytest.mark.parametrize("jitter", [0, 3, 150])
def test_a_scanner_has_no_serving_cell(jitter):
    trace, cells = open_measurements(long("PCI", "RSRP", jitter=jitter))
    assert "serving" not in trace
    if jitter < 100:
        assert_is_the_drive(trace, cells)
    else:  # where rounds follow without a pause, a new cell may count to the round before
        assert np.isfinite(trace.rsrp).sum("station").mean() > 3


def test_neighbours_that_come_later_leave_the_serving_cell_heard():
    table = on_separate_rows(tems(), "^Serving", "^Neighbor", "^L", delay=20)
    trace, _ = open_measurements(table, start=TIME[0] + pd.Timedelta("100ms"))
    assert trace.attrs["step"] == 1
    np.testing.assert_array_equal(trace.rsrp[:, 0], EXPECTED[:-1])
    np.testing.assert_array_equal(trace.serving[:, 0], SERVING[:-1])


def test_columns_lists_any_names():
    table = wide("Zelle|Pegel", "Z{}|P{}", Zeit=TIME)
    with pytest.raises(ox.InputError, match=r"no column for RSRP.*'rsrp': 'Pegel'"):
        open_measurements(table)
    columns = {"cell": ["Zelle", "Z1", "Z2", "Z3"], "rsrp": ["Pegel", "P1", "P2", "P3"]}
    trace, cells = open_measurements(table, columns=columns)
    assert_is_the_drive(trace, cells)
    np.testing.assert_array_equal(trace.serving[:, 0], SERVING)
    with pytest.raises(ox.InputError, match="as many columns"):
        open_measurements(table, columns=columns | {"cell": ["Zelle"]})


def test_columns_names_the_roles_of_a_long_table():
    table = long("Zelle", "Pegel", "aktiv", wer="ich", Kanal=1300)
    columns = {"id": "wer", "cell": "Zelle", "rsrp": "Pegel", "serving": "aktiv"}
    trace, cells = open_measurements(table, columns=columns | {"carrier": "Kanal"})
    assert_is_the_drive(trace, cells)
    np.testing.assert_array_equal(trace.serving[:, 0], SERVING)
    assert set(cells.carrier.values) == {"1300"}


def test_ns3s_statistics_are_in_watts(tmp_path):
    header = "% time\tcellId\tIMSI\tRNTI\trsrp\tsinr\tComponentCarrierId\n"
    rows = [f"0.{t}\t{1 + t // 3}\t{ue}\t{t}\t1e-1{ue}\t20\t0\n" for t in range(5) for ue in (2, 3)]
    (tmp_path / "DlRsrpSinrStats.txt").write_text(header + "".join(rows))
    trace, _ = open_measurements(tmp_path / "DlRsrpSinrStats.txt")
    np.testing.assert_allclose(trace.rsrp.max("station"), [[-90, -100]] * 5)
    assert trace.serving[:, 0].values.tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("extra", "named"),
    [({"NRxRSRP": -99}, "NRxRSRP"), ({"NR_PCI": 5, "NR_RSRP": -99}, "NR_RSRP")],
)
def test_levels_that_are_left_out_are_named(extra, named):
    table = pd.DataFrame({"time": TIME, "PCI": PCIS[SERVING], "RSRP": LEVELS[:, 0], **extra})
    with pytest.warns(UserWarning, match=named):
        trace, _ = open_measurements(table)
    np.testing.assert_array_equal(trace.rsrp.max("station")[:, 0], LEVELS[:, 0])


def test_ids_of_two_kinds_bring_a_warning():
    table = wide("ECI|RSRP", "N{} PCI|N{} RSRP", time=TIME).assign(ECI=10**7 + SERVING)
    with pytest.warns(UserWarning, match="different kinds of id"):
        open_measurements(table)


@pytest.mark.parametrize("change", [lambda rsrp: rsrp + 141, np.negative, lambda rsrp: rsrp / 8])
def test_levels_in_another_unit_are_refused(change):
    table = long("pci", "rsrp", "serving")
    with pytest.raises(ox.InputError, match=r"row 0: .* is not an RSRP in dBm"):
        open_measurements(table.assign(rsrp=change(table.rsrp)))


@pytest.mark.parametrize("delay", ["0s", "300ms"])
def test_terminals_under_an_unknown_name_are_not_merged(delay):
    one = wide("PCI|RSRP", "N{} PCI|N{} RSRP", time=TIME, Tester="Ann")
    other = one.assign(Tester="Bob", time=TIME + pd.Timedelta(delay), PCI=PCIS[SERVING - 1])
    table = pd.concat([one, other])
    with pytest.raises(ox.InputError, match="'id': 'Tester'"):
        open_measurements(table)
    assert open_measurements(table, columns={"id": "Tester"})[0].sizes["terminal"] == 2


def test_a_simulators_nodes_are_terminals():
    one = wide("cellId|rsrp", "nb{}_id|nb{}_rsrp", time=np.arange(REPORTS), x=1.0, y=2.0, node=4)
    table = pd.concat([one, one.assign(node=5, time=one.time + 0.5)])
    assert open_measurements(table)[0].terminal.values.tolist() == ["4", "5"]
    assert ox.open_trace(table).terminal.values.tolist() == ["4", "5"]


def test_positions_under_unknown_names_get_a_warning_with_its_remedy():
    quality = np.random.default_rng(0).normal(-10, 3, (2, REPORTS)).round(2)
    log = wide("PCI|RSRP", "N{} PCI|N{} RSRP", time=TIME, RSRQ=quality[0], SINR=quality[1])
    with warnings.catch_warnings(action="error"):
        open_measurements(log)
    log = log.assign(Pituus=LON + 1e-6, Leveys=LAT + 1e-6)
    remedy = {"lon": "Pituus", "lat": "Leveys"}
    with pytest.warns(UserWarning, match=f"no positions were read.*{remedy}"):
        assert "x" not in open_measurements(log)[0]
    assert open_measurements(log, columns=remedy)[0].x.notnull().all()
