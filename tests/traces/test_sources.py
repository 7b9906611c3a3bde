"""Folders, globs, archives, URLs and stored Datasets."""

import shutil
import zipfile

import fsspec
import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from tests.traces.helpers import assert_same, buses, degrees, gpx, path_of, write

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def clean():
    return ox.open_trace(buses())


def test_one_file_per_terminal(tmp_path, clean):
    folder = tmp_path / "buses [June]"
    for name, rows in buses().groupby("id"):
        write(folder, rows.drop(columns="id").to_csv(index=False), f"{name}.csv")
    write(folder, "", "empty.csv")
    write(folder, "time,lon,lat\n", "header.csv")
    write(folder, "About this data", "README.txt")
    write(folder, b"\0\1", ".DS_Store")
    plain = shutil.copytree(folder, tmp_path / "plain")
    archives = [shutil.make_archive(tmp_path / "a", kind, folder) for kind in ("zip", "gztar")]
    for source in (folder, plain / "*.csv", sorted(plain.glob("*.csv")), *archives):
        trace = ox.open_trace(source)
        assert_same(trace, clean)
        assert trace.attrs["skipped_files"] == 2


def test_terminals_named_by_folders(tmp_path, clean):
    buses().assign(id=buses().id).to_parquet(tmp_path / "hive", partition_cols=["id"])
    for name, rows in buses().groupby("id"):
        write(tmp_path, rows.drop(columns="id").to_csv(index=False), f"own/{name}/track.csv")
    assert_same(ox.open_trace(tmp_path / "own"), clean)
    assert_same(ox.open_trace(tmp_path / "hive"), clean)


def test_an_archive_is_never_unpacked(tmp_path, clean):
    path = tmp_path / "inner" / "a.zip"
    path.parent.mkdir()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("../escaped.csv", buses().to_csv(index=False))
    assert_same(ox.open_trace(path), clean)
    assert sorted(p.name for p in tmp_path.rglob("*")) == ["a.zip", "inner"]


def test_mixed_formats_need_a_choice(tmp_path, clean):
    write(tmp_path, buses().to_csv(index=False))
    write(tmp_path, gpx({"a": [[("2020-01-01T00:00:00Z", 6, 50)]]}), "a.gpx")
    with pytest.raises(ox.InputError, match=r"several formats.*format="):
        ox.open_trace(tmp_path)
    assert_same(ox.open_trace(tmp_path, format="csv"), clean)


def test_urls(web_folder, clean):
    folder, address, asked = web_folder
    content = buses().to_csv(index=False)
    fsspec.filesystem("memory").pipe("/optran-test/a.csv", content.encode())
    write(folder, content)
    assert_same(ox.open_trace("memory://optran-test/*.csv"), clean)
    assert_same(ox.open_trace(f"{address}/trace.csv"), clean)
    assert "/trace.csv" in asked
    for missing in (f"{address}/missing.csv", folder / "missing.csv", folder / "*.gpx"):
        with pytest.raises(ox.InputError, match="no such file"):
            ox.open_trace(missing)


@pytest.mark.parametrize("kind", ["zarr", "h5netcdf", "scipy"])
def test_stored_traces_keep_their_crs(tmp_path, clean, kind):
    path = tmp_path / "stored"
    if kind == "zarr":
        clean.to_zarr(path, consolidated=False)
    else:
        clean.to_netcdf(path, engine=kind)
    assert_same(ox.open_trace(path), clean)
    lazy = ox.open_trace(path, chunks=4, start="2017-06-23 10:00:30")
    assert lazy.x.chunks == ((4, 1), (3,))
    assert_same(lazy.compute(), clean.isel(time=slice(1, None)))
    assert_same(ox.open_trace(path, step=60), clean.isel(time=slice(None, None, 2)))
    assert_same(ox.open_trace(path, crs=32633), ox.open_trace(buses(), crs=32633), atol=1e-2)


def test_a_trace_stored_a_stretch_to_a_file(tmp_path, clean):
    clean.isel(time=slice(3)).to_netcdf(tmp_path / "b.nc")
    clean.isel(time=slice(3, None)).to_netcdf(tmp_path / "a.nc")
    assert_same(ox.open_trace(tmp_path), clean)


def test_resampling_a_grid_keeps_absence():
    x = (("terminal", "time"), [[0, 1, np.nan, 3]], {"units": "km"})
    trace = ox.open_trace(xr.Dataset({"x": x, "y": x}, {"time": [0, 2, 4, 6]}), step=1)
    assert path_of(trace, "0") == [0, 500, 1000, None, None, None, 3000]


@pytest.mark.parametrize("layout", ["grid", "padded", "ragged", "points"])
def test_cf_trajectories(clean, layout):
    lon, lat = (np.round(values.T, 6) for values in degrees(clean))
    ids = ("traj", clean.terminal.values, {"cf_role": "trajectory_id"})
    time = np.tile(clean.time.values, (3, 1))
    both = ("traj", "obs")
    flat = {"lon": ("obs", lon.ravel()), "lat": ("obs", lat.ravel()), "time": ("obs", time.ravel())}
    dataset = {
        "grid": {"lon": (both, lon), "lat": (both, lat), "time": ("obs", time[0]), "drifter": ids},
        "padded": {"lon": (both, lon), "lat": (both, lat), "time": (both, time), "drifter": ids},
        "ragged": flat | {"drifter": ids, "size": ("traj", [6] * 3, {"sample_dimension": "obs"})},
        "points": flat | {"id": ("obs", clean.terminal.values.repeat(6))},
    }[layout]
    assert_same(ox.open_trace(xr.Dataset(dataset)), clean)


def test_a_dataset_that_is_no_trace():
    with pytest.raises(ox.InputError, match=r"no variables x and y.*depth"):
        ox.open_trace(xr.Dataset({"depth": ("z", [1.0])}))
