"""Every spelling of a time gives the same UTC instant, and an ambiguous one is refused."""

import numpy as np
import pandas as pd
import pytest

import optran_xr as ox
from optran_xr.traces import text
from tests.traces.helpers import assert_same, buses, path_of, write

pytestmark = pytest.mark.filterwarnings("error")
START = "2017-06-23 23:59:00"
TIMES = buses(START).time
EPOCH = (TIMES - pd.Timestamp(0)).dt.total_seconds().astype("int64")


def shifted(hours, pattern):
    return (TIMES + pd.Timedelta(hours=hours)).dt.strftime(pattern)


SPELLINGS = {
    pattern: TIMES.dt.strftime(pattern)
    for pattern in [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f UTC",
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y, %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
    ]
} | {
    "offset": shifted(5.5, "%Y-%m-%dT%H:%M:%S+05:30"),
    "short offset": shifted(-5, "%d/%m/%Y %H:%M:%S -0500"),
    "zone name": shifted(2, "%Y-%m-%d %H:%M:%S CEST"),
    "mixed": shifted(1, "%Y-%m-%d %H:%M:%S+01").where(TIMES.index % 2 == 0, TIMES.astype(str)),
    "seconds": EPOCH,
    "milliseconds": EPOCH * 1000,
    "nanoseconds": EPOCH * 10**9,
    "spreadsheet days": EPOCH / 86400 + 25569,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(tmp_path, spelling):
    content = buses(START).assign(time=SPELLINGS[spelling]).to_csv(index=False)
    trace = ox.open_trace(write(tmp_path, content))
    assert trace.time[0] == np.datetime64(START)
    assert_same(trace, ox.open_trace(buses(START)))


def test_date_and_time_in_two_columns():
    frame = buses(START).assign(Date=shifted(0, "%d/%m/%Y"), time=shifted(0, "%H:%M:%S"))
    assert_same(ox.open_trace(frame), ox.open_trace(buses(START)))


def test_a_pattern_settles_what_nothing_else_can():
    frame = buses(START).assign(time=shifted(0, "%y-%m-%d %H:%M:%S"))
    with pytest.raises(ox.InputError, match="time_format="):
        ox.open_trace(frame)
    assert_same(ox.open_trace(frame, time_format="%y-%m-%d %H:%M:%S"), ox.open_trace(buses(START)))


def table(*times):
    return "id,time,x,y\n" + "".join(f"a,{time},{1000 * i},0\n" for i, time in enumerate(times))


def test_day_or_month_first(tmp_path):
    path = write(tmp_path, table("03/04/2017 10:00", "03/04/2017 10:01"))
    with pytest.raises(ox.InputError, match=r"line 2: .*dayfirst"):
        ox.open_trace(path)
    assert ox.open_trace(path, dayfirst=True).time[0] == np.datetime64("2017-04-03T10:00")
    assert ox.open_trace(path, dayfirst=False).time[0] == np.datetime64("2017-03-04T10:00")
    with pytest.raises(ox.InputError, match=r"line 3: '06/23/2017 10:00'.*day first"):
        ox.open_trace(write(tmp_path, table("23/06/2017 10:00", "06/23/2017 10:00")))
    with pytest.raises(ox.InputError, match=r"line 3: '31/06/2017 10:00'"):
        ox.open_trace(write(tmp_path, table("30/06/2017 10:00", "31/06/2017 10:00")))


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_the_last_row_of_the_last_file_may_decide(tmp_path, monkeypatch, pattern):
    monkeypatch.setattr(text, "BLOCK_SIZE", 200)
    times = pd.date_range("2017-06-11", "2017-06-13", freq="h")
    write(tmp_path, table(*times[:20].strftime(pattern)), "1.csv")
    write(tmp_path, table(*times[20:].strftime(pattern)), "2.csv")
    assert list(ox.open_trace(tmp_path).time.values) == list(times)


def test_naive_times_and_the_window_are_in_tz():
    trace = ox.open_trace(buses(), tz="Europe/Copenhagen", start="2017-06-23 10:01")
    assert trace.time[0] == np.datetime64("2017-06-23T08:01")
    aware = buses().assign(time=buses().time.dt.strftime("%Y-%m-%dT%H:%M:%SZ"))
    assert ox.open_trace(aware, tz="+02:00").time[0] == np.datetime64("2017-06-23T10:00")


@pytest.mark.parametrize("night", ["2021-10-30 22:00", "2021-03-27 23:00"])
@pytest.mark.parametrize("step", ["20min", "1h"])
@pytest.mark.parametrize("order", ["by time", "by terminal", "newest first"])
def test_a_day_on_which_the_clocks_change(night, step, order):
    utc = pd.date_range(night, periods=12, freq=step, tz="UTC")
    frame = pd.DataFrame(
        [(name, time, 500.0 * i, 0.0) for i, time in enumerate(utc) for name in "ab"],
        columns=["id", "time", "x", "y"],
    )
    local = frame.assign(time=frame.time.dt.tz_convert("Europe/Berlin").dt.strftime("%F %T"))
    local = {"by time": local, "by terminal": local.sort_values("id", kind="stable")}.get(
        order, local[::-1]
    )
    assert_same(ox.open_trace(local, tz="Europe/Berlin"), ox.open_trace(frame))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2021-10-31 01:50", "2021-10-31 02:30", "2021-10-31 03:10"], "line 3: .*came twice"),
        (["2021-03-28 01:50", "2021-03-28 02:30"], "line 3: .*did not exist"),
    ],
)
def test_local_times_that_cannot_be_settled(tmp_path, times, message):
    with pytest.raises(ox.InputError, match=f"{message}.*tz="):
        ox.open_trace(write(tmp_path, table(*times)), tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("times", "stray"),
    [
        (["2020-06-30 00:00", "1970-01-01 00:00", "2020-06-30 00:01"], "1970-01-01"),
        ([1593475200, 0, 1593475260], "1970-01-01"),
        (["2020-06-30 00:00", "2019-06-30 00:00", "2020-06-30 00:01"], "2019-06-30"),
    ],
)
def test_a_stray_fix(tmp_path, times, stray):
    path = write(tmp_path, table(*times))
    with pytest.raises(ox.InputError, match=f"line 3: the time {stray}.*start='2020-06-30'"):
        ox.open_trace(path, step="1h")
    trace = ox.open_trace(path, start="2020-01-01", step=60)
    assert path_of(trace, "a") == [0, 2000]
    assert trace.attrs["dropped_outside_window"] == 1


def test_seconds_of_a_simulation(tmp_path):
    for content in (
        table(0.1, 0.2, 0.30000000000000004),
        table("00:00:00.1", "00:00:00.2", "00:00:00.3"),
        table(100, 200, 300).replace("time", "time [ms]"),
    ):
        trace = ox.open_trace(write(tmp_path, content))
        assert trace.time.values.tolist() == [0.1, 0.2, 0.3]
        assert path_of(trace, "a") == [0, 1000, 2000]
    assert ox.open_trace(write(tmp_path, table(43200, 43201))).time[0] == 43200


def test_times_of_day_that_pass_midnight_are_doubted(tmp_path):
    with pytest.warns(UserWarning, match="midnight"):
        ox.open_trace(write(tmp_path, table("23:59:00", "00:00:00", "00:01:00")))
