"""`Radio(rsrp=)`: levels as they were measured, with or without positions."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import optran_xr as ox

NAN = np.nan
LEVELS = [
    [[-80.3, -90.1], [-101, -98], [NAN, NAN]],
    [[-83.0, -80.0], [NAN, -120], [-70, -100]],
    [[-84.0, -80.0], [NAN, NAN], [-70, NAN]],
]
RSRP = xr.DataArray(
    LEVELS, {"time": [0.0, 1, 2], "terminal": list("uvw"), "station": ["a", "b"]}, name="rsrp"
)
TRACE, CELLS = RSRP.to_dataset(), xr.Dataset(coords={"station": ["a", "b"]})


def test_levels_are_taken_as_measured_and_have_the_noise_of_a_resource_element():
    sectors = CELLS.assign(x=("station", [0, NAN]), y=("station", [0, NAN]))
    sectors = sectors.assign(azimuth=90.0, gain=17.0, power=20.0)
    links = ox.Radio(rsrp=RSRP).links(TRACE, sectors)
    heard = RSRP.notnull().any("station")
    assert_array_equal(links.rsrp, RSRP.fillna(-np.inf).where(heard))
    signal, noise = 10 ** (RSRP.fillna(-np.inf).values / 10), 15e3 * 10 ** (-16.5)
    wanted = signal / (signal[..., ::-1] + noise)
    assert_allclose(10 ** (links.sinr.values / 10)[heard], wanted[heard])


@pytest.mark.parametrize("chunks", [None, 2])
def test_a_result_without_positions_is_stored_and_proved(tmp_path, chunks):
    trace = TRACE.chunk(time=chunks) if chunks else TRACE
    methods = ["strongest", "a3", "fair"]
    result = ox.assign(trace, CELLS, radio=ox.Radio(rsrp=trace.rsrp), solvers=methods)
    ox.save(result, tmp_path / "measured.zarr")
    stored = ox.open_result(tmp_path / "measured.zarr")
    assert ox.verify(stored).statuses["optimal"] == 3
    strongest, a3, _ = stored.assignment.values.tolist()
    assert strongest == [[0, 1, -1], [1, 1, 0], [1, -1, 0]]
    assert a3 == [[0, 1, -1], [0, 1, 0], [1, -1, 0]]  # a lead of exactly 3 dB is not enough
    measured = ox.metrics(stored)
    assert (measured.served == 1).all()
    assert measured.distance.isnull().all()


def test_a_method_on_distance_says_that_it_needs_positions():
    with pytest.raises(ox.InputError, match="position"):
        ox.assign(TRACE, CELLS, radio=ox.Radio(rsrp=RSRP), solvers="nearest")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rsrp": RSRP, "shadowing": 4}, "takes no shadowing"),
        ({"rsrp": RSRP, "path_loss": "uma"}, "takes no path_loss"),
        ({"rsrp": TRACE}, "must be a DataArray"),
        ({"rsrp": RSRP.rename(station="cell")}, "Rename the dimensions"),
        ({"rsrp": RSRP.assign_attrs(units="mW")}, "Convert it to dBm"),
        ({"rsrp": RSRP + 140}, "rsrp"),
        ({"rsrp": RSRP * NAN}, "rsrp"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(ox.InputError, match=message):
        ox.Radio(**settings).links(TRACE, CELLS)
