"""`optran inspect`, `optran convert` and the reading options."""

import argparse
import csv
import inspect

import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.cli import main
from optran_xr.cli.reading import add_reading_arguments, reading_options
from optran_xr.traces import writers
from tests.traces.helpers import assert_same, buses, fcd_xml, write

CSV = buses().to_csv(index=False)


def run(*words):
    return main([str(word) for word in words])


def test_inspect(tmp_path, capsys):
    assert run("inspect", write(tmp_path, CSV + "x\x1b[2J,2017-06-23 10:00:00,0,0\n")) == 0
    printed = capsys.readouterr().out
    for fact in ("table", "lon=lon", "+proj=laea", "10:00:00 to", "3 (007, ", "(0, 0): 1", "30 s"):
        assert fact in printed


def test_inspect_a_station_list_and_a_broken_file(tmp_path, capsys):
    assert run("inspect", write(tmp_path, "site,lon,lat\nA\x1b[2J,12,55\n")) == 0
    assert "stations   1 (A\\x1b[2J)" in capsys.readouterr().out
    assert run("inspect", write(tmp_path, CSV + "a,b,c,d,e\n")) == 1
    assert "line 20" in capsys.readouterr().err


def test_every_option_of_open_trace_has_a_flag():
    parser = argparse.ArgumentParser()
    add_reading_arguments(parser)
    keywords = set(inspect.signature(ox.open_trace).parameters)
    flags = set(vars(parser.parse_args([])))
    assert keywords - flags == {"path", "demand", "storage_options", "progress"}
    args = parser.parse_args(["--step", "90", "--no-dayfirst", "--columns", "id=Bus No, lon=2"])
    assert reading_options(args) == {
        "step": 90,
        "dayfirst": False,
        "columns": {"id": "Bus No", "lon": 2},
    }


@pytest.mark.parametrize("ending", ["zarr", "nc", "csv"])
def test_convert_and_back(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(writers, "_TILE", (4, 3))
    steps = {t: [("vehicle", t - age, 500.5 + age, t) for age in range(3)] for t in range(14)}
    for content, demand in ((fcd_xml(steps), "speed"), (CSV, None)):
        source, out = write(tmp_path, content, "source"), tmp_path / f"{demand}.{ending}"
        assert run("convert", source, out, *(["--demand", demand] if demand else [])) == 0
        expected = ox.open_trace(source, demand=demand)
        assert_same(ox.open_trace(out).sel(terminal=expected.terminal), expected, atol=1e-2)
        assert run("convert", out, tmp_path / "again.nc", "--overwrite") == 0
        with xr.open_dataset(tmp_path / "again.nc") as again:
            assert_same(again.sel(terminal=expected.terminal), expected, atol=1e-2)


def test_convert_to_ns2(tmp_path):
    source, out = write(tmp_path, CSV.replace("NA,", "[exit]\\,")), tmp_path / "a.ns_movements"
    assert run("convert", source, out) == 0
    assert "[exit]" not in out.read_text()
    expected, found = ox.open_trace(source), ox.open_trace(out, step=30)
    np.testing.assert_allclose(found.to_dataarray(), expected.to_dataarray(), atol=1e-6)


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    ids = ["=1+1", "+45", "-2", "@cmd", "'=a", 'a,"b"']
    frame = buses()[:6].assign(id=ids)
    frame.to_parquet(tmp_path / "in.parquet")
    assert run("convert", tmp_path / "in.parquet", tmp_path / "out.csv") == 0
    with (tmp_path / "out.csv").open() as stream:
        assert not any(row["terminal"][0] in "=+-@" for row in csv.DictReader(stream))
    assert list(ox.open_trace(tmp_path / "out.csv").terminal) == list(ox.open_trace(frame).terminal)


def test_convert_loses_nothing(tmp_path, capsys):
    source, out = write(tmp_path, CSV), write(tmp_path, "mine", "out.csv")
    folder = write(tmp_path, "mine", "folder.zarr/notes.txt")
    assert run("convert", source, out) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert run("convert", write(tmp_path, "id,t\n1,2", "bad.csv"), out, "--overwrite") == 1
    assert run("convert", source, folder.parent, "--overwrite") == 1
    assert run("convert", source, tmp_path / "out.kml") == 1
    assert out.read_text() == folder.read_text() == "mine"
