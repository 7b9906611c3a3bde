from collections import Counter

import numpy as np
import ot
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox


def dataset(positions, dim):
    """Positions over (time, dim, 2), one snapshot a second."""
    return xr.Dataset(
        {axis: (("time", dim), positions[..., column]) for column, axis in enumerate("xy")},
        coords={"time": np.arange(len(positions), dtype=float)},
    )


def positions_at(positions, time):
    index = int(time)
    start, end = positions[index], positions[min(index + 1, len(positions) - 1)]
    return start + (time - index) * np.nan_to_num(end - start)


def assert_optimal(assignment, terminals, stations, capacity, time):
    points, sites = positions_at(terminals, time), positions_at(stations, time)
    present, on = ~np.isnan(points[:, 0]), ~np.isnan(sites[:, 0])
    limits = np.where(on, np.minimum(capacity[int(time)], len(points)), 0)
    np.testing.assert_array_equal(assignment >= 0, present)
    assert (np.bincount(assignment[present], minlength=len(sites)) <= limits).all()
    if present.any():
        cost = ((points[present, None] - sites) ** 2).sum(axis=2)
        energy = cost[np.arange(len(cost)), assignment[present]].sum()
        supply = np.append(np.ones(len(cost)), limits.sum() - len(cost))
        padded = np.vstack([cost[:, on], np.zeros(on.sum())])
        optimum = ot.emd2(supply, limits[on].astype(float), padded, numItermax=10**7)
        assert energy == pytest.approx(optimum, rel=1e-9, abs=1e-12), time


def replay(terminals, stations, capacity, every=1):
    """Check the events against POT just before, at and just after each, and between them."""
    capacity = np.broadcast_to(capacity, stations.shape[:2])
    events = ox.track(dataset(terminals, "terminal"), dataset(stations, "station"), capacity)
    table = events[["time", "terminal", "source", "target"]].to_pandas()
    assert table.time.is_monotonic_increasing
    assert not table.duplicated(["time", "terminal"]).any()
    assignment = np.array([-1 if j == "" else j for j in events.start_assignment.values])
    assert_optimal(assignment, terminals, stations, capacity, 0)
    moves = {}
    for time, *move in table.itertuples(index=False):
        moves.setdefault(time, []).append([-1 if label == "" else label for label in move])
    instants = sorted({*moves, *range(len(terminals))})
    for count, (time, following) in enumerate(zip(instants, [*instants[1:], None], strict=True)):
        for terminal, source, target in moves.get(time, []):
            assert assignment[terminal] == source != target
            assignment[terminal] = target
        span = 0 if following is None else following - time
        for share in (0, 1e-4, 0.5, 1 - 1e-4) if count % every == 0 else ():
            assert_optimal(assignment, terminals, stations, capacity, time + share * span)
    return events


def scene(kind, random, moving):
    n, k, snapshots = random.integers(8, 22), random.integers(2, 7), 3
    terminals, stations = (random.uniform(-1, 1, (snapshots, size, 2)) for size in (n, k))
    if kind == "lattice":
        terminals, stations = np.round(2 * terminals), np.round(2 * stations)
    elif kind == "buses":
        terminals = terminals[:, random.integers(0, 4, n)]
    elif kind == "masts":
        stations = stations[:, random.integers(0, 2, k)]
    elif kind == "line":
        terminals[..., 1] = stations[..., 1] = 0
    elif kind == "far":
        terminals[:, 0] *= 300
    if not moving:
        stations[:] = stations[0]
    return terminals, stations


@pytest.mark.parametrize("kind", ["random", "lattice", "buses", "masts", "line", "far"])
@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("spare", [0, 4])
def test_replayed_events_are_optimal_throughout(kind, moving, spare):
    for seed in range(3):
        random = np.random.default_rng([seed, moving, spare])
        terminals, stations = scene(kind, random, moving)
        k = stations.shape[1]
        replay(terminals, stations, random.multinomial(terminals.shape[1] + spare, [1 / k] * k))


@pytest.mark.parametrize("kind", ["random", "lattice"])
@pytest.mark.parametrize("seed", range(10))
def test_terminals_and_stations_come_and_go(kind, seed):
    random = np.random.default_rng(seed)
    terminals, stations = (np.vstack([part, part[::-1]]) for part in scene(kind, random, True))
    terminals[random.random(terminals.shape[:2]) < 0.25] = np.nan
    terminals[seed % 6] = np.nan
    stations[:, 1:][random.random((6, stations.shape[1] - 1)) < 0.2] = np.nan
    on = ~np.isnan(stations[..., 0])
    present = (~np.isnan(terminals[..., 0])).sum(axis=1)
    capacity = random.multinomial(present + seed % 3, on / on.sum(axis=1, keepdims=True))
    events = replay(terminals, stations, capacity)
    changes = Counter(np.diff(np.isnan(terminals[..., 0]).astype(int), axis=0).ravel())
    kinds = Counter(events.kind.values)
    assert (kinds["arrival"], kinds["departure"]) == (changes[-1], changes[1])


def test_a_larger_scene_in_utm_coordinates_with_an_unlimited_station():
    random = np.random.default_rng(0)
    origin = np.array([585_000, 4_511_000])
    terminals, stations = (origin + random.uniform(0, 2e3, (2, size, 2)) for size in (300, 20))
    events = replay(terminals, stations, [np.inf] + [14] * 19, every=15)
    assert events.internal_events > 0


@pytest.mark.parametrize("moving", [False, True])
def test_stations_with_many_terminals_far_from_any_boundary(moving):
    random = np.random.default_rng(1)
    terminals, stations = (random.uniform(-1, 1, (3, size, 2)) for size in (900, 3))
    terminals[2, ::7] = np.nan
    replay(terminals, stations if moving else stations[[0, 0, 0]], [310, 250, 360], every=60)


@pytest.mark.parametrize("far", ["fix", "station"])
def test_one_far_position_blurs_no_other_event(far):
    random = np.random.default_rng(2)
    terminals, stations = random.uniform(0, 100, (2, 40, 2)), random.uniform(0, 100, (4, 2))
    plain = ox.track(dataset(terminals, "terminal"), stations, 10)
    if far == "fix":  # far to the east, it takes a slot of the easternmost station
        terminals = np.concatenate([terminals, np.full((2, 1, 2), [1e12, 0])], axis=1)
        capacity = 10 + (stations[:, 0] == stations[:, 0].max())
    else:
        stations, capacity = np.r_[stations, [[8e6, 6e6]]], 10
    events = ox.track(dataset(terminals, "terminal"), stations, capacity)
    np.testing.assert_allclose(events.time, plain.time, atol=1e-9)


def test_units_labels_and_the_peak_are_as_for_assign():
    trace, stations = ox.scenarios.linear_motion(30, 3, snapshots=4)
    trace.x[0, :9] = np.nan
    in_km = trace.assign({name: (trace[name] / 1e3).assign_attrs(units="km") for name in "xy"})
    events = ox.track(in_km, stations, pd.Series({"s2": 5, "s0": 10, "s1": 15}))
    np.testing.assert_allclose(events.time, ox.track(trace, stations, [10, 15, 5]).time)
    xr.testing.assert_equal(ox.track(trace, stations, "peak"), ox.track(trace, stations, 10))


def test_everyone_passes_through_one_point_at_one_instant():
    angles = np.arange(12) * np.pi / 6 + 0.1
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    events = replay(np.stack([ring, -ring]), np.stack([ring[1::3]] * 2), 3)
    assert sorted(events.terminal.values) == list(range(12))
    assert len(set(events.time.values)) == 1
    assert events.time[0] == pytest.approx(0.5, abs=1e-12)


def test_a_scene_full_of_ties_has_no_events_when_frozen_or_shifted_as_a_whole():
    lattice = np.mgrid[:6, :6].reshape(2, -1).T.astype(float)
    for shift in (0, 0.37):
        terminals, stations = (
            np.stack([at, at + shift]) for at in (lattice, lattice[[7, 7, 9, 21]])
        )
        assert replay(terminals, stations, 9).sizes["event"] == 0


def test_the_events_do_not_depend_on_how_often_the_motion_is_sampled():
    coarse, fine = (
        ox.track(*ox.scenarios.linear_motion(60, 4, snapshots=count, moving_stations=True))
        for count in (2, 17)
    )
    np.testing.assert_allclose(coarse.time, fine.time, atol=1e-8)
    assert Counter(coarse.terminal.values) == Counter(fine.terminal.values)
    assert (np.unique(coarse.time, return_counts=True)[1] >= 2).all()


def test_dates_labels_and_a_lazy_trace(tmp_path):
    trace, stations = ox.scenarios.linear_motion(20, 3, snapshots=5)
    seconds = ox.track(trace, stations)
    start = np.datetime64("2020-06-30T00:00:00")
    dated = trace.assign_coords(time=start + trace.time.values.astype("timedelta64[s]"))
    events = ox.track(dated.chunk(time=2), stations)
    np.testing.assert_allclose((events.time - start) / pd.Timedelta("1s"), seconds.time, atol=1e-8)
    assert set(events.terminal.values) <= set(trace.terminal.values)
    assert set(events.source.values) == set(events.start_assignment.values) == {"s0", "s1", "s2"}
    events.to_netcdf(tmp_path / "events.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "events.nc"), events)


def test_on_harbor_the_events_lead_to_each_snapshots_optimum():
    trace = ox.catalog["harbor"].read()
    stations = ox.place_stations(trace, 8)
    events, result = ox.track(trace, stations), ox.assign(trace, stations).isel(solver=0)
    table = events[["time", "terminal", "target"]].to_pandas()
    sites = stations[["x", "y"]].to_pandas()
    for index in range(0, trace.sizes["time"], 7):
        snapshot = trace.isel(time=index)
        moved = table[table.time <= snapshot.time.values].groupby("terminal").target.last()
        serving = moved.combine_first(events.start_assignment.to_pandas())
        serving = serving[serving != ""]
        points = snapshot[["x", "y"]].to_pandas().loc[serving.index, ["x", "y"]]
        energy = ((points.values - sites.loc[serving, ["x", "y"]].values) ** 2).sum()
        assert energy == pytest.approx(result.energy[index].item(), rel=1e-9)


def test_one_snapshot_has_no_events():
    events = ox.track(*ox.scenarios.uniform_disk(10, 1), alpha=2, demand=None)
    assert events.sizes["event"] == events.internal_events == 0


@pytest.mark.parametrize(
    "option",
    [
        {"alpha": 3},
        {"max_range": 100},
        {"overflow": "drop"},
        {"handover_cost": 1},
        {"tolerance": 0.1},
        {"demand": 2},
        {"solvers": "lp"},
        {"load_cost": "fair"},
    ],
)
def test_options_that_it_cannot_honour_are_refused(option):
    with pytest.raises(ox.InputError, match=f"cannot honour {next(iter(option))}"):
        ox.track(*ox.scenarios.linear_motion(10, 2), **option)


def test_demand_and_a_shortage_are_refused():
    with pytest.raises(ox.InputError, match="cannot honour demand"):
        ox.track(*ox.scenarios.perturbed_grid(20, 2))
    with pytest.raises(ox.InfeasibleError, match="At time 100"):
        ox.track(*ox.scenarios.linear_motion(10, 2, snapshots=2), [[5, 5], [5, 4]])
