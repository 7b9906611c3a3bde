import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from optran_xr import InputError
from optran_xr.radio import Radio
from optran_xr.radio.channel import Channel
from optran_xr.radio.scene import channel_of
from tests.radio import oracle


def points(x, y=0.0):
    x, y = np.array(np.broadcast_arrays(np.atleast_2d(x), y), float)
    return xr.Dataset({"x": (("time", "terminal"), x), "y": (("time", "terminal"), y)})


def sites(x=(0.0,), **columns):
    columns = {"x": x, "y": 0.0, **columns}
    return xr.Dataset(
        {name: ("station", np.broadcast_to(values, len(x))) for name, values in columns.items()}
    )


def channel(radio, trace, stations):
    scene = radio.variables(trace, stations)
    for axis in "xy":
        scene[f"terminal_{axis}"], scene[f"station_{axis}"] = trace[axis], stations[axis]
    return channel_of(scene)


def refusing(*_, **__):
    raise AssertionError("computed too early")


@pytest.mark.parametrize(
    ("model", "mast", "losses"),
    [
        ("uma-los", 25, [72.9380, 86.2362, 109.7252]),
        ("uma-nlos", 25, [82.5131, 106.1356, 144.7641]),
        ("umi-los", 10, [69.8591, 88.4122, 119.3114]),
        ("umi-nlos", 10, [76.7563, 107.9432, 143.1886]),
    ],
)
def test_models_match_the_vectors_of_ns3(model, mast, losses):
    links = Radio(model, frequency=5e9).links(points([10, 100, 1000]), sites(height=mast))
    assert_allclose(46 - links.rx_power.values.ravel(), losses, atol=1e-3)


def test_links_match_the_formulas():
    trace, stations = oracle.mixed_scene()
    trace.x[0, :2], trace.y[0, :2] = stations.x[0].item(), stations.y[0].item() + np.array([0, 3])
    links = Radio(frequency=3.5e9).links(trace, stations)
    power, sinr, rate = oracle.links(trace, stations, 3.5e9)
    assert links.sinr.dims == ("time", "terminal", "station")
    assert_allclose(links.rx_power, power, atol=1e-10, rtol=0)
    assert_allclose(links.sinr, sinr, atol=1e-10, rtol=0)
    assert_allclose(links.peak_rate, rate, rtol=1e-11)
    capped = Radio(frequency=3.5e9, max_efficiency=0.5).links(trace, stations)
    assert_allclose(capped.peak_rate, np.minimum(rate, 0.5 * stations.bandwidth.values), rtol=1e-11)


def test_a_station_that_is_off_neither_serves_nor_interferes():
    trace = points([100, np.nan])
    links = Radio().links(trace, sites([0, np.nan, 300], capacity=[5, 5, 0])).isel(time=0)
    assert links.sinr[0, 0] == Radio().links(trace, sites()).sinr[0, 0, 0]
    assert links.rx_power[0, 1:].values.tolist() == [-np.inf] * 2
    assert links.peak_rate[0, 1:].values.tolist() == [0, 0]
    assert links.isel(terminal=1).to_dataarray().isnull().all()


def test_blanks_take_the_defaults_and_units_are_honoured():
    trace, blank = points([100, 400]), [np.nan, np.nan]
    plain = Radio("pico").links(trace, sites([0, 500]))
    given = sites([0, 500], power=blank, height=blank, model=["", None], band=blank, bandwidth=10)
    given.bandwidth.attrs["units"] = "MHz"
    xr.testing.assert_identical(Radio("pico").links(trace, given), plain)


def test_power_may_change_over_time():
    trace = points([[100], [100], [100]]).assign_coords(time=[0.0, 1, 2])
    stations = sites().assign(
        power=xr.DataArray([[46], [40]], {"time": [0.0, 2]}, ("time", "station"))
    )
    assert_allclose(np.diff(Radio().links(trace, stations).rx_power.values.ravel()), [0, -6])


@pytest.mark.parametrize("min_sinr", [-6.0, 20.0, None])
def test_offered_links_are_the_good_ones_and_the_best(min_sinr):
    trace, stations = oracle.mixed_scene(n=6000, snapshots=1)
    trace.x[0, ::7] = np.nan
    links = pickle.loads(pickle.dumps(channel(Radio(min_sinr=min_sinr), trace, stations)))
    _, sinr, rate = (table[0] for table in oracle.links(trace, stations))
    wanted = (sinr >= (min_sinr or -np.inf)) | (rate == rate.max(axis=1, keepdims=True))
    offered = links.offered().tocoo()
    assert_array_equal(offered.coords, np.nonzero(wanted))
    assert_allclose(offered.data, -np.log(rate[wanted]), atol=1e-11)
    shuffle = np.random.default_rng(0).permutation(offered.nnz)
    found = links.at(0, offered.row[shuffle], offered.col[shuffle])
    assert_array_equal(found, [links.sinr[0][wanted][shuffle], links.peak_rate[0][wanted][shuffle]])
    assert np.isnan(links.at(0, [0, 1], [3, -2])).all()


def test_measured_powers_and_rates_replace_the_model():
    settings, on = Radio().to_json(), [True, True, False]
    pair = {"terminal_x": np.zeros((1, 2)), "terminal_y": np.zeros((1, 2))}
    powers = Channel(settings, pair | {"rx_power": [[-70, -80, -60], [np.nan, -np.inf, -60]]}, on)
    wanted = [10 - 10 * np.log10(1 + 10**-1.5), -10.014, -np.inf]
    assert_allclose(powers.sinr[0, 0], wanted, atol=1e-3)
    assert powers.offered().indptr.tolist() == [0, 1, 1]
    rates = Channel(settings, pair | {"peak_rate": [[1e7, 5.0, 9.0], [0, 0, 9.0]]}, on)
    assert rates.peak_rate.tolist() == [[[1e7, 5, 0], [0, 0, 0]]]
    assert_allclose(rates.offered().data, -np.log([1e7, 5]))
    assert rates.sinr[0, 0, 0] == pytest.approx(0)


def shadow(trace, stations, **settings):
    plain = Radio().links(trace, stations).rx_power
    return plain - Radio(shadowing=8, **settings).links(trace, stations).rx_power


def test_shadowing_is_normal_and_decorrelates_over_50_m():
    random = np.random.default_rng(0)
    x, y, turn = random.uniform(-3e4, 3e4, (3, 20_000))
    steps = np.array([[0], [5], [50], [150]])
    trace = points(x + steps * np.cos(turn), y + steps * np.sin(turn))
    field = shadow(trace, sites([0, 0, 500], azimuth=[0, 120, np.nan])).values
    assert abs(field.mean()) < 0.15
    assert field.std() == pytest.approx(8, rel=0.02)
    assert (abs(field) > 16).mean() == pytest.approx(0.0455, abs=0.004)
    assert_allclose(np.corrcoef(field[..., 0])[0], [1, 0.98, 1 / np.e, 0], atol=0.04)
    assert_allclose(np.corrcoef(field[0].T)[0], [1, 1, 0], atol=0.03)
    other = shadow(trace, sites(), seed=1).values
    assert abs(np.corrcoef(field[0, :, 0], other[0, :, 0])[0, 1]) < 0.03


def test_shadowing_is_the_same_for_any_selection_and_chunking():
    trace, stations = oracle.mixed_scene(snapshots=5)
    radio = Radio(shadowing=8, seed=3)
    whole = radio.links(trace, stations)
    with dask.config.set(scheduler=refusing):
        lazy = radio.links(trace.chunk(time=2, terminal=70), stations)
    assert lazy.sinr.chunks
    xr.testing.assert_identical(lazy.compute(), whole)
    some = {"time": [1, 4], "terminal": [250, 3, 17]}
    part = radio.links(trace.isel(some), stations.isel(station=[8, 2]))
    xr.testing.assert_equal(part.rx_power, whole.rx_power.isel(some | {"station": [8, 2]}))


def small_map():
    loss = 80 + np.arange(12.0).reshape(2, 2, 3)
    loss[:, 1, 2] = np.inf, np.nan
    return xr.DataArray(loss, {"station": ["b", "a"], "y": [10, 0], "x": [0, 10, 20]})


NAMED = sites([0, 20]).assign_coords(station=["a", "b"])


def test_a_map_is_read_at_the_nearest_cell():
    trace = points([-4.9, 14, 16, 25.1, 16], [0, 6, 4, 10, 14])
    loss = 46 - Radio(small_map()).links(trace, NAMED).rx_power[0]
    assert loss.values.tolist() == [[89, 83], [87, 81], [np.inf] * 2, [np.inf] * 2, [88, 82]]
    in_km = small_map().assign_coords(
        {axis: (axis, small_map()[axis].values / 1e3, {"units": "km"}) for axis in "xy"}
    )
    xr.testing.assert_equal(46 - Radio(in_km.T).links(trace, NAMED).rx_power[0], loss)


def test_a_map_must_cover_some_of_the_trace_even_a_lazy_one():
    away, radio = points([[500], [600], [700]]), Radio(small_map())
    with pytest.raises(InputError, match=r"covers none of the trace.*\(500, 0\)"):
        radio.links(away, NAMED)
    with dask.config.set(scheduler=refusing):
        lazy = radio.links(away.chunk(time=1), NAMED)
    with pytest.raises(InputError, match="covers none of the trace"):
        lazy.compute()
    late = radio.links(points([[500], [600], [0]]).chunk(time=1), NAMED)
    assert (late.peak_rate > 0).any("station").values.ravel().tolist() == [False, False, True]


def test_measurements_are_matched_by_label():
    trace = points([[0, 0]] * 3).assign_coords(time=[0.0, 1, 2], terminal=["u", "v"])
    coords = {"time": [0.0, 2], "station": ["b", "a"], "terminal": ["v", "u"]}
    table = xr.DataArray(90 + np.arange(8).reshape(2, 2, 2), coords)
    for given in (table, table.chunk(time=1)):
        loss = 46 - Radio(given).links(trace, NAMED).rx_power
        assert loss.sel(terminal="u", station="a").values.tolist() == [93, 93, 97]
    assert Radio(table[0]).links(trace, NAMED).rx_power[2, 1, 1] == 46 - 90


@pytest.mark.parametrize(
    ("settings", "stations", "message"),
    [
        ({"path_loss": "umalos"}, NAMED, "no model 'umalos'. Did you mean 'uma-los'"),
        ({}, NAMED.assign(model=("station", ["pico", "femto"])), "no model 'femto'"),
        ({}, NAMED.assign(power=("station", [40, 100])), "power of 'b' is 100 dBm.*watts"),
        ({}, NAMED.assign(power=("station", ["high", "low"])), "power must hold numbers"),
        ({}, NAMED.assign(bandwidth=20), "bandwidth of 'a' is 20 Hz.*MHz"),
        ({"frequency": 3.5}, NAMED, "frequency must be in Hz"),
        ({"shadowing": -1}, NAMED, "shadowing must be"),
        ({"seed": 0.5}, NAMED, "seed must be"),
        ({"path_loss": small_map()[:1]}, NAMED, "map path_loss has no value for the station 'a'"),
        ({"path_loss": -small_map()}, NAMED, "path gain in dB"),
        ({"path_loss": 10 ** (-small_map() / 10)}, NAMED, "linear path gain"),
        ({"path_loss": small_map().drop_vars("x")}, NAMED, "needs the coordinate x"),
        ({"path_loss": small_map().rename(station="tx")}, NAMED, r"not over \(tx, y, x\)"),
        ({"path_loss": small_map().to_dataset(name="loss")}, NAMED, "one of its variables"),
    ],
)
def test_mistakes_are_named(settings, stations, message):
    with pytest.raises(InputError, match=message):
        Radio(**settings).links(points([5]), stations)


def test_a_loss_of_999_db_is_no_link():
    table = xr.DataArray([[90, 999], [1e30, 9999]], dims=("terminal", "station"))
    links = Radio(table).links(points([0, 0]), NAMED)
    assert links.rx_power.values.ravel().tolist() == [-44] + [-np.inf] * 3


def test_an_impossible_height_is_refused():
    with pytest.raises(InputError, match="a height is inf m"):
        Radio().links(points([5]).assign(height=np.inf), NAMED)


def test_a_frequency_that_no_model_reads_is_pointed_out():
    with pytest.warns(UserWarning, match="Not used: the frequency"):
        Radio(frequency=28e9).links(points([5]), NAMED)


def test_the_remedy_for_a_map_with_other_labels_works():
    with pytest.raises(InputError, match="drop its labels"):
        Radio(small_map()).links(points([0]), [[0, 0], [9, 9]])
    links = Radio(small_map().drop_vars("station")).links(points([0]), [[0, 0], [9, 9]])
    assert (46 - links.rx_power).values.ravel().tolist() == [83, 89]
