"""Whatever reads a result is right for a selection or a join, or refuses it."""

from functools import cache

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.radio import VARIABLES
from optran_xr.results.gate import RADIO_ONCE_IN_A_RUN
from tests.labelled.helpers import refuse_to_compute, sites, walk

KEYS = {
    "terminals": ["solver", "time", "terminal", "station"],
    "stations": ["solver", "time", "station"],
    "snapshots": ["solver", "time"],
}


def scene(**options):
    return walk(6, 12, **options), sites(4)


@cache
def solved(kind):
    """A result, with its tables and metrics from before any selection."""
    trace, stations = scene(demand=kind == "shares")
    if kind == "radio":
        stations = stations.assign(power=("station", [46.0, 40, 30, 43]))
        radio = ox.Radio(shadowing=6)
        result = ox.assign(trace, stations, radio=radio, solvers=["fair", "a3", "strongest"])
    elif kind == "table":
        cost = np.random.default_rng(0).uniform(size=(12, 4))
        priced = {"solver": "optran", "load_cost": np.outer([1, 2, 3, 4], [0, 0.1, 0.3])}
        result = ox.assign(trace, stations, cost=cost, solvers={"plain": "lp", "priced": priced})
    else:
        previous = np.arange(12) % 4
        result = ox.assign(trace, stations, solvers=["optran", "nearest"], previous=previous)
    return result, {table: ox.to_frame(result, table) for table in KEYS}, ox.metrics(result)


def selected_at_random(result, random):
    """The result after some of sortby, sel, isel, transpose, chunk, and concat."""
    for dim in random.permutation(["solver", "time", "terminal", "station"]):
        size, step = result.sizes[dim], random.integers(7)
        order = random.permutation(size)
        if step == 0:
            result = result.sortby(xr.DataArray(order, dims=dim))
        elif step == 1:
            result = result.sel(
                {dim: result[dim].values[np.sort(order[: random.integers(1, size)])]}
            )
        elif step == 2:
            result = result.isel({dim: slice(random.integers(size), None)})
        elif step == 3 and dim in ("solver", "time"):
            parts = [result.isel({dim: part}) for part in (slice(1), slice(1, None))]
            if "station" in result.dims and random.random() < 0.5:
                parts[1] = parts[1].isel(station=slice(None, None, -1))
            data_vars = random.choice(["all", "minimal"])
            result = xr.concat(
                parts, dim, data_vars=data_vars, coords="different", compat="equals", join="outer"
            )
        elif step == 4 and dim in ("solver", "time") and random.random() < 0.5:
            result = result.isel({dim: order[0]})
    if random.random() < 0.3:
        result = result.transpose()
    return result.chunk() if random.random() < 0.2 else result


def assert_same_rows(part, whole, table, columns):
    keys = KEYS[table]
    found = ox.to_frame(part, table)
    for dim in set(keys) - {"station"} if table == "terminals" else keys:
        whole = whole[whole[dim].isin(np.ravel(part[dim]))]
    found, whole = (each.sort_values(keys).reset_index(drop=True) for each in (found, whole))
    pd.testing.assert_frame_equal(found[columns], whole[columns], check_dtype=False, rtol=1e-9)


@pytest.mark.parametrize("kind", ["distance", "shares", "table", "radio"])
def test_a_random_selection_is_read_rightly_or_refused(kind, seeds, tmp_path):
    result, tables, measured = solved(kind)
    outcomes = set()
    for seed in seeds(8):
        part = selected_at_random(result, np.random.default_rng([seed, len(kind)]))
        if seed % 8 == 0 and "time" in part.dims:
            ox.save(part, tmp_path / f"{seed}.zarr")
            part = ox.open_result(tmp_path / f"{seed}.zarr")
        has_all = {dim: part.sizes[dim] == result.sizes[dim] for dim in ("terminal", "station")}
        in_order = pd.Index(np.ravel(part["time"])).is_monotonic_increasing
        outcomes.add(has_all["station"])
        assert_same_rows(part, tables["stations"], "stations", list(tables["stations"]))

        if has_all["station"] and has_all["terminal"]:
            assert sum(ox.verify(part).statuses.values()) == part["energy"].size
        else:
            with pytest.raises(ox.InputError, match="lacks some of its"):
                ox.verify(part)

        if not (has_all["station"] and in_order):
            with pytest.raises(ox.InputError, match=r"lacks some of its stations|must increase"):
                ox.metrics(part)
            continue
        assert_same_rows(part, tables["terminals"], "terminals", list(tables["terminals"]))
        assert_same_rows(part, tables["snapshots"], "snapshots", ["energy", "handovers", "status"])
        found = ox.metrics(part).compute()
        wanted = measured.sel({dim: part[dim].values for dim in ("solver", "time", "terminal")})
        for name in {"distance", "sinr", "rate"} & set(wanted):
            np.testing.assert_allclose(found[name], wanted[name], 1e-9, err_msg=name)
        # A stay that began before the selection is unknown, and none is invented.
        stays = found["time_of_stay"].values
        np.testing.assert_allclose(stays, np.where(np.isnan(stays), np.nan, wanted["time_of_stay"]))
    assert True in outcomes


def test_scores_and_plots_are_those_of_the_whole_in_any_order():
    methods = {"radio": ox.Radio(), "handover_cost": 1.0, "solvers": ["foresight", "a3"]}
    result = ox.assign(*scene(), **methods)
    turned = result.isel(station=[2, 0, 3, 1], terminal=slice(None, None, -1))
    assert ox.verify(turned).statuses == ox.verify(result).statuses
    xr.testing.assert_allclose(ox.score(turned), ox.score(result))
    pd.testing.assert_frame_equal(ox.plot.summary(turned), ox.plot.summary(result))
    with pytest.raises(ox.InputError, match="lacks some of its terminals"):
        ox.score(result.isel(terminal=[0, 1]))
    with pytest.raises(ox.InputError, match="lacks some of its stations"):
        ox.plot.summary(result.isel(station=[0, 1]))


def test_cells_and_offsets_follow_their_stations():
    result = solved("distance")[0].isel(time=2, solver=0)
    cells, turned = map(ox.geometry.snapshot_cells, (result, result.isel(station=[2, 0, 3, 1])))
    assert all(
        turned[label].symmetric_difference(cell).area < 1e-3 for label, cell in cells.items()
    )
    radio = solved("radio")[0]
    assert ox.cell_offsets(radio.isel(station=[2, 0, 3, 1])).station.values[0] == "s2"
    for read, whole in ((ox.geometry.snapshot_cells, result), (ox.cell_offsets, radio)):
        with pytest.raises(ox.InputError, match="lacks some of its stations"):
            read(whole.isel(station=[0, 1]))


@pytest.mark.parametrize("name", ["sorted.nc", "sorted.zarr"])
def test_other_programs_read_true_indices_from_a_sorted_result(name, tmp_path):
    result = solved("distance")[0]
    (ox.export if name.endswith(".nc") else ox.save)(
        result.isel(station=[2, 0, 3, 1]), tmp_path / name
    )
    options = (
        {"engine": "h5netcdf"}
        if name.endswith(".nc")
        else {"engine": "zarr", "consolidated": False}
    )
    written, present = xr.load_dataset(tmp_path / name, **options), result.assignment.values >= 0
    found, wanted = (each.station.values[each.assignment.values] for each in (written, result))
    assert found[present].tolist() == wanted[present].tolist()


def test_new_labels_do_not_hide_a_new_order():
    result, tables, _ = solved("distance")
    renamed = result.isel(station=[3, 2, 1, 0]).assign_coords(station=["S3", "S2", "S1", "S0"])
    assert ox.to_frame(renamed).station.str.lower().equals(tables["terminals"].station)


def test_our_variables_may_be_made_coordinates():
    result, tables, _ = solved("radio")
    moved = result.set_coords(["station_x", "station_y", "station_power"])
    pd.testing.assert_frame_equal(ox.to_frame(moved), tables["terminals"])


def test_without_its_index_a_result_is_read_only_in_its_own_order():
    result = solved("distance")[0].reset_coords(drop=True)
    assert ox.verify(result)
    with pytest.raises(ox.InputError, match="station_index"):
        ox.to_frame(result.isel(station=[3, 2, 1, 0]))


def test_a_selection_of_a_lazy_result_stays_lazy():
    trace, stations = scene(demand=True)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = ox.assign(trace.chunk(time=2), stations)
        found = ox.metrics(lazy.isel(station=[3, 2, 1, 0], terminal=[5, 1]))
    assert found["distance"].chunks


def test_one_snapshot_of_a_stored_result_with_a_radio_is_exported(tmp_path):
    result, tables, _ = solved("radio")
    ox.save(result, tmp_path / "run.zarr")
    ox.export(ox.open_result(tmp_path / "run.zarr").isel(time=3, solver=1), tmp_path / "one.csv")
    wanted = (
        tables["terminals"]
        .set_index(["solver", "time"])
        .sort_index()
        .loc["a3", result.time.values[3]]
    )
    np.testing.assert_allclose(pd.read_csv(tmp_path / "one.csv").rate, wanted.rate)


def test_a_later_span_does_not_start_from_the_initial_assignment():
    dims = ("time", "terminal")
    trace = xr.Dataset({"x": (dims, [[9.0]] * 4 + [[1.0]]), "y": (dims, [[0.0]] * 5)})
    result = ox.assign(trace, [[0, 0], [10, 0]], solvers="nearest", previous=[0])
    assert ox.metrics(result).time_of_stay.values.ravel()[-1] == 4
    later = ox.metrics(result.isel(time=slice(3, None)))
    assert later.time_of_stay.isnull().all()
    assert later.ping_pongs.sum() == 0


@pytest.mark.parametrize("data_vars", ["all", "minimal"])
@pytest.mark.parametrize("dim", ["solver", "time", "trial"])
def test_joined_runs_never_get_the_first_ones_radio(dim, data_vars):
    trace, stations = scene()
    halves = [trace.isel(time=span) for span in (slice(3), slice(3, 6))]
    runs = [
        ox.assign(
            half if dim == "time" else trace,
            stations,
            radio=ox.Radio(bandwidth=hertz),
            solvers={label if dim == "solver" else "fair": "fair"},
        )
        for half, label, hertz in zip(halves, "ab", (5e6, 1e8), strict=True)
    ]
    both = xr.concat(runs, dim, data_vars="all" if dim == "trial" else data_vars)
    for joined in (both, both.isel({dim: [-1]})):
        for read in (ox.metrics, ox.to_frame, ox.verify):
            with pytest.raises(ox.InputError, match="different radios"):
                read(joined)
    assert ox.verify(both.isel({dim: [0]}))


def test_runs_with_other_options_can_be_joined_for_tables_but_not_for_a_proof():
    runs = [ox.assign(*scene(), alpha=alpha, solvers={f"{alpha}": "lp"}) for alpha in (2, 4)]
    both = xr.concat(runs, "solver", data_vars="all")
    assert ox.to_frame(both.sel(solver=["4"])).equals(ox.to_frame(runs[1]))
    with pytest.raises(ox.InputError, match="different options"):
        ox.verify(both)


def test_runs_with_other_terminals_and_stations_can_be_joined():
    trace, stations = scene()
    runs = [
        ox.assign(trace.isel(time=slice(3), terminal=slice(8)), stations.isel(station=[2, 0, 1])),
        ox.assign(
            trace.isel(time=slice(3, 6), terminal=slice(4, 12)), stations.isel(station=[3, 1])
        ),
    ]
    both = xr.concat(
        runs, "time", data_vars="all", coords="different", compat="equals", join="outer"
    )
    found = ox.metrics(both)["distance"]
    for run in runs:
        wanted = ox.metrics(run)["distance"]
        np.testing.assert_allclose(found.sel(time=run.time, terminal=run.terminal), wanted)
    overridden = xr.concat(
        runs, "time", data_vars="all", coords="minimal", compat="override", join="outer"
    )
    with pytest.raises(ox.InputError, match="different stations"):
        ox.to_frame(overridden)


@pytest.mark.parametrize(
    ("kind", "damage", "words"),
    [
        (
            "radio",
            lambda result: result.drop_attrs(deep=False).assign_attrs(without(result, "radio")),
            "lost its attribute 'radio'",
        ),
        ("table", lambda result: result.drop_vars("cost"), "lost its variable 'cost'"),
        ("distance", lambda result: result.isel(solver=[0, 0]), "one label"),
        ("distance", lambda result: result.isel(station=[0, 0, 1, 2]), "has one twice"),
        ("distance", lambda result: result.isel(time=[]), "nothing along time"),
        ("distance", lambda result: result.where(result.terminal != "t0"), "after where"),
        ("distance", lambda result: result.where(result.solver != "optran"), "no answer for"),
    ],
)
def test_what_cannot_be_proved_is_refused_in_words(kind, damage, words):
    with pytest.raises(ox.InputError, match=words):
        ox.verify(damage(solved(kind)[0]))


def without(result, name):
    return {key: value for key, value in result.attrs.items() if key != name}


def test_the_gate_knows_every_variable_of_a_radio_that_has_no_time():
    timeless = {name for name, row in VARIABLES.items() if "time" not in row.dims}
    assert timeless | {"radio"} == set(RADIO_ONCE_IN_A_RUN)
