"""What kind of cell a placed station is."""

import numpy as np
import pytest
import xarray as xr

import optran_xr as ox

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TRACE = xr.Dataset({axis: (("time", "terminal"), [[100.0, 900]]) for axis in "xy"})


def sites(count, **settings):
    settings |= {"x": np.arange(count) * -300.0 - 50 * count, "y": np.zeros(count)}
    return xr.Dataset({name: ("station", values) for name, values in settings.items()})


EXISTING = sites(
    3, band=["low", "high", "high"], frequency=[7e8, 2e9, 2e9], bandwidth=[1e7, 2e7, 2e7]
).assign(power=("station", [40.0, 60, 60], {"units": "W"}))


def added(**options):
    placed = ox.place_stations(TRACE, 1, **{"existing": EXISTING} | options)
    return placed, ox.Radio().variables(TRACE, placed)


def test_without_a_word_it_is_like_the_commonest_and_says_so():
    with pytest.warns(UserWarning, match="band 'high'.*power of 60 W.*cell="):
        placed, radio = added()
    assert radio.station_carrier.values.tolist() == [0, 1, 1, 1]
    assert (placed.power.values.tolist(), placed.power.units) == ([40, 60, 60, 60], "W")


def test_a_default_power_is_not_silent():
    with pytest.warns(UserWarning, match="macro cell's power of 46 dBm"):
        added(existing=sites(2, power=[46.0, 30]))


@pytest.mark.parametrize("carrier", [{"band": "low"}, {"frequency": 7e8}])
def test_a_cell_takes_the_rest_from_its_carrier(carrier):
    placed, radio = added(cell={"power": 30, "height": 10} | carrier)
    assert radio.station_carrier.values.tolist() == [0, 1, 1, 0]
    np.testing.assert_allclose(radio.station_power, [46.02, 47.78, 47.78, 30], atol=0.01)
    new = placed.isel(station=-1)
    assert (new.band, new.frequency, new.bandwidth, new.height) == ("low", 7e8, 1e7, 10)


def test_a_band_of_its_own_has_to_be_asked_for():
    _, radio = added(cell={"power": 30, "band": "n78", "frequency": 3.5e9})
    assert radio.station_carrier.values.tolist() == [0, 1, 1, 2]


def test_candidates_keep_what_they_have():
    candidates = sites(2, power=[24.0, np.nan], band=["", "low"])
    with pytest.warns(UserWarning, match="band 'high'"):
        placed = ox.place_stations(
            TRACE, 2, existing=EXISTING, candidates=candidates, cell={"power": 30}
        )
    assert placed.power.values[3:].tolist() == [24, 30]
    assert ox.Radio().variables(TRACE, placed).station_carrier.values.tolist() == [0, 1, 1, 1, 0]


def test_settings_that_are_one_value_for_all():
    placed, _ = added(existing=sites(2).assign(band="a", power=46.0), cell={"power": 30})
    assert (placed.band.values.tolist(), placed.power.values.tolist()) == (["a"] * 3, [46, 46, 30])


def test_a_cell_for_plain_k_means():
    placed = ox.place_stations(TRACE, 2, cell={"power": 30})
    assert placed.drop_vars("power").identical(ox.place_stations(TRACE, 2))
    assert placed.power.values.tolist() == [30, 30]


@pytest.mark.parametrize(("cell", "message"), [
    ("pico", "must be a dict"), ({"powr": 30}, "Did you mean 'power'"),
    ({"power": "1 W"}, "number in dBm"), ({"frequency": 700}, "700 MHz is 700e6"),
])  # fmt: skip
def test_mistakes_are_named(cell, message):
    with pytest.raises(ox.InputError, match=message):
        ox.place_stations(TRACE, 1, cell=cell)
