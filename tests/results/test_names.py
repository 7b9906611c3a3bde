"""A user's own names never collide with ours."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.measures.metrics import METRICS
from optran_xr.options import OPTIONS
from optran_xr.radio import VARIABLES
from optran_xr.results.names import BOOKKEEPING
from optran_xr.schema import INDEXES, RESULT, SIGNATURE
from tests.labelled.helpers import sites, walk

OURS = {*RESULT, *INDEXES, SIGNATURE.name, *VARIABLES, *METRICS, *OPTIONS, *BOOKKEEPING}
OURS |= {"radio", "method", "solver", "share", "slot", "peak_rate", "format_version", "versions"}
RELEASED = Path(__file__).parents[1] / "released"


def with_our_names(dataset, dim):
    """As coordinates, all but those that are inputs."""
    values = np.arange(dataset.sizes[dim]) + 0.5
    return dataset.assign_coords(dict.fromkeys(OURS - {"demand", "capacity"}, (dim, values)))


def assert_reads_alike(result, plain):
    assert ox.verify(result) == ox.verify(plain)
    for table in ("terminals", "stations", "snapshots"):
        found, wanted = (ox.to_frame(each, table) for each in (result, plain))
        columns = wanted.columns.drop(["seconds"], errors="ignore")
        assert list(found) == list(wanted)
        pd.testing.assert_frame_equal(found[columns], wanted[columns], check_dtype=False)


@pytest.mark.parametrize("dim", ["terminal", "station"])
@pytest.mark.parametrize(
    "call",
    [
        {},
        {"radio": ox.Radio(), "solvers": ["fair", "nearest"]},
        {"cost": np.arange(32.0).reshape(8, 4) % 7},
    ],
    ids=["distance", "radio", "table"],
)
def test_coordinates_with_our_names_are_kept_and_change_nothing(dim, call, tmp_path):
    scene = {"terminal": walk(3, 8), "station": sites()}
    plain = ox.assign(*scene.values(), **call)
    scene[dim] = with_our_names(scene[dim], dim)
    ox.save(ox.assign(*scene.values(), **call), tmp_path / "run.zarr")
    result = ox.open_result(tmp_path / "run.zarr").load()
    assert_reads_alike(result, plain)
    for name in OURS - {"demand", "capacity"}:
        kept = f"user_{name}" if name in plain.variables or name in INDEXES else name
        assert result[kept].values.tolist() == scene[dim][name].values.tolist(), name


def test_metrics_keep_a_coordinate_that_is_named_like_one_of_them():
    trace = walk(2, 3).assign_coords(distance=("terminal", [5, 6, 7]), rate=("terminal", [1, 2, 3]))
    found = ox.metrics(ox.assign(trace, sites()))
    assert found["distance"].dims == ("solver", "time", "terminal")
    assert found["user_distance"].values.tolist() == [5, 6, 7]
    assert found["rate"].values.tolist() == [1, 2, 3]


@pytest.mark.parametrize("radio", [None, ox.Radio()])
def test_attributes_with_our_names_are_kept_and_change_nothing(radio, tmp_path):
    trace, call = walk(3, 8), {"radio": radio, "solvers": "nearest"}
    own = trace.assign_attrs(dict.fromkeys(OURS, "LTE"))
    ox.save(ox.assign(own, sites(), **call), tmp_path / "run.zarr")
    result = ox.open_result(tmp_path / "run.zarr")
    assert_reads_alike(result, ox.assign(trace, sites(), **call))
    assert all("LTE" in (result.attrs.get(name), result.attrs.get(f"user_{name}")) for name in OURS)


def test_a_sweep_keeps_coordinates_that_are_named_like_what_it_varies():
    stations = sites().assign_coords(
        radio=("station", list("abcd")), shadowing=("station", range(4))
    )
    swept = ox.sweep(
        walk(2, 5), stations, radio=ox.Radio(), solvers="fair", over={"shadowing": [0, 6]}
    )
    assert ox.verify(swept)
    assert swept["user_radio"].values.tolist() == list("abcd")
    assert swept["user_shadowing"].values.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("name", ["radio", "method", "cost", "x"])
def test_runs_may_be_joined_along_a_dimension_with_one_of_our_names(name):
    runs = [ox.assign(walk(2, 5, seed), sites()) for seed in (0, 1)]
    both = xr.concat(runs, pd.Index(["a", "b"], name=name), data_vars="all")
    assert ox.verify(both).statuses == {"optimal": 4}
    assert set(ox.to_frame(both)[f"user_{name}"]) == {"a", "b"}


@pytest.mark.parametrize("name", ["cost", "method", "objective", "radio", "station_index"])
def test_a_result_of_the_first_release_may_have_any_coordinate(name, tmp_path):
    """That release copied these coordinates, and the trace's attributes, as is done here."""
    shutil.unpack_archive(RELEASED / "6c83d95/runs.tar.gz", tmp_path, filter="data")
    written = xr.open_zarr(tmp_path / "files/result.zarr", consolidated=False).load()
    labels = np.array(["LTE"] * written.sizes["station"], object)
    own = (
        written.drop_encoding().assign_coords({name: ("station", labels)}).assign_attrs(radio="LTE")
    )
    own.to_zarr(tmp_path / "own.zarr", consolidated=False)
    assert_reads_alike(ox.open_result(tmp_path / "own.zarr"), ox.open_result(tmp_path / "files"))


def test_a_released_result_can_be_sorted_once_it_is_open(tmp_path):
    shutil.unpack_archive(RELEASED / "386956c/results.tar.gz", tmp_path, filter="data")
    result = ox.open_result(tmp_path / "radio_sectors/result.zarr")
    turned = result.sortby("station", ascending=False)
    assert ox.verify(turned)
    pd.testing.assert_frame_equal(ox.to_frame(turned), ox.to_frame(result))
