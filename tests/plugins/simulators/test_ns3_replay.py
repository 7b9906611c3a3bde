"""The parts of the ns-3 scenario that need no ns-3."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.options import Options
from optran_xr.plugins.simulators import hotspot, small_cells, srs_periodicity
from optran_xr.plugins.simulators.ns3_network import LteSettings, choose_bands
from optran_xr.plugins.simulators.ns3_replay import make_replay


def trace_with_a_gap():
    x = np.array([[0, 5], [60, np.nan], [120, 25.0]])
    time = pd.date_range("2024-01-01", periods=3, freq="h")
    return xr.Dataset(
        {"x": (("time", "terminal"), x), "y": (("time", "terminal"), 0 * x)}, {"time": time}
    )


def test_a_dated_trace_is_played_in_the_duration_and_glides_through_gaps():
    replay = make_replay(trace_with_a_gap(), [[0, 0]], None, 2.0, 0.5, Options())
    assert replay.terminals[..., 0].T.tolist() == [[0, 30, 60, 90, 120], [5, 10, 15, 20, 25]]
    assert replay.present[:, 1].tolist() == [True, True, False, False]
    assert replay.capacity[:, 0].tolist() == [2, 2, 1, 1]


def test_stations_that_appear_later_are_off_until_then():
    trace, stations = ox.scenarios.crowd(30, 5, snapshots=10)
    replay = make_replay(trace, stations, None, 4.5, 0.5, Options())
    assert replay.on.sum(axis=1).tolist() == [3] * 5 + [5] * 4
    assert np.isfinite(replay.stations).all()


@pytest.mark.parametrize(
    ("scene", "duration", "period", "message"),
    [
        ((trace_with_a_gap(), [[0, 0]]), None, 0.5, "lasts 7,200 s"),
        (ox.scenarios.uniform_disk(10, 2), None, 0.5, "Give a duration"),
        (ox.scenarios.uniform_disk(301, 2), 1, 0.5, "1 to 300 terminals"),
        (hotspot(), -1, 0.5, "duration must be"),
        (hotspot(), 1, np.nan, "period must be"),
        (hotspot(), 1e9, 0.5, "limit is 100,000"),
    ],
)
def test_what_ns3_could_not_finish_is_refused(scene, duration, period, message):
    with pytest.raises(ox.InputError, match=message):
        make_replay(*scene, None, duration, period, Options())


@pytest.mark.parametrize("settings", [(0, 1, 25), (1e6, 13, 25), (1e6, 1, 24), (1e6, 2, 6)])
def test_a_radio_that_lte_does_not_have_is_refused(settings):
    with pytest.raises(ox.InputError, match="must be"):
        LteSettings(*settings)


def test_the_stations_radios_come_in_our_units_and_name_the_bands():
    trace, stations = small_cells(k=3)
    stations["power"] = "station", [40, 1, np.nan], {"units": "W"}
    stations["band"] = "station", ["low", "high", "high"]
    replay = make_replay(trace, stations, None, None, 0.5, Options())
    np.testing.assert_allclose(replay.masts["power"], [46.02, 30, np.nan], atol=0.01)
    assert replay.masts["band"].tolist() == [0, 1, 1]
    assert LteSettings(1e6, 1, 25).for_stations(replay).bands == 2
    with pytest.raises(ox.InputError, match="name 2 bands"):
        LteSettings(1e6, 4, 25).for_stations(replay)
    with pytest.raises(ox.InputError, match="at least 15"):
        LteSettings(1e6, 1, 6).for_stations(replay)


def test_what_the_scenario_cannot_play_is_said():
    trace, stations = small_cells(k=2)
    with pytest.warns(UserWarning, match="station tilt"):
        make_replay(trace, stations.assign(tilt=("station", [8, 8])), None, 1, 0.5, Options())
    stations["power"] = xr.DataArray([[46, 30], [46, 20]], {"time": [0, 5.0]}, ("time", "station"))
    with pytest.raises(ox.InputError, match="power changes over time"):
        make_replay(trace, stations, None, 1, 0.5, Options())


def test_neighbours_on_a_grid_get_different_bands():
    _, stations = hotspot(k=16)
    bands = np.reshape(choose_bands(np.column_stack([stations["x"], stations["y"]]), 4), (4, 4))
    assert np.diff(bands, axis=0).all()
    assert np.diff(bands, axis=1).all()


def test_srs_periodicity_holds_every_ue_in_one_cell():
    assert all(srs_periodicity(ues) > ues for ues in range(301))
    with pytest.raises(ox.InputError, match="at most 300"):
        srs_periodicity(301)


def test_importing_the_plugins_imports_no_simulator():
    code = (
        "import sys, optran_xr.plugins.simulators; "
        "sys.exit(bool({'ns', 'ns3', 'cppyy', 'mobile_env', 'gymnasium'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
