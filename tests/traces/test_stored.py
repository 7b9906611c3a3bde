"""Every way in passes the gate, and data that is gone is never taken for absence."""

import hashlib
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.cli import main
from optran_xr.traces import writers
from optran_xr.traces.downloads import fetch
from tests.traces.helpers import assert_same, buses, fcd_xml, path_of, write
from tests.traces.test_gate import APART, DIMS, WAYS, apart, written


def ragged(grid):
    """The grid's first two terminals as a contiguous ragged array."""
    flat = {a: ("obs", grid[a].values[:, :2].T.ravel(), grid[a].attrs) for a in "xy"}
    return grid.drop_vars(["x", "y"]).assign(
        **flat,
        time=("obs", [0, 3, 0, 3], {"units": "hour"}),
        size=("traj", [2, 2], {"sample_dimension": "obs"}),
        name=("traj", ["a", "b"], {"cf_role": "trajectory_id"}),
    )


@pytest.mark.parametrize("way", WAYS)
def test_every_layout_gives_metres_and_seconds(tmp_path, way):
    grid = WAYS[way](DIMS)
    ragged(grid).to_netcdf(tmp_path / "ragged.nc")
    grid.assign_coords(time=("time", [0, 3], {"units": "hour"})).to_netcdf(tmp_path / "grid.nc")
    WAYS[way](("station",)).to_netcdf(tmp_path / "stations.nc")
    WAYS[way](("site",)).to_netcdf(tmp_path / "sites.nc")
    for name in ("ragged.nc", "grid.nc"):
        trace = ox.open_trace(tmp_path / name)
        assert apart(trace) == pytest.approx(APART, rel=1e-3)
        assert trace.time.values.tolist() == [0, 10_800]
    for name in ("stations.nc", "sites.nc"):
        assert apart(ox.open_stations(tmp_path / name)) == pytest.approx(APART, rel=1e-3)
        stations = ox.open_stations(tmp_path / name, like=trace)
        np.testing.assert_allclose(stations.x, trace.x[0, :2], atol=0.01)


def test_an_unknown_unit_is_refused_in_every_layout():
    grid = written(32618, units="furlongs")
    for source in (grid, ragged(grid)):
        with pytest.raises(ox.InputError, match="furlongs"):
            ox.open_trace(source)
    with pytest.raises(ox.InputError, match="furlongs"):
        ox.open_stations(written(32618, 1, ("station",), units="furlongs"))
    with pytest.raises(ox.InputError, match="moons"):
        ox.open_trace(written(32618).assign_coords(time=("time", [0, 1], {"units": "moons"})))


@pytest.mark.parametrize(("bad", "attrs"), [(-999, {"valid_min": 0.0}), (9.969209968386869e36, {})])
def test_what_netcdf_calls_no_value_is_absence(tmp_path, bad, attrs):
    grid = xr.Dataset({axis: (DIMS, [[500.0, 600], [500, bad]], attrs) for axis in "xy"})
    grid.assign_coords(time=[0, 10_800], terminal=["a", "b"]).to_netcdf(tmp_path / "grid.nc")
    ragged(grid).to_netcdf(tmp_path / "ragged.nc")
    for name in ("grid.nc", "ragged.nc"):
        assert path_of(ox.open_trace(tmp_path / name), "b") == [600, None]


def test_dates_with_a_zone_become_utc():
    times = pd.date_range("2020-01-01 12:00", periods=2, tz="Europe/Berlin")
    trace = ox.open_trace(written(32618).assign_coords(time=times))
    assert trace.time[0] == np.datetime64("2020-01-01T11:00")


def test_files_in_other_units_are_joined_in_ours(tmp_path):
    for name, x, unit, time in (("a", 2, "km", (1, "h")), ("b", 3000, "m", (120, "min"))):
        part = xr.Dataset({axis: (DIMS, [[x]], {"units": unit}) for axis in "xy"})
        part.assign_coords(time=("time", [time[0]], {"units": time[1]})).to_netcdf(tmp_path / name)
    trace = ox.open_trace(tmp_path)
    assert trace.x[:, 0].to_series().to_dict() == {3600: 2000, 7200: 3000}


def test_geojson_is_in_degrees_unless_it_cannot_be(tmp_path):
    for west, east, width in (([8, 55], [10.5, 55], 160e3), ([5e5, 6e6], [6e5, 6e6], 1e5)):
        points = [{"type": "Point", "coordinates": place} for place in (west, east)]
        stations = ox.open_stations(write(tmp_path, json.dumps(points)), crs=32632)
        assert np.ptp(stations.x.values) == pytest.approx(width, rel=0.01)


def test_a_list_in_feet_needs_a_trace_with_a_crs():
    with pytest.raises(ox.InputError, match="the trace has no CRS"):
        ox.open_stations(pd.DataFrame({"x": [1e6], "y": 2e5}), crs=2263, like=written(32618))


def test_open_mfdataset_puts_all_files_on_one_plane(tmp_path):
    for hour in (0, 1):
        fixes = buses(f"2017-06-23 0{hour}:00")
        fixes["lon"] = (fixes.lon + hour).where(fixes.id != "007", 12.5)
        fixes.assign(lat=55.6).to_csv(tmp_path / f"{hour}.csv", index=False)

    def parked(**options):
        trace = xr.open_mfdataset(f"{tmp_path}/*.csv", engine="optran", **options)
        return np.ptp(trace.x.sel(terminal="007").values)

    assert parked() < 0.01
    with pytest.raises(ox.InputError, match="crs='") as refusal:
        parked(parallel=True)
    assert parked(parallel=True, crs=str(refusal.value).split("'")[1]) < 0.01


def test_the_backend_takes_xarrays_decoding_options(tmp_path):
    path, expected = write(tmp_path, buses().to_csv(index=False)), ox.open_trace(buses())
    options = {"engine": "optran", "mask_and_scale": True, "decode_coords": "all"}
    assert_same(xr.open_dataset(path, decode_times=True, **options).load(), expected)
    counted = xr.open_dataset(path, decode_times=False, **options).load()
    assert counted.time.dtype.kind == "i"
    assert_same(xr.decode_cf(counted), expected)


def test_a_checksum_of_a_file_url(tmp_path):
    path = write(tmp_path, "data", "a b.csv")
    assert fetch(path.as_uri(), hashlib.sha256(b"data").hexdigest()) == path
    with pytest.raises(ox.InputError, match="checksum"):
        fetch(path.as_uri(), "0" * 64)


@pytest.fixture
def converted(tmp_path, monkeypatch):
    """A store of passing terminals, most of whose tiles were never written, and its trace."""
    monkeypatch.setattr(writers, "_TILE", (4, 3))
    source = write(tmp_path, fcd_xml({t: [("vehicle", t, 500, t)] for t in range(9)}))
    assert not main(["convert", str(source), str(tmp_path / "t.zarr")])
    assert not (tmp_path / "t.zarr/x/c/0/2").exists()
    return tmp_path / "t.zarr", ox.open_trace(source)


@pytest.mark.parametrize("lost", [["x/c/1/1", "y/c/1/1"], ["time/c/0"], ["terminal/c/0"]])
def test_a_lost_tile_raises(converted, lost):
    store, expected = converted
    assert_same(ox.open_trace(store), expected)
    for key in lost:
        (store / key).unlink()
    with pytest.raises(ox.InputError, match=f"{lost[0][1:]} is missing"):
        ox.open_trace(store)


def test_a_store_without_a_list_of_chunks_opens_and_is_still_watched(converted):
    store, expected = converted
    (store / "x/.chunks").unlink()
    assert_same(ox.open_trace(store), expected)
    (store / "y/c/0/0").unlink()
    with pytest.raises(ox.InputError, match="y/c/0/0 is missing"):
        ox.open_trace(store)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_that_is_gone_raises(tmp_path, zarr_format):
    ox.open_trace(buses()).to_zarr(tmp_path / "t", consolidated=False, zarr_format=zarr_format)
    lazy = ox.open_trace(tmp_path / "t", chunks=2)
    shutil.rmtree(tmp_path / "t")
    with pytest.raises(ox.InputError, match="Every dask worker must see"):
        lazy.compute()


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_server_that_lists_no_folders(web_folder, zarr_format):
    folder, address, _ = web_folder
    ox.open_trace(buses()).to_zarr(folder / "t.zarr", consolidated=True, zarr_format=zarr_format)
    write(folder, "No listing", "t.zarr/index.html")
    assert_same(ox.open_trace(f"{address}/t.zarr"), ox.open_trace(buses()))


def test_convert_takes_no_url_for_a_folder(converted, monkeypatch, capsys):
    monkeypatch.chdir(converted[0].parent)
    assert main(["convert", "t.zarr", "memory://bucket/t.nc"]) == 1
    assert "local path" in capsys.readouterr().err
    assert not list(converted[0].parent.glob("memory*"))
    assert not main(["convert", "trace.csv", "t.zarr", "--overwrite"])
