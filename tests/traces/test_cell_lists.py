"""Lists of cells in the shapes of registers, operators' sheets and planning tools."""

import ast
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import Geod

import optran_xr as ox
from optran_xr.cli import main
from optran_xr.traces.channel_numbers import downlink_frequency
from optran_xr.traces.column_use import column_uses, unused_columns
from tests.traces.helpers import degrees, public_file, write

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LISTS = Path(__file__).with_name("cell_lists")
NAN = np.nan


@pytest.fixture(scope="module")
def walkers():
    return ox.open_trace(LISTS / "walkers.csv")


@pytest.fixture
def cells(walkers):
    return lambda name, **options: ox.open_stations(LISTS / f"{name}.csv", like=walkers, **options)


@pytest.fixture
def sheet(tmp_path):
    def opened(names, *rows, **options):
        body = "".join(f"c{number};500;900;{row}\n" for number, row in enumerate(rows))
        return ox.open_stations(write(tmp_path, f"id;x;y;{names}\n{body}"), **options)

    return opened


def close(found, wanted, atol=0.05):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=atol)


def carriers(trace, stations):
    return ox.Radio().variables(trace, stations).station_carrier.values.tolist()


def test_a_frequency_changes_the_loss(walkers, cells):
    power = ox.Radio("free-space").links(walkers, cells("frequency_ignored")).rx_power
    close(power.sel(station="low") - power.sel(station="high"), 20 * np.log10(5))


def test_the_carriers_of_one_band_do_not_interfere(walkers, cells):
    stations = cells("band_and_channel")
    close(stations.frequency / 1e6, [2506, 2525.8, 2545.6])
    links = ox.Radio().links(walkers, stations)
    close(links.sinr, links.rx_power - (-174 + 70 + 9))
    at_2_ghz = ox.Radio().links(walkers, stations.drop_vars("frequency"))
    close(at_2_ghz.sinr.sel(terminal="a")[0], 30.8)


@pytest.mark.parametrize("columns", [None, {"power": "EIRP (dBm)"}, {"eirp": "EIRP (dBm)"}])
def test_eirp_holds_the_gain(walkers, cells, columns):
    stations = cells("register_eirp", columns=columns)
    close(stations.power + stations.gain, [63, 63, 33])
    assert carriers(walkers, stations) == [0, 1, 2]


def test_a_register_with_elevations_and_no_units(cells):
    with pytest.warns(UserWarning, match="has no unit") as said:
        stations = cells("register_elevation")
    assert "units={'bandwidth': 'kHz'}" in str(said[0].message)
    assert stations.equals(
        cells("register_elevation", units={"bandwidth": "kHz", "frequency": "MHz"})
    )
    close(stations.bandwidth, [10e6, 20e6, 20e6])
    close(stations.tilt[:2], [6, 4])
    close(stations.azimuth, [0, 120, NAN])
    close(stations.height, [28, 28, 6])
    assert unused_columns(stations.attrs) == ["structure_height", "tx_line_loss"]


def test_a_radio_on_defaults_names_the_unused_columns_once(walkers, cells):
    stations = cells("register_other_language")
    with pytest.warns(UserWarning, match="defaults") as said:
        ox.assign(walkers, stations, radio=ox.Radio(), solvers=["fair", "strongest"])
    (message,) = (str(each.message) for each in said)
    assert re.search("defaults.*46 dBm.*2 GHz.*one band.*FreqTxMHz.*TransmissorWatts", message)
    ox.assign(walkers, stations)  # without a radio nothing is amiss
    named = {"power": "PotenciaTransmissorWatts", "frequency": "FreqTxMHz"}
    stations = cells("register_other_language", columns=named | {"elevation_angle": 4})
    close(stations.power, [47.8, 47.8, 43.0])
    close(stations.tilt, [4, 4, 2])
    assert carriers(walkers, stations) == [0, 0, 1]


def test_a_column_of_units_is_no_hemisphere(cells):
    stations = cells("power_without_unit")
    close(stations.power, [46, 37, 24])
    close(degrees(stations)[0], 11.5, atol=0.01)


def test_two_tilts_add_up(cells):
    close(cells("tilt_half_read").tilt, [8, 9, 6])


def test_a_beamwidth_of_360_is_omnidirectional(walkers, cells):
    power = ox.Radio().links(walkers, cells("omni_as_zero")).rx_power
    close(power.sel(terminal=["b", "c"])[0], -64.6)


def test_azimuths_in_radians_are_pointed_out():
    with pytest.warns(UserWarning, match="look like radians"):
        ox.open_stations(LISTS / "radians.csv")
    close(ox.open_stations(LISTS / "radians.csv", units={"azimuth": "rad"}).azimuth, [0, 120, 240])


@pytest.mark.parametrize("capacity", [None, 10])
def test_a_cell_that_is_off_serves_nobody(walkers, cells, capacity):
    stations = cells("switched_off", near="1km")
    result = ox.assign(walkers, stations, capacity, radio=ox.Radio(), solvers="strongest")
    assert result["load"].values[0, 0].tolist() == [3, 0]


def test_site_and_cell_make_the_id(cells):
    stations = cells("sector_numbers")
    assert stations.station.values.tolist() == ["N1-1", "N1-2", "N2-1", "N2-2"]
    assert stations.site.values.tolist() == ["N1", "N1", "N2", "N2"]
    both = pd.DataFrame({"eNB": 7, "Sector": [1, 1, 2], "Band": ["a", "b", "a"], "x": 500, "y": 0})
    assert ox.open_stations(both).station.values.tolist() == ["7-1-a", "7-1-b", "7-2-a"]


def test_a_run_takes_units_and_the_kind_of_cell(tmp_path):
    sites = write(tmp_path, "id,lat,lon,Leistung,Band\nA,48.1,11.5,20,1\nB,48.1,11.51,20,2\n")
    flags = "--stations 1 --stations-columns power=Leistung --stations-units power=W --no-report"
    flags += " --cell power=30,band=2,frequency=2.6e9 --radio macro --solver strongest"
    files = [LISTS / "walkers.csv", "--existing", sites, "--out", tmp_path / "run"]
    assert main(["run", *map(str, files), *flags.split()]) == 0
    result = ox.open_result(tmp_path / "run")
    close(result.station_power, [43, 43, 30])
    assert result.station_band.values.tolist() == [0, 1, 1]


def test_the_austin_sheet_against_links_worked_out_from_its_rows(tmp_path):
    """Five served links of `optran run`, from geodesics and TR 36.814 alone."""
    buses = public_file("traces/austin-buses-2017-03-21.csv")
    sheet = public_file("stations/austin-sectors.csv")
    flags = ["--radio", "macro", "--solver", "strongest", "--no-report", "--out", str(tmp_path)]
    with warnings.catch_warnings(action="ignore"):
        assert main(["run", str(buses), "--stations", str(sheet), *flags]) == 0
        served = ox.to_frame(ox.open_result(tmp_path).isel(time=150)).dropna()
    cells = pd.read_csv(sheet, index_col="Cell Name")
    for link in served.iloc[:: len(served) // 5][:5].itertuples():
        there = np.full((2, len(cells)), [[link.lon], [link.lat]])
        bearing, _, ground = Geod(ellps="WGS84").inv(cells.Longitude, cells.Latitude, *there)
        above = cells["Antenna Height (m)"] - 1.5
        loss = 128.1 + 37.6 * np.log10(np.hypot(ground, above) / 1e3)
        loss += 21 * np.log10(cells["Frequency (MHz)"] / 2000)
        aside = (bearing - cells.Azimuth + 180) % 360 - 180
        below = np.degrees(np.arctan2(above, ground)) - cells["Mech Tilt"] - cells["Elec Tilt"]
        pattern = 12 * (aside / cells.HBW) ** 2 + np.minimum(12 * (below / 10) ** 2, 20)
        gain = cells["Antenna Gain (dBi)"] - np.minimum(pattern, 25) - loss
        milliwatts = 1e3 * cells["Tx Power (W)"] * 10 ** (gain / 10)
        own = cells.loc[link.station]
        others = milliwatts[cells.EARFCN == own.EARFCN].drop(link.station).sum()
        noise = 10 ** ((-174 + 9) / 10) * own["Bandwidth (MHz)"] * 1e6
        close(link.sinr, 10 * np.log10(milliwatts[link.station] / (others + noise)), atol=0.01)
        assert (milliwatts / cells["Bandwidth (MHz)"]).idxmax() == link.station


def test_carriers_by_name_alone():
    listed = pd.read_csv(public_file("stations/austin-sectors.csv"))
    listed = listed.rename(columns={"Band": "Carrier"}).drop(columns=["EARFCN", "Frequency (MHz)"])
    stations = ox.open_stations(listed)
    assert set(stations.band.values) == set(stations.carrier.values) == {"B12", "B66"}


def test_rows_that_repeat_in_time_are_one_station():
    assert ox.open_stations(public_file("measurements/viavi-cells.csv")).sizes["station"] == 39


def test_rows_with_other_dates_and_settings_are_all_kept(sheet):
    counters = pd.DataFrame({"cell": ["a", "b"] * 3, "x": [500, 900] * 3, "y": 0})
    counters["measured"] = np.repeat(pd.date_range("2021-06-11 05:40", periods=3, freq="s"), 2)
    assert ox.open_stations(counters).station.values.tolist() == ["a", "b"]
    assert ox.open_stations(counters.assign(azimuth=np.arange(6) * 60)).sizes["station"] == 6


# The header, the rows, and the settings that they mean.
SHAPES = [
    ("ERP (W);Gain (dBd)", ["1000;13"], {"power": 47, "gain": 15.15}),
    ("Power (EIRP, dBm);Gain", ["60;15"], {"power": 45}),
    ("EIRP (W)", ["999"], {"power": 60}),
    ("Max EIRP [dBW]", ["30"], {"power": 60}),
    ("Tx Power (dBm);EIRP (dBm)", ["43;60", ";50"], {"power": [43, 50], "gain": [17, NAN]}),
    ("EIRP_dBm;antenna", ["64;38.901"], {"power": 46}),
    ("RS Power (dBm);Bandwidth (MHz)", ["15,2;20", "18,2;10", "15;1,4"], {"power": [46, 46, 33.6]}),
    ("referenceSignalPower (0.1dBm);DL BW (PRB)", ["152;100"], {"power": 46, "bandwidth": 20e6}),
    ("Max Power (dBm);RS EPRE (dBm)", ["43;12"], {"power": 43}),
    ("POWER_UNIT;EIRP_UNIT;EIRP;TRANSMITTER_POWER", ["W;dBW;30;20", "mW;W;1;100"],
     {"power": [43, 20], "gain": [17, 10]}),
    ("Power;Azimuth;Units", ["20;0;W", "30;0;dBm"], {"power": [43, 30]}),
    ("Height;UoM;Freq;Einheit", ["100;ft;3,5;GHz", "30;m;700;MHz"],
     {"height": [30.48, 30], "frequency": [3.5e9, 7e8]}),
    ("earfcnDl;earfcnUl", ["6300;24300", "1300;19300"], {"frequency": [806e6, 1815e6]}),
    ("EARFCN/NR-ARFCN", ["66786", "632628", "2079165"],
     {"frequency": [2145e6, 3489.42e6, 27999.96e6]}),
    ("EARFCN", ["1.300", "38 400", "6,300", "300"], {"frequency": [1815e6, 1895e6, 806e6, 2140e6]}),
    ("EARFCN;NR-ARFCN", ["300.000;0", "0.000;152690"], {"frequency": [2140e6, 763.45e6]}),
    ("EARFCN;SSB ARFCN", ["300;", ";152690"], {"frequency": [2140e6, 763.45e6]}),
    ("Band (MHz);BW", ["700;10M", "2600;20M"], {"frequency": [7e8, 26e8], "bandwidth": [1e7, 2e7]}),
    ("Frequency Band (MHz);EARFCN", ["1800;1300"], {"frequency": 1815e6}),
    ("Tilt (mechanical);Tilt (electrical)", ["2;4", ";3"], {"tilt": [6, 3]}),
    ("Mechanical Downtilt (°);Additional Electrical Downtilt (°)", ["-1;4"], {"tilt": 3}),
    ("M-Tilt;E-Tilt;Total Tilt", ["1;2;3"], {"tilt": 3}),
    ("electricalAntennaTilt (0.1 deg);tilt_m_deg", ["60;1"], {"tilt": 7}),
    ("Elevation (deg);Elevation (m)", ["-5;310"], {"tilt": 5}),
    ("Azimuth;Antenna Type", ["0;Omni 5 dBi", "90;Panel"], {"azimuth": [NAN, 90]}),
    ("Azimuth;HPBW", ["0;omni", "90;33"], {"azimuth": [NAN, 90], "beamwidth": [360, 33]}),
    ("Status", ["On Air", "Planned", ""], {"x": [500, NAN, 500]}),
    ("administrativeState", ["UNLOCKED", "LOCKED"], {"x": [500, NAN]}),
    ("Disabled", ["0", "1"], {"x": [500, NAN]}),
    ("Status;State", ["1;ON", "0;QC"], {"x": [500, 500]}),
]  # fmt: skip


@pytest.mark.parametrize(("names", "rows", "wanted"), SHAPES, ids=[each[0] for each in SHAPES])
def test_the_fields_quantities(sheet, names, rows, wanted):
    stations = sheet(names, *rows)
    for name, values in wanted.items():
        close(stations[name], values)


@pytest.mark.parametrize(("names", "rows", "wanted"), [
    ("Band;Carrier", ["B3;1", "B3;2", "B7;1", "B3;1"], [0, 1, 2, 0]),
    ("Carrier;Freq (MHz)", ["1;806", "2;1815", "1;1815"], [0, 1, 1]),
    ("Carrier;Freq (MHz)", ["F1;1800", "F2;1800"], [0, 1]),
    ("EARFCN;Freq (MHz)", ["1300;1815", ";1815", "1500;"], [0, 0, 1]),
    ("Channel", ["1", "6", "1"], [0, 1, 0]),
])  # fmt: skip
def test_who_shares_a_carrier(tmp_path, sheet, names, rows, wanted):
    trace = xr.Dataset({axis: (("time", "terminal"), [[0.0]]) for axis in "xy"})
    stations = sheet(names, *rows)
    stations.to_netcdf(tmp_path / "again.nc")
    for each in (stations, ox.open_stations(tmp_path / "again.nc")):
        assert carriers(trace, each.drop_attrs()) == wanted


@pytest.mark.parametrize(("names", "rows", "name", "wanted"), [
    ("Bandwidth (MHz)", ["20000"], "bandwidth", 2e7),
    ("DL Bandwidth (Hz)", ["20"], "bandwidth", 2e7),
    ("Bandwidth", ["50", "100"], "bandwidth", [5e7, 1e8]),
    ("Frequency (GHz)", ["1800"], "frequency", 1.8e9),
    ("Power", ["40", "120"], "power", [46, 50.8]),
    ("Power (W)", ["40000"], "power", 46),
    ("Antenna Gain", ["175"], "gain", 17.5),
    ("Elec Tilt", ["100"], "tilt", 10),
])  # fmt: skip
def test_an_implausible_value_is_refused_with_a_remedy_that_works(sheet, names, rows, name, wanted):
    with pytest.raises(ox.InputError, match=r"line \d.*not a plausible") as refusal:
        sheet(names, *rows)
    offers = [ast.literal_eval(o) for o in re.findall(r"units=(\{.*?\})", str(refusal.value))]
    close(sheet(names, *rows, units=offers[0])[name], wanted)
    without = ast.literal_eval(re.search(r"columns=(\{.*?\})", str(refusal.value))[1])
    assert name not in sheet(names, *rows, columns=without)


@pytest.mark.parametrize(("names", "rows", "message", "name", "wanted"), [
    ("Power", ["20", "40"], "look like W", "power", [20, 40]),
    ("Height", ["-9999", "30"], "-9999.*mark a missing value", "height", [NAN, 30]),
    ("Power (W)", ["0", "20"], "mark a missing value", "power", [NAN, 43]),
    ("Height (m)", ["3000"], "not a plausible height", "height", 3000),
    ("Tilt", ["-4", "0"], "above the horizon", "tilt", [-4, 0]),
    ("Mech Tilt;Tilt RET1", ["2;4"], "without 'Tilt RET1'", "tilt", 2),
    ("RS Power (dBm)", ["18,2"], "no bandwidth", "power", 46),
    ("EARFCN", ["19300", "1300"], "19300.*not known", "frequency", [NAN, 1815e6]),
    ("EARFCN", ["0", "1300"], "0, whose.*not known", "frequency", [NAN, 1815e6]),
    ("ARFCN", ["1300", "632628"], "name the column as 'earfcn'", "frequency", [NAN, 3489.42e6]),
    ("EARFCN;Freq (MHz)", ["6300;1800"], "806 MHz, beside", "frequency", 1.8e9),
    ("Status", ["planned"], "every station is off", "x", 500),
    ("Status", ["on air", "surveyed"], "'surveyed'.*neither yes nor no", "x", 500),
])  # fmt: skip
def test_what_is_doubtful_is_said(sheet, names, rows, message, name, wanted):
    with pytest.warns(UserWarning, match=message):
        close(sheet(names, *rows)[name], wanted)


def test_frequencies_that_only_number_the_carriers_are_the_band(sheet):
    with pytest.warns(UserWarning, match="No frequency was read"):
        stations = sheet("Frequency", "1", "2")
    assert stations.band.values.tolist() == ["1", "2"]
    assert "frequency" not in stations


def test_the_positions_tell_a_point_that_groups_thousands(tmp_path):
    text = "lat;lon;EIRP (W);Bandwidth (kHz)\n48,1;11,5;1.000;20.000\n"
    stations = ox.open_stations(write(tmp_path, text))
    assert (stations.power.item(), stations.bandwidth.item()) == (60, 2e7)


@pytest.mark.parametrize(("name", "cell", "power"), [
    ("Potencia_W_total", "20", 43), ("PotenzaKW", "1", 60), ("LeistungmW", "100", 20),
    ("POTENCIADBW", "13", 43), ("EIRP per sector (dBm)", "60", 43), ("Potencia ERP [W]", "610", 43),
])  # fmt: skip
def test_a_named_column_tells_its_unit_and_its_kind(sheet, name, cell, power):
    close(sheet(f"{name};gain", f"{cell};17", columns={"power": name}).power, power)


def test_units_from_the_user(sheet):
    named = {"columns": {"power": "Leistung"}}
    close(sheet("Leistung", "20", units={"power": "W"}, **named).power, 43)
    close(sheet("Einheit;Leistung", "kW;1", units={"power": "Einheit"}, **named).power, 60)
    for units, message in (({"powr": "W"}, "Did you mean 'power'"), ("W", "not understood")):
        with pytest.raises(ox.InputError, match=message):
            sheet("Power (W)", "20", units=units)


def test_every_column_is_accounted_for(tmp_path, sheet, capsys):
    stations = sheet("Tx Power (W);Gain;PCI;Notes;ERP (W)", "20;17;5;;600")
    assert column_uses(stations.attrs)[3:] == [
        ("Tx Power (W)", "power", "W, from the name"),
        ("Gain", "gain", "dBi, assumed"),
        ("PCI", "not used", ""),
        ("Notes", "empty", ""),
        ("ERP (W)", "not used", ""),
    ]
    assert main(["inspect", str(tmp_path / "trace.csv"), "--units", "gain=dBd"]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"Gain +as gain \(dBd, from units=\)\nnot used +PCI, ERP \(W\)\n", printed)


def test_inspect_knows_a_register_with_dates_and_a_row_of_units(tmp_path, capsys):
    text = "lat,lon,date,EIRP,gain\n,,,W,dBi\n48.1,11.5,2021-03-04,1000,17\n48,11,2022-01-01,9,3\n"
    assert main(["inspect", str(write(tmp_path, text))]) == 0
    assert "as eirp (W, from the name)" in capsys.readouterr().out


def test_every_way_in_warns_of_defaults(walkers, cells):
    stations = cells("register_other_language")
    placed = ox.place_stations(walkers, 1, existing=stations)
    for call in (
        lambda: ox.Controller(stations, radio=ox.Radio(), solver="strongest"),
        lambda: ox.Radio().links(walkers, placed),
    ):
        with pytest.warns(UserWarning, match="defaults.*FreqTxMHz") as said:
            call()
        assert len(said) == 1


def test_channel_numbers_against_frequencies_that_operators_publish():
    known = {0: 2110, 1850: 1870, 3350: 2680, 5230: 751, 9410: 778, 40620: 2593, 55990: 3625}
    known |= {68761: 634.5, 126900: 634.5, 520110: 2600.55, 650000: 3750, 2016667: 24250.08}
    close(downlink_frequency(np.array([*known], float)) / 1e6, [*known.values()], atol=1e-6)
    assert np.isnan(downlink_frequency(np.array([-1, 4960, 18000, 4e6, NAN]))).all()
