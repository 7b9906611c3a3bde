import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import optran_xr as ox
from optran_xr.measures.metrics import quantiles
from optran_xr.radio.channel import Channel
from tests.radio import oracle


def following(cells, time=None, **options):
    """The result in which each terminal stands at these of three stations; -1 is absent."""
    x = np.where(np.array(cells) < 0, np.nan, 100.0 * np.array(cells)).T
    dims, time = ("time", "terminal"), np.arange(len(x), dtype=float) if time is None else time
    trace = xr.Dataset({"x": (dims, x), "y": (dims, 0 * x + 5)}, {"time": time})
    return ox.assign(trace, [[0, 0], [100, 0], [200, 0]], solvers="nearest", **options)


def test_a_ping_pong_is_a_quick_return_to_the_cell_before():
    cells = [[0, 1, 0, 1, 1, 1], [0, 1, 1, 1, 0, 0], [0, 1, 2, 2, 1, 1], [0, 1, -1, 1, 0, 0]]
    found = ox.metrics(following(cells)).squeeze()
    assert found.ping_pongs.values.tolist() == [0, 0, 1, 1, 1, 0]
    stays = found.time_of_stay.fillna(0).values.T.tolist()
    assert stays == [[0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 3, 0], [0, 0, 1, 0, 2, 0], [0] * 6]
    assert_array_equal(found.distance.T, np.where(np.array(cells) < 0, np.nan, 5))
    assert "rate" not in found
    for window, count in ((0.5, 0), (1, 2), (3, 4)):
        assert ox.metrics(following(cells), ping_pong_time=window).ping_pongs.sum() == count


def test_the_window_is_a_second_or_two_steps_and_previous_counts():
    dates = np.datetime64("2020-01-01") + np.arange(3) * np.timedelta64(2, "m")
    assert ox.metrics(following([[0, 1, 0]], dates)).attrs["ping_pong_time"] == 240
    assert ox.metrics(following([[0, 1, 0]], [0, 0.1, 0.2])).attrs["ping_pong_time"] == 1
    assert ox.metrics(following([[1, 0]], previous=[0])).ping_pongs.values.tolist() == [[0, 1]]


def test_rates_match_the_formulas_for_any_method():
    trace, stations = oracle.mixed_scene(n=60)
    trace.x[1, :5] = np.nan
    solvers = {"strongest": "strongest", "few": {"solver": "optran", "overflow": "drop"}}
    found = ox.metrics(result := ox.assign(trace, stations, 2, radio=ox.Radio(), solvers=solvers))
    _, sinr, peak = oracle.links(trace, stations)
    for label, time in np.ndindex(2, 3):
        chosen, got = result.assignment.values[label, time], found.isel(solver=label, time=time)
        served = np.flatnonzero(chosen >= 0)
        rate, links = np.where(chosen == -1, np.nan, 0), (time, served, chosen[served])
        rate[served] = peak[links] / np.bincount(chosen[served])[chosen[served]]
        assert_allclose(got.rate, rate)
        assert_allclose(got.sinr.dropna("terminal"), sinr[links])
        rate = rate[chosen != -1]
        assert_allclose([got.rate_p5, got.rate_median], np.percentile(rate, [5, 50]))
        assert_allclose(got.fairness, rate.sum() ** 2 / len(rate) / (rate**2).sum())
        assert_allclose([got.served, got.rate_mean], [len(served) / len(rate), rate.mean()])
    assert found.served.sel(solver="few").max() < 1


@pytest.fixture(scope="module")
def scene():
    trace, stations = ox.scenarios.hetnet(40, 14, snapshots=11, step=30)
    return trace, stations, {"radio": ox.Radio(shadowing=6), "solvers": ["strongest", "a3"]}


def test_lazy_and_stored_results_give_the_same_metrics(scene, tmp_path):
    trace, stations, options = scene
    result = ox.assign(trace, stations, **options)
    wanted = ox.metrics(result)
    assert wanted.ping_pongs.sum() > 0
    ox.save(result, tmp_path / "result.zarr")
    stored = ox.open_result(tmp_path / "result.zarr")
    for lazy in (ox.assign(trace.chunk(time=2), stations, **options), stored):
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early")):
            found = ox.metrics(lazy)
        assert all(variable.chunks for variable in found.values())
        xr.testing.assert_equal(found.compute(), wanted)


def test_selections_and_sweeps_keep_their_dimensions(scene):
    trace, stations, options = scene
    result = ox.assign(trace, stations, **options)
    whole = ox.metrics(result)
    for part in ({"solver": 1}, {"time": 4}, {"solver": 0, "time": -1}):
        xr.testing.assert_equal(ox.metrics(result.isel(part)).rate, whole.rate.isel(part))
    swept = ox.metrics(ox.sweep(trace, stations, over={"handover_cost": [0, 1]}, **options))
    assert swept.rate.dims == ("handover_cost", "solver", "time", "terminal")
    assert_array_equal(swept.rate[1], whole.rate)


def test_mistakes_are_named():
    result = following([[0, 2]])
    with pytest.raises(ox.InputError, match="ping_pong_time must be"):
        ox.metrics(result, ping_pong_time=-1)
    with pytest.raises(ox.InputError, match="lacks some of its stations"):
        ox.metrics(result.isel(station=[0, 1]))
    assert_array_equal(
        ox.metrics(result.isel(station=[1, 0, 2])).distance, ox.metrics(result).distance
    )
    with pytest.raises(ox.InputError, match="no dimension 'terminal'"):
        ox.metrics(result.isel(terminal=0))


def test_a_station_that_cannot_be_heard_serves_nobody():
    loss = xr.DataArray([[90, 90, 90], [90, np.inf, 90]], dims=("terminal", "station"))
    found = ox.metrics(following([[0], [1]], radio=ox.Radio(loss))).squeeze()
    assert (found.served, found.rate[1], found.sinr[1]) == (0.5, 0, -np.inf)


def test_the_methods_of_a_stored_result_share_one_pass_over_the_links(scene, tmp_path, monkeypatch):
    trace, stations, options = scene
    ox.save(ox.assign(trace.chunk(time=6), stations, **options), tmp_path / "result.zarr")
    made, make = [], Channel.__init__
    monkeypatch.setattr(Channel, "__init__", lambda *args: made.append(make(*args)))
    stored = ox.open_result(tmp_path / "result.zarr")
    ox.metrics(stored.isel(solver=[0])).rate.compute()
    for_one = len(made)
    ox.metrics(stored).rate.compute()
    assert len(made) - for_one == for_one > 0


@pytest.mark.filterwarnings("ignore:All-NaN")
def test_quantiles_are_numpys():
    random, shares = np.random.default_rng(0), [0, 0.05, 0.5, 1]
    values = np.where(random.random((3, 40, 5)) < 0.6, np.nan, random.normal(size=(3, 40, 5)))
    assert np.isnan(values).all(axis=-1).any()
    assert_allclose(quantiles(values, shares), np.nanquantile(values, shares, axis=-1))
