"""Files written by real programs, in the folder that OPTRAN_DATA names."""

import numpy as np
import pandas as pd
import pytest

import optran_xr as ox
from tests.traces.helpers import assert_same, public_file


@pytest.mark.filterwarnings("ignore:.*too wide")
def test_every_file_opens():
    paths = sorted(path for path in public_file("").glob("*/*") if path.parent.name != "radio")
    assert paths
    for path in paths:
        is_list = path.parent.name == "stations" or path.stem.endswith("cells")
        opened = (ox.open_stations if is_list else ox.open_trace)(path)
        assert opened.x.notnull().any(), path


@pytest.mark.parametrize(
    "name", ["default.ns_movements", "rwp_10.ns_movements", "scen-670x670-50-600-20-0"]
)
def test_ns2_matches_ns3_to_a_millimetre(name):
    trace = ox.open_trace(public_file(f"ns2/{name}"))
    computed = pd.read_csv(public_file(f"ns2/{name.split('.')[0]}.ns3-positions.csv"))
    rows = computed.to_xarray()
    found = trace.sel(time=rows.time, terminal=rows.node.astype(str))
    assert (
        np.hypot(found.x.values - computed.x, found.y.values - computed.y).max(skipna=False) < 1e-3
    )


def test_bonnmotion_matches_its_ns2_export_but_for_the_border():
    native = ox.open_trace(public_file("bonnmotion/rwp_10.movements.gz"))
    assert_same(native + 10, ox.open_trace(public_file("ns2/rwp_10.ns_movements")))


def test_sumo_agrees_in_three_forms():
    xml = ox.open_trace(public_file("sumo/fcd.xml.gz"))
    assert_same(ox.open_trace(public_file("sumo/fcd.csv")), xml, atol=0)
    assert_same(ox.open_trace(public_file("sumo/fcd.parquet")), xml, atol=0.00501)  # text has cm


def test_counts():
    austin = ox.open_trace(public_file("traces/austin-buses-2017-03-21.csv"))
    assert (austin.sizes["terminal"], austin.attrs["dropped_at_zero"]) == (329, 3)
    hotspots = ox.open_stations(public_file("stations/nyc-wifi.csv"))
    assert len(hotspots.to_dataframe().drop_duplicates()) == 3150


def test_the_stations_of_a_radio_map():
    stations = ox.open_stations(public_file("radio/munich.nc"))
    assert (set(stations), stations.sizes) == ({"x", "y", "height"}, {"station": 6})
