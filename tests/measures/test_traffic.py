import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import optran_xr as ox

TRACE, STATIONS = ox.scenarios.hetnet(40, 7, bands=2, snapshots=3)
TRACE["x"][1, :5] = TRACE["y"][1, :5] = np.nan
RADIO = ox.Radio(shadowing=4)
NOISE = 10e6 * 10 ** ((-174 + 9) / 10)  # mW


@pytest.fixture(scope="module")
def result():
    return ox.assign(TRACE, STATIONS, radio=RADIO, solvers=["fair", "strongest"])


def fixed_point(power, serving, traffic):
    """One snapshot, link by link. It starts from full load, where the package starts from none."""
    band, users = STATIONS.band.values, np.flatnonzero(serving >= 0)
    utilisation, peak = np.ones(len(band)), np.full(len(serving), np.nan)
    for _ in range(200):
        for user in users:
            cell = serving[user]
            others = [j for j in range(len(band)) if j != cell and band[j] == band[cell]]
            interference = sum(min(1, utilisation[j]) * power[user, j] for j in others)
            peak[user] = 10e6 * np.log2(1 + power[user, cell] / (NOISE + interference))
        utilisation = np.array([sum((traffic / peak)[serving == j]) for j in range(len(band))])
    throughput = np.where(serving >= 0, traffic, np.nan)
    for cell in np.flatnonzero(utilisation > 1):
        needed = (traffic / peak)[serving == cell]
        turn = brentq(lambda most, needed=needed: np.minimum(needed, most).sum() - 1, 0, 1)
        throughput[serving == cell] = np.minimum(needed, turn) * peak[serving == cell]
    return utilisation, throughput


@pytest.mark.parametrize(("mean", "overloads"), [(1e6, False), (9e6, True)])
def test_utilisation_is_the_fixed_point(result, mean, overloads):
    traffic = np.random.default_rng(0).uniform(0, 2 * mean, 40)
    found = ox.metrics(result, traffic=traffic)
    assert (found.utilisation.max() > 1) == overloads
    powers = 10 ** (RADIO.links(TRACE, STATIONS).rx_power.values / 10)
    for solver, time in np.ndindex(2, 3):
        own = found.isel(solver=solver, time=time)
        serving = result.assignment.values[solver, time]
        utilisation, throughput = fixed_point(powers[time], serving, traffic)
        np.testing.assert_allclose(own.utilisation, utilisation, 1e-6)
        np.testing.assert_allclose(own.throughput, throughput, 1e-6)
        assert own.satisfied == np.isclose(throughput, traffic, 1e-9).sum() / (serving != -1).sum()


def test_endless_traffic_gives_the_rates_of_full_buffers():
    stations = STATIONS.isel(station=[0, 1, 2]).assign(bandwidth=("station", [5e6, 10e6, 20e6]))
    found = ox.metrics(ox.assign(TRACE, stations, radio=RADIO, solvers="fair"), traffic=1e12)
    np.testing.assert_allclose(found.throughput, found.rate)
    assert not found.satisfied.any()


def test_a_terminal_without_a_link_gets_nothing_and_loads_no_cell():
    loss = xr.DataArray([[90, 100], [np.inf, np.inf], [np.inf, 90]], dims=("terminal", "station"))
    trace = TRACE.isel(time=[0], terminal=[0, 1, 2])
    methods = {"fair": "fair", "first": lambda snapshot: np.array([0, -2, 1])}
    result = ox.assign(trace, [[0, 0], [9, 0]], radio=ox.Radio(loss), solvers=methods)
    found = ox.metrics(result, traffic=1e6).isel(time=0)
    assert found.throughput.values.tolist() == [[1e6, 0, 1e6]] * 2
    assert found.satisfied.values.tolist() == [2 / 3] * 2
    assert (found.utilisation < 0.1).all()


def test_traffic_is_matched_by_label_and_stays_lazy(result):
    traffic = xr.DataArray(np.linspace(0, 9e6, 40), {"terminal": TRACE.terminal})
    lazy = ox.metrics(result.chunk(time=2), traffic=traffic[::-1])
    assert lazy.utilisation.chunks
    xr.testing.assert_allclose(lazy, ox.metrics(result, traffic=traffic.values))
    over_time = traffic.where(TRACE.x.notnull())
    xr.testing.assert_allclose(lazy, ox.metrics(result, traffic=over_time))


def test_a_sweep_over_traffic_is_measured_at_each_value(result):
    over = {"traffic": [1e6, 9e6]}
    swept = ox.sweep(TRACE, STATIONS, over=over, radio=RADIO, solvers=["fair", "strongest"])
    expected = ox.metrics(result, traffic=9e6).throughput
    np.testing.assert_allclose(ox.metrics(swept).throughput.sel(traffic=9e6), expected)
    np.testing.assert_allclose(ox.metrics(swept.sel(traffic=9e6)).throughput, expected)
    assert "throughput" not in ox.metrics(swept.isel(terminal=[0, 1]))


@pytest.mark.parametrize(
    ("traffic", "words"),
    [
        (-1, "at least 0"),
        (np.nan, "finite number"),
        (np.full(40, np.nan), "for every terminal that is present"),
        ("2 Mbit/s", "as in 2e6"),
        (True, "as in 2e6"),
        ([1e6, 2e6], "one per terminal"),
        ({"t0": 1e6}, "no value for the terminal 't1'"),
        (xr.DataArray(2, attrs={"units": "Mbit/s"}), "Convert it to bit/s"),
    ],
)
def test_bad_traffic_is_refused(result, traffic, words):
    with pytest.raises(ox.InputError, match=words):
        ox.metrics(result, traffic=traffic)


def test_traffic_needs_a_radio_and_every_terminal(result):
    with pytest.raises(ox.InputError, match="no radio"):
        ox.metrics(ox.assign(TRACE, STATIONS[["x", "y"]]), traffic=1e6)
    with pytest.raises(ox.InputError, match="lacks some of its terminals"):
        ox.metrics(result.isel(terminal=slice(9)), traffic=1e6)


def test_a_demand_in_bit_per_second_points_to_traffic():
    with pytest.raises(ox.InputError, match="traffic="):
        ox.assign(TRACE, STATIONS, radio=RADIO, solvers="fair", demand=2e6)
    with pytest.warns(UserWarning, match="traffic="):
        ox.assign(TRACE, STATIONS, radio=RADIO, solvers="strongest", demand=2e6)
