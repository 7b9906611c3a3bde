"""Links of Austin's buses to a planner's sheet, worked out from the sheet itself."""

import csv
from math import hypot, log2, log10

import numpy as np
import pytest
from pyproj import Geod, Transformer

import optran_xr as ox
from tests.radio.test_fair import public


def worked_out_power(row, lon, lat):
    """dBm under TR 38.901's UMa without line of sight, with the sector of TR 36.814."""
    bearing, _, ground = Geod(ellps="WGS84").inv(row["Longitude"], row["Latitude"], lon, lat)
    mast, ghz = row["Antenna Height (m)"], row["Frequency (MHz)"] / 1e3
    distance, breakpoint = hypot(ground, mast - 1.5), 4 * (mast - 1) * 0.5 * ghz / 0.3
    in_sight = 22 * log10(distance)
    if ground > breakpoint:
        in_sight = 40 * log10(distance) - 9 * log10(breakpoint**2 + (mast - 1.5) ** 2)
    loss = max(28 + in_sight, 13.54 + 39.08 * log10(distance)) + 20 * log10(ghz)
    aside = (bearing - row["Azimuth"] + 180) % 360 - 180
    below = np.degrees(np.arctan2(mast - 1.5, ground)) - row["Mech Tilt"] - row["Elec Tilt"]
    pattern = min(12 * (aside / row["HBW"]) ** 2 + min(12 * (below / 10) ** 2, 20), 25)
    return 10 * log10(1e3 * row["Tx Power (W)"]) + row["Antenna Gain (dBi)"] - loss - pattern


def test_five_links_of_a_run():
    sheet = public("stations/austin-sectors.csv")
    with sheet.open() as file:
        texts = ("Site ID", "Cell Name", "Band")
        rows = [
            {name: text if name in texts else float(text) for name, text in row.items()}
            for row in csv.DictReader(file)
        ]
    buses = ox.open_trace(public("traces/austin-buses-2017-03-21.csv")).isel(time=[250])
    radio = ox.Radio("uma-nlos", outage_sinr=-8)
    result = ox.assign(buses, ox.open_stations(sheet, like=buses), radio=radio, solvers="fair")
    served, measured = result.assignment.values[0, 0], ox.metrics(result).squeeze()
    to_degrees = Transformer.from_crs(buses.attrs["crs"], 4326, always_xy=True)
    bands = set()
    for bus in np.flatnonzero(served >= 0)[::40][:5]:
        lon, lat = to_degrees.transform(buses.x.values[0, bus], buses.y.values[0, bus])
        own = rows[served[bus]]
        others = [row for row in rows if row["EARFCN"] == own["EARFCN"] and row is not own]
        hertz = 1e6 * own["Bandwidth (MHz)"]
        heard = sum(10 ** (worked_out_power(row, lon, lat) / 10) for row in others)
        sinr = worked_out_power(own, lon, lat) - 10 * log10(heard + hertz * 10 ** (-16.5))
        rate = hertz * log2(1 + 10 ** (sinr / 10)) / np.count_nonzero(served == served[bus])
        assert measured.sinr[bus].item() == pytest.approx(sinr, abs=0.01)
        assert measured.rate[bus].item() == pytest.approx(rate, rel=0.002)
        bands.add(own["Band"])
    assert bands == {"B12", "B66"}
