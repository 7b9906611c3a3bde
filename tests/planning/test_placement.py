import tracemalloc
from itertools import combinations

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.planning import blocks, placement
from tests.labelled.helpers import DIMS, sites, walk


def energy(trace, stations, capacity=None, **options):
    """By HiGHS, which shares nothing with the placement."""
    return ox.assign(trace, stations, capacity, solvers="lp", **options).energy.sum().item()


def points(stations):
    return np.column_stack([stations.x, stations.y])


@pytest.fixture
def long_traces(monkeypatch):
    """A dozen snapshots are then too many to hold, and come in several blocks."""
    monkeypatch.setattr(placement, "_SAMPLED_POSITIONS", 1)
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 200)


def test_the_harbor_takes_half_the_energy_of_k_means():
    trace = ox.catalog["harbor"].read()
    k_means, placed = (
        ox.assign(trace, stations, "equal", headroom=0.1).energy.mean().item() / 1e6
        for stations in (
            ox.place_stations(trace, 8),
            ox.place_stations(trace, 8, capacity="equal", headroom=0.1),
        )
    )
    assert round(k_means) == 21_927
    assert placed <= k_means / 2


@pytest.mark.parametrize(
    ("capacity", "options", "demand"),
    [
        ("equal", {}, False),
        ("peak", {"headroom": 0.2, "alpha": 1}, False),
        ("equal", {"alpha": 3.76}, True),
        ([30, 15, 5], {}, True),
        (8, {"overflow": "drop"}, False),
        (np.inf, {"alpha": 6}, False),
    ],
)
def test_no_small_move_gains_and_the_energy_is_the_runs(capacity, options, demand):
    trace = walk(4, 30, demand=demand)
    stations = ox.place_stations(trace, 3, capacity=capacity, starts=2, **options)
    assert stations.attrs["status"] == "local optimum"
    assert (np.diff(stations.attrs["energies"]) < 0).all()
    least = stations.attrs["energy"]
    assert least == pytest.approx(energy(trace, stations, capacity, **options), rel=1e-7)
    for step in np.vstack([np.eye(6), -np.eye(6)]):
        moved = ox.assign(trace, points(stations) + step.reshape(3, 2), capacity, **options)
        assert moved.energy.sum() > least * (1 - 2e-5)


def test_more_starts_do_no_harm_and_a_seed_repeats():
    trace = walk(3, 60, seed=1)
    one, many, again = (ox.place_stations(trace, 9, capacity="equal", starts=n) for n in (1, 6, 6))
    assert many.attrs["energy"] < one.attrs["energy"]
    xr.testing.assert_identical(many, again)
    assert (np.diff(many.x) > 0).all()


def test_demand_draws_a_station():
    trace = xr.Dataset({"x": (DIMS, [[0.0, 100]]), "y": (DIMS, [[0.0, 0]])}, {"terminal": [7, 8]})
    assert ox.place_stations(trace, 1, demand={8: 3, 7: 1}).x.item() == pytest.approx(75, abs=0.05)


@pytest.mark.parametrize("more", [{}, {"max_speed": 1}, {"candidates": sites(9)}])
def test_a_long_trace_counts_whole_however_it_is_chunked(long_traces, more):
    trace = walk(absent=0.7, demand=True)
    trace["x"][3] = np.nan
    call = {"capacity": "peak", "headroom": 0.1}
    stations = ox.place_stations(trace, 3, starts=1, **call, **more)
    assert stations.attrs["energy"] == pytest.approx(energy(trace, stations, **call))
    lazy = ox.place_stations(trace.chunk(time=5), 3, starts=1, **call, **more)
    xr.testing.assert_identical(stations, lazy)


def test_memory_does_not_grow_with_the_trace(monkeypatch):
    monkeypatch.setattr(placement, "_SAMPLED_POSITIONS", 1)
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 20_000)

    def peak(snapshots):
        x, y = dask.array.random.default_rng(0).random((2, snapshots, 2000), chunks=(1, 10, -1))
        trace = xr.Dataset({"x": (DIMS, x * 9000), "y": (DIMS, y * 1000)})
        tracemalloc.start()
        with dask.config.set(scheduler="synchronous"):
            ox.place_stations(trace, 2, capacity="equal", starts=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(10)  # loads the solver
    assert peak(100) < 1.3 * peak(20)


def test_stations_that_exist_stay_and_keep_what_they_have():
    trace = walk()
    old = sites(2).assign(capacity=("station", [4, 6]), band=("station", ["a", "a"]))
    old = old.assign(azimuth=("station", [0, 90]))
    stations = ox.place_stations(trace, 2, capacity=20, existing=old)
    xr.testing.assert_equal(stations.isel(station=[0, 1]), old)
    assert stations.station.values.tolist() == ["s0", "s1", "2", "3"]
    assert stations.capacity.values.tolist() == [4, 6, 20, 20]
    assert stations.band.values.tolist() == ["a"] * 4
    assert stations.azimuth[2:].isnull().all()
    assert stations.attrs["energy"] == pytest.approx(energy(trace, stations))


def test_a_new_station_goes_where_none_is():
    x = [[0.0, 2, 100, 104, 1000, 1006]]
    trace = xr.Dataset({"x": (DIMS, x), "y": (DIMS, np.zeros((1, 6)))})
    stations = ox.place_stations(trace, 1, existing=[[0, 0], [1000, 0]])
    np.testing.assert_allclose(stations.x, [0, 1000, 102], atol=0.01)


def test_an_outage_of_a_station_that_exists_is_planned_for():
    trace = walk(absent=0)
    limits = xr.DataArray([[30], [0]], {"time": trace.time[[0, 6]], "station": ["s0"]})
    old = sites(1).assign(capacity=limits)
    with pytest.raises(ox.InfeasibleError, match=r"00:06.*hold 30\..* Or place more"):
        ox.place_stations(trace, 2, capacity=15, existing=old)
    stations = ox.place_stations(trace, 2, capacity=20, existing=old)
    assert stations.attrs["energy"] == pytest.approx(energy(trace, stations))


@pytest.mark.parametrize(
    ("capacity", "expected"),
    [
        (20, [20, 20, 20]),
        ([5, 30, 10], [5, 30, 10]),
        ({"2": 10, "s0": 5, "1": 30}, [5, 30, 10]),
        (pd.Series([10, 30, 5], [2, 1, "s0"]), [5, 30, 10]),
    ],
)
def test_capacities_are_matched_as_in_assign(capacity, expected):
    old = sites(1).assign(capacity=("station", [20]))
    stations = ox.place_stations(walk(3), 2, capacity=capacity, existing=old, starts=1)
    assert stations.capacity.values.tolist() == expected
    assert stations.attrs["energy"] == pytest.approx(energy(walk(3), stations))


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_candidates_come_close_to_the_best_of_all_choices(seed, own):
    trace, offered = walk(2, 30, seed, absent=0), sites(8, seed)
    capacity = None if own else "equal"
    if own:
        offered["capacity"] = "station", np.random.default_rng(seed).permutation(8) * 2 + 3
    chosen = ox.place_stations(trace, 3, capacity=capacity, candidates=offered)
    xr.testing.assert_equal(chosen, offered.sel(station=chosen.station))
    every = [offered.isel(station=list(some)) for some in combinations(range(8), 3)]
    best = min(
        ox.assign(trace, each).energy.sum()
        for each in every
        if not own or each.capacity.sum() >= 30
    )
    assert best * (1 - 1e-9) <= chosen.attrs["energy"] <= best * 1.02
    assert chosen.attrs["energy"] == pytest.approx(energy(trace, chosen))


def test_where_demand_is_dropped_the_largest_sites_are_chosen():
    chosen = ox.place_stations(
        walk(3), 2, capacity=[5, 9, 7, 3], candidates=sites(), overflow="drop"
    )
    assert chosen.capacity.values.tolist() == [9, 7]


def test_a_site_that_is_built_is_not_chosen_again():
    offered = sites(4)
    stations = ox.place_stations(
        walk(), 2, existing=offered.isel(station=[3, 1]), candidates=offered
    )
    assert stations.station.values.tolist() == ["s3", "s1", "s0", "s2"]
    namesakes = ox.place_stations(walk(), 1, existing=sites(1, seed=1), candidates=sites(1))
    assert namesakes.station.values.tolist() == ["s0", "new-s0"]


@pytest.mark.parametrize("max_speed", [0, 0.2, 3, np.inf])
def test_following_stations_keep_their_speed_and_gain(max_speed):
    trace = walk(14).isel(time=[0, 1, 2, 5, 6, 7, 8, 12, 13])
    trace["x"] = trace.x + 5e5 + 200 * xr.DataArray(np.arange(9), dims="time")
    call = {"capacity": "peak", "starts": 2}
    fixed = ox.place_stations(trace, 3, **call)
    moving = ox.place_stations(trace, 3, max_speed=max_speed, **call)
    assert moving.x.dims == ("time", "station")
    seconds = trace.time.diff("time") / np.timedelta64(1, "s")
    assert (np.hypot(moving.x.diff("time"), moving.y.diff("time")) <= max_speed * seconds).all()
    assert (np.diff(moving.attrs["energies"]) < 0).all()
    assert moving.attrs["energy"] == pytest.approx(energy(trace, moving, "peak"))
    assert moving.attrs["energy"] <= fixed.attrs["energy"] * (0.9 if max_speed else 1)


def test_one_following_station_takes_the_best_path():
    from scipy.optimize import minimize

    crowd = np.random.default_rng(0).normal(0, 30, (2, 10, 1)).cumsum(axis=1)
    trace = xr.Dataset({"x": (DIMS, crowd[0]), "y": (DIMS, crowd[1])}, {"time": np.arange(10.0)})
    limit = {"type": "ineq", "fun": lambda path: 100 - (np.diff(path.reshape(2, 10)) ** 2).sum(0)}
    best = minimize(
        lambda path: np.mean((path - crowd.ravel()) ** 2), np.zeros(20), constraints=limit
    )
    found = ox.place_stations(trace, 1, max_speed=10).attrs["energy"]
    assert found == pytest.approx(20 * best.fun, rel=2e-3)


@pytest.mark.parametrize("more", [{}, {"capacity": "equal", "max_speed": 0.5}])
def test_units_are_converted(more):
    trace = walk(4).assign_coords(time=np.arange(4.0) * 3600)
    other = (trace / 1000).assign_coords(time=("time", np.arange(4.0), {"units": "hours"}))
    other.x.attrs = other.y.attrs = {"units": "km"}
    stations = ox.place_stations(other, 2, **more)
    xr.testing.assert_allclose(stations, ox.place_stations(trace, 2, **more), atol=1e-3)
    assert ox.assign(other, stations).energy.sum() == pytest.approx(energy(trace, stations))


def test_degrees_go_onto_a_plane():
    trace = (walk(2) / 1e5 + 10).assign_attrs(crs="EPSG:4326")
    old = (sites(1) / 1e5 + 10).assign_attrs(crs="EPSG:4326")
    stations = ox.place_stations(trace, 2, capacity="equal", existing=old)
    assert 1e5 < stations.attrs["energy"] == pytest.approx(energy(trace, stations))


@pytest.mark.parametrize("more", [{}, {"capacity": "peak"}])
def test_short_visits_get_a_station_each(more):
    x = np.full((5000, 1), np.nan)
    for visit, start in enumerate([0, 1210, 3333, 4980]):
        x[start : start + 20] = 1000.0 * visit
    stations = ox.place_stations(xr.Dataset({"x": (DIMS, x), "y": (DIMS, x * 0)}), 4, **more)
    np.testing.assert_allclose(stations.x, [0, 1000, 2000, 3000], atol=1e-6)


@pytest.mark.parametrize("more", [{}, {"max_speed": 1}, {"alpha": 1}])
def test_more_stations_than_terminals(more):
    stations = ox.place_stations(walk(1, 2, absent=0), 5, capacity=1, **more)
    assert stations.attrs["energy"] == pytest.approx(0, abs=1e-6)
    assert np.isfinite(stations.x + stations.y).all()


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        ({"candidates": sites(2)}, ox.InputError, "3 stations cannot be chosen from 2 candidates"),
        ({"candidates": sites(3), "existing": sites(3)}, ox.InputError, "3 more are off, or exist"),
        ({"candidates": [1, 2]}, ox.InputError, r"candidates has shape \(2,\)"),
        ({"candidates": walk()}, ox.InputError, "candidates: x changes over time"),
        ({"candidates": sites(), "max_speed": 1}, ox.InputError, "Give one"),
        ({"candidates": sites(), "capacity": [9, 1, 9, 9]}, ox.InfeasibleError, "hold 27"),
        ({"capacity": 5}, ox.InfeasibleError, "need service but the stations hold 15"),
        ({"capacity": -1}, ox.InputError, "cannot be negative"),
        ({"capacity": "peek"}, ox.InputError, "'equal' or 'peak'"),
        ({"capacity": [20, 20]}, ox.InputError, "one per station"),
        ({"capacity": 20, "headroom": 0.1}, ox.InputError, "headroom applies"),
        ({"alpha": 0}, ox.InputError, "alpha must be"),
        ({"max_speed": -1}, ox.InputError, "max_speed must be"),
        ({"max_speed": np.nan}, ox.InputError, "max_speed must be"),
        ({"starts": 0}, ox.InputError, "starts must be"),
        ({"trace": walk().drop_vars("time"), "max_speed": 1}, ox.InputError, "needs times"),
        ({"trace": walk(absent=1), "capacity": "peak"}, ox.InputError, "no terminal present"),
        ({"trace": walk(absent=1)}, ox.InputError, "no terminal present"),
        ({"trace": walk().drop_vars("x"), "capacity": 9}, ox.InputError, "no variable 'x'"),
    ],
)
def test_what_cannot_be_placed_is_named(call, error, words):
    with pytest.raises(error, match=words):
        ox.place_stations(**{"trace": walk(), "k": 3} | call)


@pytest.mark.parametrize("existing_unit", [None, "W", "dBW"])
def test_stations_keep_the_meaning_of_their_units(existing_unit):
    trace = xr.Dataset({axis: (("time", "terminal"), [[100.0, 900]]) for axis in "xy"})

    def site(at, power, unit):
        given = {"power": (power, unit), "height": (100, "ft"), "azimuth": (np.pi, "rad")}
        own = {name: ("station", [v], {"units": u}) for name, (v, u) in given.items()}
        return xr.Dataset(own | dict.fromkeys("xy", ("station", [at])), {"station": [str(at)]})

    parts = [site(0.0, 5, existing_unit)] * bool(existing_unit) + [site(1000.0, 20, "W")]
    existing = parts[0] if existing_unit else None
    placed = ox.place_stations(trace, 1, existing=existing, candidates=parts[-1])
    wanted = np.concatenate([ox.Radio().links(trace, part).rx_power for part in parts], -1)
    np.testing.assert_allclose(ox.Radio().links(trace, placed).rx_power, wanted)
    if existing_unit != "dBW":
        assert (placed.power.values[-1], placed.power.units) == (20, "W")
