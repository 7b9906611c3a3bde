import numpy as np
import pytest
import shapely

import optran_xr as ox
from optran_xr import scenarios
from optran_xr.schema import check_stations, check_trace


@pytest.mark.parametrize("name", scenarios.__all__)
@pytest.mark.parametrize(("n", "k"), [(1, 1), (257, 5)])
def test_scenes_are_seeded_and_fit_the_schema_and_the_disk(name, n, k):
    make = getattr(scenarios, name)
    trace, stations = make(n, k, radius=50, seed=3)
    check_trace(trace)
    check_stations(stations)
    assert (trace.sizes["terminal"], stations.sizes["station"]) == (n, k)
    assert (np.hypot(trace.x, trace.y) <= 50).all()
    again, other = make(n, k, radius=50, seed=3), make(n, k, radius=50, seed=4)
    assert trace.identical(again[0])
    assert stations.identical(again[1])
    assert not trace.equals(other[0])


def test_grid_capacities_are_unequal_and_tight():
    trace, stations = scenarios.perturbed_grid()
    assert stations.capacity.sum() == trace.demand.sum()
    assert len(np.unique(stations.capacity)) > 1
    assert set(np.unique(trace.demand)) == {1, 2, 3, 4, 5}


def test_nobody_stands_in_a_hole():
    trace, _ = scenarios.polygon_with_holes()
    domain = ox.geometry.as_domain(trace.attrs["domain"])
    assert len(domain.interiors) == 2
    assert shapely.contains_xy(domain, trace.x.values, trace.y.values).all()


def test_only_the_train_moves_and_it_goes_right():
    trace, _ = scenarios.train()
    travelled = (trace.x[-1] - trace.x[0]).values
    assert len(travelled) == 2150
    np.testing.assert_allclose(travelled, np.repeat([0, 1500], [2000, 150]))


def test_linear_motion_has_constant_velocities():
    for part in scenarios.linear_motion(50, 4, moving_stations=True):
        steps = part.x.diff("time")
        assert (steps != 0).all()
        np.testing.assert_allclose(steps - steps[0].values, 0, atol=1e-9)


def test_temporary_stations_come_halfway():
    _, stations = scenarios.crowd(snapshots=4, temporary=3)
    assert stations.x.count("station").values.tolist() == [5, 5, 8, 8]


@pytest.mark.parametrize(
    "bad",
    [{"n": 0}, {"k": 2.5}, {"seed": -1}, {"radius": "1"}, {"layout": "ring"}, {"snapshots": 10**9}],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ox.InputError, match=next(iter(bad))):
        scenarios.crowd(**bad)


def test_hetnet_has_two_tiers_and_walkers_who_stay_near_the_small_one():
    trace, stations = scenarios.hetnet(bands=2)
    macro, small = stations.isel(station=slice(21)), stations.isel(station=slice(21, None))
    assert macro.azimuth.values.tolist() == [30, 150, 270] * 7
    np.testing.assert_allclose(np.hypot(macro.x, macro.y)[3:], 500, rtol=0.01)
    assert (small.power.values.tolist(), {*small.band.values}) == ([30] * 28, {"pico"})
    speed = np.hypot(trace.x.diff("time"), trace.y.diff("time")) / trace.time.diff("time")
    np.testing.assert_allclose([speed.median(), speed.max()], 1.4)
    farthest = np.hypot(trace.x - small.x, trace.y - small.y).max("time").min("station")
    assert (farthest < 81).sum() == 280
    assert scenarios.hetnet(k=35, sectors=1)[1].azimuth.isnull().all()


@pytest.mark.parametrize("bad", [{"sectors": 0}, {"bands": 3}, {"clustered": 2}, {"step": 0}])
def test_bad_arguments_of_hetnet_are_named(bad):
    with pytest.raises(ox.InputError, match=next(iter(bad))):
        scenarios.hetnet(**bad)
