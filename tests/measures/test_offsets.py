import numpy as np
import pytest
import xarray as xr

import optran_xr as ox

GRID = {*range(-24, 25, 2), *range(-5, 6)}


def utility(result):
    return np.log(ox.metrics(result).rate).mean(["time", "terminal"])


def test_offsets_are_on_the_grid_and_keep_most_of_the_gain():
    trace, stations = ox.scenarios.hetnet(200, 21, bands=2, snapshots=4)
    radio = ox.Radio()
    result = ox.assign(trace, stations, radio=radio, solvers=["strongest", "fair"])
    offsets = ox.cell_offsets(result)
    assert offsets.station.equals(stations.station)
    assert set(offsets.values) <= GRID
    xr.testing.assert_identical(ox.cell_offsets(result.chunk(time=1)), offsets)
    rule = {"solver": "a3", "offsets": offsets, "hysteresis": 0}
    stock, best = utility(result)
    biased = utility(ox.assign(trace, stations, radio=radio, solvers=rule)).item()
    assert biased - stock > 0.8 * (best - stock) > 0


def test_an_even_load_needs_no_offsets():
    dims = ("time", "terminal")
    trace = xr.Dataset({"x": (dims, [[50, 100, 900, 950, np.nan]]), "y": (dims, [[0] * 5])})
    result = ox.assign(trace, [[0, 0], [1000, 0]], radio=ox.Radio(), solvers="strongest")
    assert ox.cell_offsets(result).values.tolist() == [0, 0]
    assert ox.cell_offsets(result.isel(time=0, solver=0)).values.tolist() == [0, 0]


def test_a_result_without_a_radio_is_refused():
    with pytest.raises(ox.InputError, match="needs a result with a radio"):
        ox.cell_offsets(ox.assign(*ox.scenarios.uniform_disk(10, 2), solvers="nearest"))
