import json
import os
import pickle
import shutil
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.labelled import chains
from tests.labelled.helpers import assert_same_numbers, refuse_to_compute, sites, walk

FORMAT_1 = Path(__file__).parent / "format_1"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("store") / "run.zarr"
    result = ox.assign(walk(demand=True).chunk(time=5), sites(), solvers=["optran", "nearest"])
    ox.save(result, path)
    return result.compute(), path


@pytest.fixture
def store(original, tmp_path):
    return Path(shutil.copytree(original[1], tmp_path / "run.zarr"))


def edit_attrs(store, **attrs):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"] |= attrs
    (store / "zarr.json").write_text(json.dumps(metadata))


def test_a_result_comes_back_as_it_went(original):
    result, path = original
    with dask.config.set(scheduler=refuse_to_compute):
        stored = ox.open_result(path)
    assert_same_numbers(stored, result)
    assert stored.attrs.items() >= result.attrs.items()
    assert json.loads(stored.attrs["versions"])["numpy"] == np.__version__
    assert ox.verify(stored)


def test_xarray_alone_reads_the_store_and_its_json_is_strict(original):
    result, path = original
    assert_same_numbers(xr.open_zarr(path, consolidated=False), result)
    json.loads((path / "zarr.json").read_text(), parse_constant=pytest.fail)


def test_uneven_times_and_chunks_and_the_users_additions_survive(tmp_path):
    trace = walk(5).assign_attrs(flag=True, nothing=None, scale=np.float32(2), source=Path("a"))
    trace["time"] = np.datetime64("2020-01-01", "ns") + np.array(
        [0, 10**15, 2 * 10**15, 2 * 10**15 + 1, 10**16]
    )
    trace.coords["fleet"] = "terminal", ["ferry", "tug"] * 20
    result = ox.assign(trace.chunk(time=(1, 3, 1)), sites(), handover_cost=1e4)
    result["busiest"] = result["load"].max("station")
    ox.save(result, tmp_path / "run.zarr")
    stored = ox.open_result(tmp_path / "run.zarr")
    assert_same_numbers(stored, result)
    assert stored.assignment.fleet[1] == "tug"
    assert (stored.flag, stored.nothing, stored.scale, stored.source) == (True, None, 2, "a")


@pytest.mark.parametrize("options", [{}, {"handover_cost": 1e4}], ids=str)
def test_a_long_run_reads_little_ahead_and_solves_each_chunk_once(options, tmp_path, monkeypatch):
    read, ahead, solve_together = [], [], chains.solve_together

    def reading(block):
        read.append(block.shape)
        return block

    def solving(*args):
        ahead.append(len(read) - len(ahead))
        return solve_together(*args)

    trace = walk(24).chunk(time=1)
    trace["x"] = trace.x.dims, trace.x.data.map_blocks(reading, meta=np.empty((0, 0)))
    monkeypatch.setattr(chains, "solve_together", solving)
    with dask.config.set(num_workers=2):
        result = ox.assign(trace, sites(), **options)
        ox.save(result, tmp_path / "run.zarr")
        assert len(read) == len(ahead) == 24
        assert ox.verify(result)
    assert len(read) == len(ahead) == 48
    assert max(ahead) <= 8


@pytest.mark.parametrize("name", ["assignment", "terminal_x", "seconds", "status"])
@pytest.mark.parametrize("fault", ["missing", "truncated", "flipped"])
def test_a_bad_chunk_is_reported(store, name, fault):
    file = next(
        (store / name).glob(
            "c/1/0" if name == "terminal_x" else "c/0/1/0" if name == "assignment" else "c/0/1"
        )
    )
    content = file.read_bytes()
    if fault == "missing":
        file.unlink()
    else:
        file.write_bytes(content[:-9] + b"\xff" * 9 * (fault == "flipped"))
    words = (
        f"snapshot 5 to 9, the chunk of {name} is {'missing' if fault == 'missing' else 'trunc'}"
    )
    with pytest.raises(ox.VerificationError, match=words):
        ox.verify(ox.open_result(store))


def test_a_missing_chunk_is_no_station_to_xarray_either(store):
    (store / "assignment/c/0/1/0").unlink()
    with pytest.raises(ox.VerificationError, match=r"snapshot 5 .*never written"):
        ox.verify(xr.open_zarr(store, consolidated=False))


@pytest.mark.parametrize("file", ["time/c/0", "station_x/c/0"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_bytes(b"x")])
def test_damaged_labels_and_stations_are_reported(store, file, damage):
    damage(store / file)
    with pytest.raises(ox.VerificationError, match=r"missing|damaged"):
        ox.open_result(store)


def test_unfinished_newer_and_foreign_stores_are_refused(store, tmp_path):
    edit_attrs(store, complete=0)
    with pytest.raises(ox.InputError, match="unfinished"):
        ox.open_result(store)
    with pytest.raises(ox.VerificationError, match="unfinished"):
        ox.verify(xr.open_zarr(store, consolidated=False))
    edit_attrs(store, format_version=99)
    with pytest.raises(ox.InputError, match=r"has format 99.*Upgrade"):
        ox.open_result(store)
    for path, words in [(store / "load", "not a stored"), (tmp_path / "no", "does not exist")]:
        with pytest.raises(ox.InputError, match=words):
            ox.open_result(path)


def test_another_result_is_replaced_only_when_asked(original, store):
    same, other = (
        original[0],
        ox.assign(walk(seed=1, demand=True), sites(), solvers=["optran", "nearest"]),
    )
    ox.save(same, store)
    with pytest.raises(ox.InputError, match="overwrite=True"):
        ox.save(other, store)
    assert_same_numbers(ox.open_result(store), same)
    ox.save(ox.open_result(store).isel(time=slice(3)), store, overwrite=True)
    assert_same_numbers(ox.open_result(store), same.isel(time=slice(3)))
    assert [path.name for path in store.parent.iterdir()] == ["run.zarr"]


def test_nothing_is_lost_to_a_save_that_fails(original, store, tmp_path):
    with pytest.raises(ox.InfeasibleError):
        ox.save(ox.assign(walk().chunk(time=5), sites(), 1), store, overwrite=True)
    assert_same_numbers(ox.open_result(store), original[0])
    with pytest.raises(ox.InputError, match="not a stored result"):
        ox.save(original[0], tmp_path, overwrite=True)
    with pytest.raises(ox.InputError, match="local path"):
        ox.save(original[0], "memory://run.zarr")


WRITERS = {
    "run.zarr": lambda result, path: ox.save(result, path, overwrite=True),
    "run.nc": lambda result, path: ox.export(result, path, overwrite=True),
    "copy.zarr": lambda result, path: result.to_zarr(path, mode="w", zarr_format=2),
}


@pytest.mark.parametrize("name", WRITERS)
def test_an_open_result_reads_neither_its_replacement_nor_a_void(tmp_path, name):
    path = tmp_path / "results" / name
    WRITERS[name](ox.assign(walk(), sites()), path)
    here = ox.open_result(path)
    on_a_worker = pickle.dumps(here)
    other = ox.assign(walk(seed=1), sites())
    WRITERS[name](other, path)
    for old in (here, pickle.loads(on_a_worker)):
        with pytest.raises(ox.VerificationError, match="replaced since it was opened"):
            old.energy.compute()
    new = ox.open_result(path)
    assert_same_numbers(new, other)
    shutil.rmtree(path.parent)
    with pytest.raises(FileNotFoundError, match="Every dask worker must see"):
        new.terminal_x.compute()


def test_a_replacement_is_noticed_on_a_disk_with_a_coarse_clock(original, store):
    old, before = ox.open_result(store), (store / "energy/zarr.json").stat()
    ox.save(original[0].chunk(time=5), store, overwrite=True)
    os.utime(store / "energy/zarr.json", ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(ox.VerificationError, match="replaced"):
        old.energy.compute()


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("source", ["in memory", "open_result", "open_zarr", "selection"])
def test_a_copy_that_xarray_wrote_opens(original, tmp_path, source):
    result, path = original
    copied = {
        "in memory": result,
        "open_result": ox.open_result(path),
        "open_zarr": xr.open_zarr(path, consolidated=False),
        "selection": ox.open_result(path).isel(time=slice(5), solver=[0]),
    }[source]
    copied.to_zarr(tmp_path / "copy.zarr")
    opened = ox.open_result(tmp_path / "copy.zarr")
    assert_same_numbers(opened, copied)
    assert opened.attrs.items() >= result.attrs.items()
    assert ox.verify(opened)


@pytest.mark.filterwarnings("error")
def test_what_a_user_put_into_a_store_outlives_its_replacement(store):
    mine = [store / name for name in ("notes.txt", "figures/1", "energy/why.txt")]
    for file in mine:
        file.parent.mkdir(exist_ok=True)
        file.write_text("mine")
    other = ox.assign(walk(seed=1), sites())
    ox.save(other, store, overwrite=True)
    assert [file.read_text() for file in mine] == ["mine"] * 3
    assert_same_numbers(ox.open_result(store), other)


def test_a_trace_without_terminals_is_stored(tmp_path):
    ox.save(ox.assign(walk(terminals=0), sites()), tmp_path / "run.zarr")
    assert ox.verify(ox.open_result(tmp_path / "run.zarr")).statuses == {"optimal": 12}


def test_the_committed_store_of_format_1_opens_whole():
    """Neither the store nor its record may ever be written again."""
    stored = ox.open_result(FORMAT_1 / "result.zarr").load()
    record = json.loads((FORMAT_1 / "record.json").read_text())
    assert set(stored.variables) >= set(record["variables"])
    for name, expected in record["variables"].items():
        assert list(stored[name].dims) == expected["dims"]
        assert stored[name].values.astype(str).tolist() == expected["values"]
    assert stored.attrs.items() >= record["attrs"].items()
    assert sum(ox.verify(stored).statuses.values()) == stored.energy.size
