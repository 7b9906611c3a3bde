"""A sweep whose cases cannot differ says so."""

import pytest

import optran_xr as ox
from tests.labelled.helpers import sites, walk


@pytest.mark.parametrize(
    ("own", "over", "words"),
    [
        ({"model": "pico"}, {"path_loss": ["macro", "free-space"]}, "`model` of its own"),
        ({"bandwidth": 5e6}, {"bandwidth": [1e7, 2e7]}, "a bandwidth of its own"),
        ({}, {"radio_seed": [0, 1]}, "nothing in this radio is random"),
    ],
)
def test_a_swept_setting_that_no_station_uses_is_pointed_out(own, over, words):
    stations = sites().assign({name: ("station", [value] * 4) for name, value in own.items()})
    with pytest.warns(UserWarning, match=words):
        swept = ox.sweep(walk(2, 6), stations, radio=ox.Radio(), solvers="fair", over=over)
    first, second = swept.energy.values
    assert (first == second).all()
