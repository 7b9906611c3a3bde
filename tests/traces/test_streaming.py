"""Snapshots do not depend on chunks or on what spilled to disk, and memory follows the chunk."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import optran_xr as ox
from optran_xr.traces import spool
from tests.traces.helpers import assert_same, fcd_csv, write


def irregular(seed, rows=600):
    random = np.random.default_rng(seed)
    columns = {"id": random.integers(0, 12, rows), "time": random.integers(0, 1000, rows)}
    frame = pd.DataFrame(columns).drop_duplicates()
    return frame.assign(x=random.uniform(0, 900, len(frame)), y=random.uniform(0, 900, len(frame)))


@pytest.mark.parametrize("seed", range(8))
def test_against_numpy_interp(seed, monkeypatch):
    random = np.random.default_rng(seed)
    frame, step, max_gap = irregular(seed), random.choice([1, 7, 45]), random.integers(20, 60)
    monkeypatch.setattr(spool, "HELD_SIZE", 100 if seed % 2 else 10_000)
    monkeypatch.setattr(spool, "PART_SIZE", 70)
    monkeypatch.setattr(spool, "MOST_IN_GRAPH", 50 if seed % 4 < 2 else 10_000)
    options = {"step": step, "max_gap": max_gap, "start": 100, "end": 900}
    trace = ox.open_trace(frame, **options)
    grid = np.arange(100, 901, step)
    for terminal, own in frame.sort_values("time").groupby("id"):
        time = own.time.to_numpy()
        after = np.searchsorted(time, grid).clip(1, len(time) - 1)
        covered = (grid > time[0]) & (grid < time[-1]) & (time[after] - time[after - 1] <= max_gap)
        expected = np.where(covered | np.isin(grid, time), np.interp(grid, time, own.x), np.nan)
        np.testing.assert_allclose(trace.x.sel(terminal=str(terminal), time=grid), expected)
    for chunks in (13, {"time": 5}, "auto"):
        assert ox.open_trace(frame, chunks=chunks, **options).compute().identical(trace)


def test_other_processes_read_their_own_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "MOST_IN_GRAPH", 50)
    frame = irregular(0, rows=20_000)
    expected = ox.open_trace(frame)
    expected.to_zarr(tmp_path / "a.zarr", consolidated=False)
    expected.to_netcdf(tmp_path / "a.nc")
    settings = {"n_workers": 1, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    with LocalCluster(**settings) as cluster, Client(cluster):
        for source in (frame, tmp_path / "a.zarr", tmp_path / "a.nc"):
            lazy = ox.open_trace(source, chunks=250)
            assert len(pickle.dumps(dict(lazy.x.data.dask))) < expected.x.nbytes / 10
            assert_same(lazy.compute(), expected)


def test_passing_terminals_do_not_cost_time_times_all_terminals(tmp_path):
    steps = {t: [("vehicle", t - age, 500 + age, t) for age in range(2)] for t in range(8000)}
    path = write(tmp_path, fcd_csv(steps))
    tracemalloc.start()
    trace = ox.open_trace(path)
    present = trace.x.isel(time=4000).dropna("terminal").compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert present.to_series().to_dict() == {"3999": 501, "4000": 500}
    assert peak < trace.nbytes / 20


def test_progress_bar(tmp_path, capsys):
    path = write(tmp_path, irregular(0).to_csv())
    ox.open_trace(path)
    assert not capsys.readouterr().err
    ox.open_trace(path, progress=True)
    assert "Reading" in capsys.readouterr().err
