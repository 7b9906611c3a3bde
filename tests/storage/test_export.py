import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import optran_xr as ox
from optran_xr.storage.tables import to_frame
from tests.cli.running import optran
from tests.labelled.helpers import assert_same_numbers, sites, walk

READERS = {"csv": lambda file: pd.read_csv(file, parse_dates=["time"]), "parquet": pd.read_parquet}


@pytest.fixture(scope="module")
def result():
    trace = walk(demand=True).assign_attrs(flag=True, nothing=None, columns={"id": "bus"})
    swept = ox.sweep(trace, sites(), over={"capacity": [8, 15]}, overflow="drop")
    return swept.chunk(time=5)


def test_netcdf_holds_the_whole_result(result, tmp_path):
    ox.export(result, tmp_path / "run.nc")
    with xr.open_dataset(tmp_path / "run.nc") as read:
        assert_same_numbers(read, result)
    assert ox.verify(ox.open_result(tmp_path / "run.nc")).statuses == {"optimal": 24}


def test_a_sweeps_table_has_both_released_names_of_the_number_of_stations():
    table = ox.to_frame(ox.sweep(walk(2, 6), over={"stations": [1, 2]}), "snapshots")
    assert table["station_count"].tolist() == table["count"].tolist() == [1, 2, 1, 2]


def test_netcdf_of_short_trips_is_compressed(tmp_path):
    trace = walk(100, 2000, absent=0)
    on_the_road = abs(np.arange(100)[:, None] - np.arange(2000) // 20) < 2
    result = ox.assign(trace.where(xr.DataArray(on_the_road, dims=trace.x.dims)), sites())
    ox.export(result, tmp_path / "run.nc")
    assert (tmp_path / "run.nc").stat().st_size < result.nbytes / 10
    assert_same_numbers(ox.open_result(tmp_path / "run.nc"), result)


@pytest.mark.parametrize("suffix", READERS)
def test_the_tables_add_up_to_the_result(result, tmp_path, suffix):
    tables = {}
    for table in ("terminals", "stations", "snapshots"):
        ox.export(result, tmp_path / f"{table}.{suffix}", table=table)
        tables[table] = READERS[suffix](tmp_path / f"{table}.{suffix}")
    keys = ["capacity_limit", "solver", "time"]
    parts = tables["terminals"].merge(tables["stations"], "left", [*keys, "station"])
    parts["amount"] = parts.demand * parts.fraction
    parts["energy"] = parts.amount * ((parts.x_x - parts.x_y) ** 2 + (parts.y_x - parts.y_y) ** 2)
    parts["unserved"] = parts.amount * parts.station.isna()
    sums = parts.groupby(keys)[["energy", "unserved"]].sum()
    assert (parts.fraction < 1).any()
    assert sums.unserved.any()
    for name in sums:
        np.testing.assert_allclose(sums[name], result[name].values.ravel(), atol=1e-9)
        np.testing.assert_allclose(
            sums[name], tables["snapshots"].groupby(keys)[name].sum(), atol=1e-9
        )


def test_a_block_with_nobody_in_it_keeps_the_columns(tmp_path):
    trace = walk().drop_vars("terminal")
    trace["x"][:5] = np.nan
    one = ox.assign(trace.chunk(time=5), [[0, 0], [900, 900]]).sel(solver="optran")
    ox.export(one, tmp_path / "run.parquet")
    table = pd.read_parquet(tmp_path / "run.parquet")
    assert list(table) == ["time", "solver", "terminal", "station", "x", "y"]
    assert len(table) == trace.x.count()


@pytest.fixture(scope="module")
def harbor():
    """Eight minutes of ships, and a station that is off in the last."""
    trace = ox.catalog["harbor"].read().isel(time=slice(8))
    stations = ox.place_stations(trace, 4)[["x", "y"]].expand_dims(time=trace.time).copy(deep=True)
    stations["x"][-1, 0] = stations["y"][-1, 0] = np.nan
    return ox.assign(trace, stations, solvers=["optran", "nearest"]).chunk(time=3)


@pytest.mark.parametrize("table", ["terminals", "stations"])
def test_every_table_lands_on_the_same_place_of_the_map(harbor, tmp_path, table):
    for suffix in ("csv", "parquet", "geojson"):
        ox.export(harbor, tmp_path / f"run.{suffix}", table=table)
    frame, plane = to_frame(harbor, table), geopandas.read_parquet(tmp_path / "run.parquet")
    pd.testing.assert_frame_equal(pd.DataFrame(plane.drop(columns="geometry")), frame)
    assert plane.crs == harbor.attrs["crs"]
    np.testing.assert_array_equal(plane.geometry.x, frame.x)
    expected = np.column_stack([plane.to_crs(4326).geometry.x, plane.to_crs(4326).geometry.y])
    assert np.nanmedian(expected, axis=0) == pytest.approx([-74, 40.7], abs=0.2)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "run.csv")[["lon", "lat"]], expected)
    json.loads((tmp_path / "run.geojson").read_text(), parse_constant=pytest.fail)
    globe = geopandas.read_file(tmp_path / "run.geojson")
    np.testing.assert_allclose(np.column_stack([globe.geometry.x, globe.geometry.y]), expected)
    assert globe.station.tolist() == frame.station.tolist()
    assert (globe.time.dt.tz_convert(None) == frame.time).all()


def test_exported_cells_hold_their_terminals(harbor, tmp_path):
    ox.save(harbor, tmp_path / "run.zarr")
    words = ["export", tmp_path / "run.zarr", tmp_path / "cells.geojson", "--table", "cells"]
    assert optran(*words, "--solver", "best") == optran(*words, "--snapshot", "8") == 1
    assert optran(*words, "--solver", "optran", "--snapshot", "-1") == 0
    assert len(geopandas.read_file(tmp_path / "cells.geojson")) == 4
    assert optran(*words, "--overwrite") == 0
    cells = geopandas.read_file(tmp_path / "cells.geojson").to_crs(harbor.attrs["crs"])
    cells["time"] = cells.time.dt.tz_convert(None)
    ships = to_frame(harbor).merge(cells, on=["time", "solver", "station"])
    assert len(ships) == 2 * harbor.terminal_x.count()
    assert shapely.distance(ships.geometry.values, shapely.points(ships.x, ships.y)).max() < 0.1


def test_hvplot_draws_the_table_with_its_unserved_terminals():
    import holoviews
    import hvplot.pandas  # noqa: F401

    frame = to_frame(ox.assign(walk(1, absent=0), sites(), 5, overflow="drop"))
    figure = holoviews.render(frame.hvplot.points("x", "y", c="station"))
    assert len(figure.renderers[0].data_source.data["x"]) == 40
    assert frame.station.isna().sum() == 20


def test_labels_never_become_formulas(tmp_path):
    trace = walk(1, 4, absent=0).assign_coords(terminal=["=1+1", "-5", "@home", "a=b"])
    result = ox.assign(trace, sites(1).assign_coords(station=["+cmd"]))
    ox.export(result, tmp_path / "run.csv")
    table = pd.read_csv(tmp_path / "run.csv")
    assert table.terminal.tolist() == ["'=1+1", "-5", "'@home", "a=b"]
    assert set(table.station) == {"'+cmd"}


def test_bad_requests_are_refused_and_files_kept(result, tmp_path):
    (tmp_path / "mine.csv").write_text("mine")
    for name, options, words in [
        ("mine.csv", {}, "exists"),
        ("run.xlsx", {}, "must end in"),
        ("run.nc", {"table": "stations"}, "table applies"),
        ("run.geojson", {}, "no CRS"),
        ("run.csv", {"table": "cells"}, "Cells go into a .geojson"),
        ("run.csv", {"table": "ships"}, "table must be"),
    ]:
        with pytest.raises(ox.InputError, match=words):
            ox.export(result, tmp_path / name, **options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    ox.export(result, tmp_path / "mine.csv", overwrite=True)
    assert (tmp_path / "mine.csv").read_text().startswith("time,")
