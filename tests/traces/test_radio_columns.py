"""What a radio needs of stations and terminals, under its usual names and units."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import optran_xr as ox
from optran_xr.cli import main
from tests.traces.helpers import path_of, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def sectors(tmp_path, names, *cells, **options):
    rows = "".join(f"A;500;900;{cell}\n" for cell in cells)
    return ox.open_stations(write(tmp_path, f"site;x;y;{names}\n{rows}"), **options)


@pytest.mark.parametrize(("name", "cell", "role", "value"), [
    ("power", "43,5", "power", 43.5), ("TxPower_dBm", "30", "power", 30),
    ("Power (W)", "10", "power", 40), ("Powerdbw", "16", "power", 46),
    ("tx_pwr", "100 mW", "power", 20), ("ERP;power_kw", "3;1", "power", 60),
    ("power_w;power_dbm", "1;30.1", "power", 30.1), ("Antenna gain [dBd]", "10", "gain", 12.15),
    ("Antennaht", "30", "height", 30), ("height_agl_ft", "100", "height", 30.48),
    ("Height (m AGL)", "12", "height", 12), ("TX_ANT_AZIM", "120°", "azimuth", 120),
    ("bearing_rad", str(np.pi), "azimuth", 180), ("downtilt", "6", "tilt", 6),
    ("Mech Tilt;e_tilt", "2;4", "tilt", 6), ("bandwidth_kHz", "200", "bandwidth", 2e5),
    ("BW", "20MHz", "bandwidth", 2e7), ("z", "7", "z", 7),
])  # fmt: skip
def test_names_and_units(tmp_path, name, cell, role, value):
    stations = sectors(tmp_path, name, cell)
    assert set(stations) == {"x", "y", role}
    assert stations[role].item() == pytest.approx(value)


def test_sectors_share_a_position_and_reach_the_radio(tmp_path):
    rows = ["0;n78;UMa-LOS;20", "180;n78;UMa-LOS;20", "omni;800;;"]
    stations = sectors(tmp_path, "Azimuth;Band;model;power [W]", *rows)
    assert stations.band.values.tolist() == ["n78", "n78", "800"]
    np.testing.assert_equal(stations.azimuth.values, [0, 180, np.nan])
    north = xr.Dataset(
        {"x": (("time", "terminal"), [[500]]), "y": (("time", "terminal"), [[1900]])}
    )
    power = ox.Radio().links(north, stations).rx_power.values.ravel()
    assert power[0] - power[1] == pytest.approx(25)
    stations.to_netcdf(tmp_path / "s.nc")
    xr.testing.assert_equal(ox.open_stations(tmp_path / "s.nc"), stations)


def test_a_name_alone_is_no_setting(tmp_path):
    stations = sectors(tmp_path, "power;direction;antenna_model;elevation", "mains;up;K742;310")
    assert set(stations) == {"x", "y"}
    assert sectors(tmp_path, "Leistung (W)", "1", columns={"power": "Leistung"}).power == 30


def test_what_is_in_doubt_is_never_guessed(tmp_path):
    with pytest.raises(ox.InputError, match=r"'hp'.*not a known unit.*'power': None"):
        sectors(tmp_path, "power [hp]", "3")
    with pytest.raises(ox.InputError, match=r"line 4: '4x6'"):
        sectors(tmp_path, "power", "3", "4", "4x6")
    for names, cell in (("azimuth", "0/120/240"), ("ant_height;antenna_height", "1;2")):
        with pytest.warns(UserWarning, match="was read from"):
            assert set(sectors(tmp_path, names, cell)) == {"x", "y"}


def test_a_height_where_asked(tmp_path):
    fixes = pd.DataFrame({"id": "a", "t": [0, 2, 4], "x": 500, "y": 0, "alt_ft": [100, 200, None]})
    assert "height" not in ox.open_trace(fixes)
    trace = ox.open_trace(fixes, height="alt_ft", step=1)
    assert path_of(trace, "a", "height") == [30.48, 45.72, 60.96, 60.96, None]
    assert trace.x.notnull().all()
    fixes.to_csv(tmp_path / "a.csv")
    assert not main(["convert", f"{tmp_path}/a.csv", f"{tmp_path}/a.nc", "--height", "alt_ft"])
    assert path_of(ox.open_trace(tmp_path / "a.nc"), "a", "height") == [30.48, 60.96, None]
